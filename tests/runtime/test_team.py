"""Each piece of work is done exactly once, whoever is there to help."""

import multiprocessing
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hjbpi.runtime.atomics import add_to_word, offer_core, read_word
from hjbpi.runtime.jit import kernel
from hjbpi.runtime.team import side_by_side
from hjbpi.runtime.threads import thread_budget


@kernel
def count_up(counts, step, begin, end):
    for place in range(begin, end, step):
        counts[place] += 1
    return begin, counts[begin]


def count_in_rounds(threads, rounds=2000):
    counts, generator = np.zeros(3200, np.int64), np.random.default_rng(threads)
    expected = counts.copy()
    with thread_budget(threads):
        for count in generator.integers(1, 33, rounds).tolist():
            pieces = [(100 * number, 100 * number + 100) for number in range(count)]
            results = side_by_side(count_up, (counts, 1), pieces)
            expected[: 100 * count] += 1
            assert list(results) == [(begin, expected[begin]) for begin, _ in pieces]
    np.testing.assert_array_equal(counts, expected)


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_results_come_back_in_order(threads):
    count_in_rounds(threads)


def test_callers_on_several_threads_do_not_disturb_each_other():
    with ThreadPoolExecutor(3) as callers:
        list(callers.map(count_in_rounds, [2, 2, 2]))


@kernel
def meet(arrivals):
    """Whether the other piece was under way meanwhile."""
    add_to_word(arrivals, 1)
    for _ in range(10**6):
        if read_word(arrivals) == 2:
            return True
        offer_core()
    return False


def test_a_helper_that_has_gone_to_sleep_comes_back():
    def have_met():
        arrivals = np.zeros(1, np.int64)
        return all(side_by_side(meet, (arrivals.ctypes.data,), [(), ()]))

    with thread_budget(2):
        for _ in range(3):
            assert have_met() or have_met()  # one that is just leaving misses a call
            time.sleep(0.05)


def test_an_error_in_any_piece_is_raised_and_the_team_goes_on():
    @kernel
    def length(step):
        return len(range(0, 10, step))

    with thread_budget(2):
        for steps in ([0, 1, 2], [1, 2, 0]):
            with pytest.raises(RuntimeError, match="length raised an error"):
                side_by_side(length, (), [(step,) for step in steps])
        assert list(side_by_side(length, (), [(5,), (2,)])) == [2, 5]


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_has_a_team_of_its_own():
    count_in_rounds(2, 10)
    child = multiprocessing.get_context("fork").Process(target=count_in_rounds, args=(2, 100))
    child.start()
    child.join(60)
    assert child.exitcode == 0


def test_a_program_may_end_while_its_helpers_wait():
    program = "import tests.runtime.test_team as module; module.count_in_rounds(4, 10)"
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=120, check=False)
    assert (ended.returncode, ended.stderr) == (0, b"")

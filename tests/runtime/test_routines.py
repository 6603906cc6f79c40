"""A routine does what its tasks would do one by one."""

import numpy as np
import pytest

from hjbpi.runtime.atomics import add_to_word, offer_core, read_word
from hjbpi.runtime.bound_calls import bind_calls, make_calls
from hjbpi.runtime.jit import kernel
from hjbpi.runtime.routines import Batch, Row, perform, routine
from hjbpi.runtime.threads import thread_budget


@kernel
def scale_and_add(row, factor, term, begin, end):
    for place in range(begin, end):
        row.table[row.number[0], place] = factor * row.table[row.number[0], place] + term


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_tasks_keep_their_order_and_follow_their_row(threads):
    row, expected = Row(np.zeros((3, 400)), np.zeros(1, np.int64)), np.zeros((3, 400))
    quarters = [(begin, begin + 100) for begin in range(0, 400, 100)]
    tasks = routine(
        [
            Batch(scale_and_add, (row, 2.0, 1.0), quarters),
            Batch(scale_and_add, (row, -1.0, 5.0, 50, 250)),
            lambda: np.cumsum(row.now, out=row.now),
            Batch(scale_and_add, (row, 0.5, 0.0), quarters[1:]),
        ]
    )
    assert len(tasks) == 3 and not row.table.any()
    with thread_budget(threads):
        for row.number[0] in (2, 0, 2, 1, 2):
            perform(tasks)
            now = expected[row.number[0]]
            now[:] = 2 * now + 1
            now[50:250] = 5 - now[50:250]
            now[:] = now.cumsum()
            now[100:] /= 2
    np.testing.assert_array_equal(row.table, expected)


@kernel
def make_in_order(table):
    make_calls(table, 0)


def test_calls_that_need_more_than_the_usual_room_are_all_made():
    row = Row.only(np.zeros(500))
    calls = tuple((row, 1.0, float(place), place, place + 1) for place in range(500))
    make_in_order(bind_calls([(scale_and_add, calls)] * 2))
    np.testing.assert_array_equal(row.now, 2 * np.arange(500))


@kernel
def dawdle(turns):
    for _ in range(turns):
        offer_core()


@kernel
def meet(arrivals, has_met):
    add_to_word(arrivals, 1)
    for _ in range(10**6):
        if read_word(arrivals) == 2:
            has_met[0] = True
            return
        offer_core()


def test_a_helper_outlasts_a_long_task_that_is_not_shared():
    def have_met():
        arrivals, has_met = np.zeros(1, np.int64), np.zeros((2, 1), bool)
        meeting = Batch(meet, (arrivals.ctypes.data,), [(each,) for each in has_met])
        perform(routine([Batch(dawdle, (100_000,)), meeting]))
        return has_met.all()

    with thread_budget(2):
        assert have_met() or have_met()  # one that is just leaving misses a call

"""Sharing work among threads, and sharing the process with other programs."""

import multiprocessing
import os
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import hjbpi
from hjbpi.runtime import threads
from hjbpi.runtime.threads import parallel_map, single_threaded_blas, thread_budget, thread_count
from tests.support.problems import problem

PLANE = problem(
    {"x": "y", "y": "u - x"}, "x^2 + y^2 + u^2", {"x": (-1, 1, 301), "y": (-1, 1, 271)}, 1, bound=0.3
)


@pytest.mark.parametrize("count", [1, 2, 5])
def test_results_come_back_in_order(count):
    with thread_budget(count):
        assert parallel_map(lambda n: n * n, range(40)) == [n * n for n in range(40)]


def test_an_error_in_any_piece_is_raised_and_the_threads_go_on():
    with thread_budget(3):
        for wrong in range(4):
            with pytest.raises(ZeroDivisionError):
                parallel_map(lambda n, wrong=wrong: 1 / (n - wrong), range(4))
        assert parallel_map(abs, [-1, -2]) == [1, 2]


@pytest.mark.parametrize(
    ("settings", "count"),
    [
        ({}, 8),
        ({"OMP_NUM_THREADS": "1"}, 1),
        ({"OMP_NUM_THREADS": "3,2"}, 3),
        ({"NUMBA_NUM_THREADS": "2", "OMP_NUM_THREADS": "1"}, 2),
        ({"NUMBA_NUM_THREADS": "64"}, 8),
        ({"OMP_NUM_THREADS": "0"}, 8),
        ({"OMP_NUM_THREADS": ""}, 8),
    ],
)
def test_the_default_count_keeps_to_the_environment(monkeypatch, settings, count):
    monkeypatch.setattr(threads, "available_cores", lambda: 8)
    monkeypatch.setattr(os, "environ", settings)
    assert thread_count() == count
    with thread_budget(5):
        assert thread_count() == 5


def blas_threads():
    """Of NumPy and SciPy. Other tests load libraries that bring their own."""
    own = (each for each in threadpool_info() if re.search("numpy|scipy", each["filepath"]))
    return {each["num_threads"] for each in own if each["user_api"] == "blas"}


def test_overlapping_solves_give_blas_its_threads_back():
    entered, left = threading.Event(), threading.Event()

    def second():
        with single_threaded_blas():
            entered.set()
            left.wait()

    with threadpool_limits(2), ThreadPoolExecutor() as pool:
        before = blas_threads()
        with single_threaded_blas():
            inside = pool.submit(second)
            entered.wait()
            during = blas_threads()
        left.set()
        inside.result()
        assert (during, blas_threads()) == ({1}, before)


def values(count):
    return hjbpi.solve(PLANE, threads=count, estimate=False).node_values


def test_solves_in_threads_and_in_forked_children_give_the_same_v():
    alone = values(1)
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(values, [2, 2, 3]))
    if "fork" in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context("fork").Pool(1) as children:
            results.append(children.apply_async(values, [2]).get(timeout=120))
    for result in results:
        np.testing.assert_array_equal(result, alone)

"""The threads, and work in Python that they share. `team` does the same faster for one kernel.

Kernels release the GIL, so plain threads are enough. Numba's own threading layers are avoided: they
double the compile time, and are not safe under fork or concurrent calls. Callers split their work in a way
that does not depend on the thread count, so results do not either.
"""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache, partial
from queue import SimpleQueue
from threading import Lock, Thread
from typing import TypeVar, cast

from threadpoolctl import ThreadpoolController

from hjbpi.errors import InputError
from hjbpi.runtime.cgroups import core_quotas
from hjbpi.runtime.overhead import overhead

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_budget: ContextVar[int | None] = ContextVar("thread_budget", default=None)


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *_quotas()])


@cache
def _quotas() -> tuple[int, ...]:
    return tuple(core_quotas())


def thread_count() -> int:
    return _budget.get() or available_cores()


@contextmanager
def thread_budget(threads: int | None) -> Iterator[None]:
    """Use at most this many threads inside the block. None keeps to the present count."""
    if threads is not None and threads < 1:
        raise InputError(f"The number of threads is {threads}. Give 1 or more.")
    token = _budget.set(threads or thread_count())
    try:
        yield
    finally:
        _budget.reset(token)


def single_threaded_blas() -> AbstractContextManager[object]:
    """BLAS gains nothing on vectors, and its idle threads spin against ours."""
    return _blas("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")


@cache
def _blas(has_scipy: bool) -> ThreadpoolController:
    """SciPy brings a BLAS of its own, and only loaded ones are found."""
    with overhead():
        return ThreadpoolController()


@cache
def pool(workers: int, process: int) -> SimpleQueue[Callable[[], None]]:
    """Where jobs are put. There is one for each process, since a forked child inherits no threads."""
    jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()

    def serve() -> None:
        while True:
            jobs.get()()

    for _ in range(workers):
        Thread(target=serve, name="hjbpi", daemon=True).start()
    return jobs


def parallel_map(work: Callable[[Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
    """`[work(task) for task in tasks]`, shared among the threads. `work` must not call this again."""
    if len(tasks) == 1:
        return [work(tasks[0])]
    if (threads := thread_count()) == 1:
        return [work(task) for task in tasks]
    waiting, outcomes = list(enumerate(tasks))[::-1], cast(list[Outcome], [None] * len(tasks))
    errors: list[BaseException] = []

    def drain() -> None:
        while True:
            try:
                position, task = waiting.pop()
            except IndexError:
                return
            outcomes[position] = work(task)

    def assist(is_busy: Lock) -> None:
        with is_busy:
            try:
                drain()
            except BaseException as error:
                errors.append(error)

    jobs, locks = pool(threads - 1, os.getpid()), [Lock() for _ in range(min(threads, len(tasks)) - 1)]
    try:
        for lock in locks:
            jobs.put(partial(assist, lock))
        drain()
    finally:
        waiting.clear()  # after an error or Ctrl-C, start nothing new
        for lock in locks:  # a thread that has yet to wake is not waited for, and will find nothing to do
            lock.acquire()
            lock.release()
    if errors:
        raise errors[0]
    return outcomes

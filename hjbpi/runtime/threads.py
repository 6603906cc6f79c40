"""How many threads hjbpi may use, and how they share work.

Kernels release the GIL, so plain threads are enough. Numba's own threading layers are avoided: they
double the compile time, and are not safe under fork or concurrent calls. Callers split their work in a way
that does not depend on the thread count, so results do not either.
"""

import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache, partial
from queue import SimpleQueue
from threading import Lock, Thread
from typing import Any, TypeVar, cast

from threadpoolctl import ThreadpoolController

from hjbpi.errors import InputError
from hjbpi.runtime.cgroups import core_quotas
from hjbpi.runtime.overhead import overhead

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_budget: ContextVar[int | None] = ContextVar("thread_budget", default=None)
_holds_blas = Lock()


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *_quotas()])


@cache
def _quotas() -> tuple[int, ...]:
    return tuple(core_quotas())


def thread_count() -> int:
    return _budget.get() or _default_count()


def _default_count() -> int:
    """joblib, Dask and batch systems give each worker its share of the cores through these variables."""
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        outermost = os.environ.get(variable, "").partition(",")[0].strip()
        if outermost.isdecimal() and int(outermost) > 0:
            return min(int(outermost), available_cores())
    return available_cores()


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


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """BLAS gains nothing on vectors, and its idle threads spin against ours.

    Its limit holds for the whole process, and must be lifted by the thread that set it. So where solves
    overlap, only the first sets one.
    """
    with ExitStack() as stack:
        if _holds_blas.acquire(blocking=False):
            stack.callback(_holds_blas.release)
            stack.enter_context(_blas().limit(limits=1, user_api="blas"))
        yield


@cache
def _blas() -> ThreadpoolController:
    with overhead():
        import scipy.linalg  # noqa: F401  It brings a BLAS of its own, and only loaded ones are found.

        return ThreadpoolController()


@cache
def _pool(workers: int, process: int) -> SimpleQueue[Callable[[], None]]:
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

    jobs, locks = _pool(threads - 1, os.getpid()), [Lock() for _ in range(min(threads, len(tasks)) - 1)]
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


def side_by_side(
    work: Callable[..., Outcome], shared: tuple[Any, ...], pieces: Sequence[tuple[Any, ...]]
) -> list[Outcome]:
    """`[work(*shared, *piece) for piece in pieces]`, shared among the threads."""
    return parallel_map(lambda piece: work(*shared, *piece), pieces)


def split(count: int, pieces: int) -> list[tuple[int, int]]:
    """0..count as ranges of nearly equal length."""
    return list(itertools.pairwise(count * piece // pieces for piece in range(pieces + 1)))


def shares(count: int, smallest: int) -> list[slice]:
    """One for each thread. Only for work whose result does not depend on how it is split."""
    pieces = 1 if count < 2 * smallest else min(count // smallest, thread_count())
    return [slice(*ends) for ends in split(count, pieces)]

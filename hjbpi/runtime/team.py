"""Shares calls of one kernel among threads, without Python in between.

An iteration on a small grid makes thousands of calls of about 0.1 ms. Waking a thread and passing the GIL to
it take as long. So, as in OpenMP, the helpers wait actively for a moment before they go to sleep. Nobody
waits for one that is late: the caller then makes its calls too.
"""

import atexit
import itertools
import os
from collections.abc import Callable, Sequence
from functools import cache, partial
from threading import Lock
from typing import Any, TypeVar, cast

import numpy as np

from hjbpi.runtime.atomics import add_to_word, offer_core, read_word, write_word
from hjbpi.runtime.jit import Kernel, inline_kernel, kernel
from hjbpi.runtime.late_binding import address_of, call_address
from hjbpi.runtime.threads import pool, thread_count

Outcome = TypeVar("Outcome")

# The board through which the threads talk, as offsets in bytes. Callers read the first.
_LEAD, _CALLERS, _RUN, _JOBS, _STRIDE, _WAITING, _LAST, _DONE, _HELD, _DISMISSED = range(0, 80, 8)
_PATIENCE = 3000  # looks for work, which take a few milliseconds on an idle core
_EAGER_LOOKS = 20_000  # for the helpers to finish, before the caller offers its core to others


def side_by_side(
    work: Callable[..., Outcome], shared: tuple[Any, ...], pieces: Sequence[tuple[Any, ...]]
) -> Sequence[Outcome]:
    """`[work(*shared, *piece) for piece in pieces]`, for a kernel and a few pieces of the same types."""
    if (board := roused_board(len(pieces))) is None:
        return [work(*shared, *piece) for piece in pieces]
    return cast(Kernel, work).call_each(tuple(map(shared.__add__, pieces)), board)


def roused_board(pieces: int) -> int | None:
    """The address of a team's board, with helpers for so many pieces. None if the caller is on its own."""
    if pieces == 1 or (threads := thread_count()) == 1:
        return None
    team = _team(threads - 1, os.getpid())
    team.rouse(pieces - 1)
    return team.address


def split(count: int, pieces: int) -> list[tuple[int, int]]:
    return list(itertools.pairwise(count * piece // pieces for piece in range(pieces + 1)))


def shares(count: int, smallest: int) -> list[slice]:
    """One for each thread. Only for work whose result does not depend on how it is split."""
    pieces = 1 if count < 2 * smallest else min(count // smallest, thread_count())
    return [slice(*ends) for ends in split(count, pieces)]


class _Team:
    def __init__(self, helpers: int, process: int) -> None:
        self._board, self._process = np.zeros(_DISMISSED // 8 + 1, np.int64), process
        self.address: int = self._board.ctypes.data
        self._board[_LEAD // 8] = address_of(_lead, (0,) * 5)
        _assist(self.address, 0)  # so that no helper compiles
        self._jobs, self._posts = pool(helpers, process), [Lock() for _ in range(helpers)]
        atexit.register(self._dismiss)

    def rouse(self, helpers: int) -> None:
        for post in self._posts[:helpers]:
            if not post.locked() and post.acquire(blocking=False):
                self._jobs.put(partial(self._serve, post))

    def _serve(self, post: Lock) -> None:
        _assist(self.address, _PATIENCE)
        post.release()

    def _dismiss(self) -> None:
        """No helper may still read the board when Python frees it."""
        self._board[_DISMISSED // 8] = True
        for post in self._posts if os.getpid() == self._process else ():
            post.acquire(timeout=1)


_team = cache(_Team)


@kernel
def _lead(board: int, run: int, jobs: int, stride: int, count: int) -> None:
    """Calls `run` with the address of each job.

    The caller works from the front and the helpers from the back, so most data stay in the same cache.
    """
    if add_to_word(board + _CALLERS, 1):  # another thread of the user's has the team
        for number in range(count):
            call_address(run, (jobs + number * stride,))
    else:
        write_word(board + _RUN, run)
        write_word(board + _JOBS, jobs)
        write_word(board + _STRIDE, stride)
        write_word(board + _LAST, count - 1)
        write_word(board + _DONE, 0)
        write_word(board + _WAITING, count - 1)
        call_address(run, (jobs,))
        own, looks = 1, 0
        while _claim(board):
            call_address(run, (jobs + own * stride,))
            own += 1
        while own + read_word(board + _DONE) < count:
            looks += 1
            if looks > _EAGER_LOOKS:
                offer_core()
    add_to_word(board + _CALLERS, -1)


@kernel
def _assist(board: int, patience: int) -> None:
    looks = 0
    while looks < patience and not read_word(board + _DISMISSED):
        if _claim(board):
            job = read_word(board + _JOBS) + add_to_word(board + _LAST, -1) * read_word(board + _STRIDE)
            call_address(read_word(board + _RUN), (job,))
            add_to_word(board + _DONE, 1)
            looks = 0
        else:
            offer_core()
            looks = 0 if read_word(board + _HELD) else looks + 1


@inline_kernel
def hold_helpers(board: int, change: int) -> None:
    """With 1 they stay awake, until -1 undoes it. Only Python could wake them again."""
    if board:
        add_to_word(board + _HELD, change)


@inline_kernel
def _claim(board: int) -> bool:
    """Whoever counts a job down has one. Until it is done, the caller keeps the board as it is."""
    return read_word(board + _WAITING) > 0 and add_to_word(board + _WAITING, -1) > 0

"""Work that is repeated many times on the same arrays. Adjacent kernels run without Python in between."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple, cast

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.runtime.bound_calls import bind_calls, make_calls
from hjbpi.runtime.jit import kernel
from hjbpi.runtime.team import hold_helpers, roused_board, side_by_side


class Batch(NamedTuple):
    """The arguments of `side_by_side`."""

    work: Callable[..., Any]
    shared: tuple[Any, ...]
    pieces: Sequence[tuple[Any, ...]] = ((),)

    def __call__(self) -> None:
        side_by_side(*self)


Task = Batch | Callable[[], object]


class Row(NamedTuple):
    """A row of a table. Its number may change from one run of a routine to the next."""

    table: Floats
    number: Integers  # of one entry

    @classmethod
    def only(cls, entries: Floats) -> "Row":
        return cls(entries[np.newaxis], _FIRST)

    @property
    def now(self) -> Floats:
        return self.table[self.number[0]]


_FIRST = np.zeros(1, np.int64)


def routine(tasks: Iterable[Task]) -> list[Task]:
    """Tasks that do the same as these, and faster."""
    merged: list[Task] = []
    for are_kernels, group in groupby(tasks, lambda task: isinstance(task, Batch)):
        adjacent = list(group)
        merged += [_bound(cast(list[Batch], adjacent))] if are_kernels else adjacent
    return merged


def perform(tasks: Iterable[Task]) -> None:
    for task in tasks:
        task()


def _bound(batches: list[Batch]) -> Task:
    table = bind_calls([(work, tuple(map(shared.__add__, pieces))) for work, shared, pieces in batches])
    return partial(_run, table, max(len(batch.pieces) for batch in batches))


def _run(table: Integers, pieces: int) -> None:
    _make_calls(table, roused_board(pieces) or 0)


@kernel
def _make_calls(table: Integers, board: int) -> None:
    hold_helpers(board, 1)
    make_calls(table, board)
    hold_helpers(board, -1)

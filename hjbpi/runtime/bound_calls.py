"""Calls of kernels whose arguments are fixed in advance, for other kernels to repeat.

Numba passes each array as several words, so handing large tuples down from kernel to kernel is slow to
compile and to run. Here they lie in memory, as the jobs that `entry_point` makes of them.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from hjbpi.arrays import Integers
from hjbpi.runtime.atomics import read_word, write_word
from hjbpi.runtime.jit import inline_kernel, kernel
from hjbpi.runtime.late_binding import address_of, call_address

# The words of a table, which poses as a team's board. A record for each kernel follows them.
_LEAD, _ROOM, _END, _RECORDS = range(4)
_RUN, _STRIDE, _COUNT, _JOBS = range(4)
_USUAL_ROOM = 2048

Calls = tuple[tuple[Any, ...], ...]  # the arguments of each, which all have the same types


class _Table(np.ndarray[Any, Any]):
    calls: object  # the jobs point into these arguments, which must live as long


def bind_calls(kernels: Sequence[tuple[Any, Calls]], room: int = _USUAL_ROOM) -> Integers:
    """For `make_calls`, which drops the kernels' results."""
    table = np.empty(room, np.int64).view(_Table)
    table.calls, table[:_RECORDS], address = kernels, (_keeper(), room, _RECORDS), table.ctypes.data
    for work, calls in kernels:
        work.call_each(calls, address)
    return table if table[_END] <= room else bind_calls(kernels, int(table[_END]))


@inline_kernel
def make_calls(table: Integers, board: int) -> None:
    """A kernel at a time. With the `board` of a team its calls are shared, and with 0 made in order."""
    record = _RECORDS
    while record < table[_END]:
        run, stride, count = table[record + _RUN], table[record + _STRIDE], table[record + _COUNT]
        jobs = np.int64(table.ctypes.data) + 8 * (record + _JOBS)
        if board and count > 1:
            call_address(read_word(board), (board, run, jobs, stride, count))
        else:
            for number in range(count):
                call_address(run, (jobs + number * stride,))
        record += _JOBS + count * stride // 8


@cache
def _keeper() -> int:
    return address_of(_keep, (0,) * 5)


@kernel
def _keep(table: int, run: int, jobs: int, stride: int, count: int) -> None:
    """Adds a record. If there is no room, it only counts the words."""
    begin = read_word(table + 8 * _END)
    end, record = begin + _JOBS + count * stride // 8, table + 8 * begin
    write_word(table + 8 * _END, end)
    if end <= read_word(table + 8 * _ROOM):
        write_word(record + 8 * _RUN, run)
        write_word(record + 8 * _STRIDE, stride)
        write_word(record + 8 * _COUNT, count)
        for offset in range(0, count * stride, 8):
            write_word(record + 8 * _JOBS + offset, read_word(jobs + offset))

"""Calls of a kernel whose arguments are fixed in advance, for other kernels to repeat.

Numba passes each array as several words, so handing large tuples down from kernel to kernel is slow to
compile and to run. Here they lie in memory, as the jobs that `entry_point` makes of them.
"""

from typing import Any

import numpy as np

from hjbpi.arrays import Integers
from hjbpi.runtime.atomics import read_word, write_word
from hjbpi.runtime.jit import inline_kernel, kernel
from hjbpi.runtime.late_binding import address_of, call_address
from hjbpi.runtime.signatures import classes_in

_LEAD, _RUN, _FIRST, _STRIDE, _COUNT, _JOBS = range(6)  # the words of the table. It poses as a team's board.
_WORDS_FOR_A_CLASS = 16  # enough for an array of a dozen dimensions


class _Table(np.ndarray[Any, Any]):
    calls: object  # the jobs point into these arguments, which must live as long


def bind_calls(work: Any, calls: tuple[tuple[Any, ...], ...]) -> Integers:
    """For one thread's `make_calls`. The kernel returns nothing, and all calls have the same types."""
    table = np.zeros(_JOBS + _WORDS_FOR_A_CLASS * len(list(classes_in(calls))), np.int64).view(_Table)
    table.calls, table[_LEAD] = calls, address_of(_keep, (0,) * 5)
    work.call_each(calls, table.ctypes.data)
    return table


@inline_kernel
def make_calls(table: Integers) -> None:
    for number in range(table[_COUNT]):
        call_address(table[_RUN], (table[_FIRST] + number * table[_STRIDE],))


@kernel
def _keep(table: int, run: int, jobs: int, stride: int, count: int) -> None:
    first = table + 8 * _JOBS
    for place, word in enumerate((run, first, stride, count), _RUN):
        write_word(table + 8 * place, word)
    for offset in range(0, count * stride, 8):
        write_word(first + offset, read_word(jobs + offset))

"""Working memory for a block of nodes, which the scheme and the minimisers pass between them."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.solver.scheme.coefficients import Coefficients

BLOCK = 512  # nodes at a time, so that the scratch arrays stay in the fastest caches
LINE = 8  # numbers in a cache line

# Rows of `Scratch.spare`. Once the control is chosen, they collect the terms of the residual.
TOTAL, COST_SIZE, TOTAL_RATE, CONTROL_SIZE, PUSH, PUSH_SIZE, ABSORPTION = range(7)


class Scratch(NamedTuple):
    fields: Floats
    forward: Floats
    backward: Floats
    control: Floats
    spare: Floats
    position: Integers
    slopes: int  # the address of `one_sided_slopes`

    @classmethod
    def allocate(cls, coefficients: Coefficients, slopes: int) -> "Scratch":
        fields, dimension = coefficients.strides.shape
        ends = list(accumulate((0, fields, dimension, dimension, len(coefficients.entry_starts) - 1, 7)))
        # Rows start on a cache line, which no vector then straddles. A line of padding keeps them from
        # competing for the same cache sets.
        memory = np.zeros(ends[-1] * (BLOCK + LINE) + LINE)
        skipped = -(memory.ctypes.data // memory.itemsize) % LINE
        rows = memory[skipped : skipped - LINE].reshape(ends[-1], BLOCK + LINE)
        tables = [rows[begin:end] for begin, end in pairwise(ends)]
        return cls(
            tables[0], tables[1], tables[2], tables[3], tables[4], np.zeros(dimension, np.int64), slopes
        )

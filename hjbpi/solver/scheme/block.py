"""Working memory for a block of nodes, which the scheme and the minimisers pass between them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hjbpi.arrays import Floats, Integers

BLOCK = 448  # nodes at a time, so that the rows stay in the fastest caches
LINE = 16  # numbers in a cache line, at most

# The rows of a scratch table: a player's part of the Hamiltonian, the size of the running cost, the rate at
# which the chain leaves a node, and the part of that rate that ends it. Anyone may use the six from SPARE.
# SLOPES + 2k has D⁺V along axis k, and the next row D⁻V.
TOTAL, COST_SIZE, TOTAL_RATE, ABSORPTION, SPARE = range(5)
SLOPES = SPARE + 6

# What a pass does with the controls. The last leaves the policy and all rows but the Hamiltonian undefined.
KEEP, IMPROVE, ONLY_MINIMISE = range(3)


class Scratch(NamedTuple):
    """For one thread. The precision of its rows is that of the slopes, the controls and the transport."""

    hamiltonian: Floats  # one row, always in double precision: a large cost must not drown the rest
    neighbours: Floats  # six rows of V
    rows: Floats
    walls: Integers  # [side, 2]: the range of the stencil's walls that stand beside the block
    take_slopes: int  # the address of that kernel

    @classmethod
    def allocate(cls, dimension: int, precision: DTypeLike) -> "Scratch":
        rows = aligned_rows(SLOPES + 2 * dimension, precision)
        return cls(
            aligned_rows(1, float), aligned_rows(6, float), rows, np.zeros((2 * dimension, 2), np.int64), 0
        )


def aligned_rows(count: int, precision: DTypeLike) -> Floats:
    """Each starts on a cache line. Padding keeps them from competing for the same cache sets."""
    memory = np.zeros(count * (BLOCK + LINE) + LINE, precision)
    skipped = -(memory.ctypes.data // memory.itemsize) % LINE
    return memory[skipped : skipped - LINE].reshape(count, BLOCK + LINE)

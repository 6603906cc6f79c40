"""What the two kinds of step in time have in common."""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.runtime.jit import kernel
from hjbpi.runtime.lanes import from_bits, magnitude_bits
from hjbpi.runtime.threads import side_by_side
from hjbpi.solver.partition import largest, node_ranges

_NOTHING = 1e-12  # stands in for the size of a V that is zero throughout


class Level(NamedTuple):
    time: float
    value: Floats


class Attempt(NamedTuple):
    """A step that is yet to be accepted."""

    value: Floats
    error: (
        float  # of third order in dt: its mean over the nodes, relative to V. Not finite if the step failed.
    )
    fastest_rate: float  # at which the chain leaves a node. Its inverse is the longest explicit step.
    control_change: float


def negligible_value(value: Floats, free: Mask | None = None) -> float:
    """Errors are relative to V plus this, so that a zero of V does not decide the step."""
    every = 1 + 2 * (len(value) // 8192)
    sample = abs(value[::every] if free is None else value[::every][free[::every]])
    return 0.1 * float(sample.sum()) / max(len(sample), 1) or _NOTHING


def largest_change(before: Floats, after: Floats) -> float:
    return largest(side_by_side(_largest_change, (before, after), node_ranges(len(before))))


@kernel
def _largest_change(before: Floats, after: Floats, begin: int, end: int) -> float:
    change = np.int64(0)
    for node in range(np.uint64(begin), np.uint64(end)):
        change = max(change, magnitude_bits(after[node] - before[node]))
    return from_bits(change)

"""Refuses a grid that is too large, and suggests one that fits."""

import bisect
import math

from hjbpi.config.limits import FEWEST_POINTS
from hjbpi.errors import InputError
from hjbpi.problem.grid import Grid
from hjbpi.runtime.memory import BASELINE_BYTES, available_bytes, format_bytes

MOST_NODES = 2**31 - 1  # nodes are numbered with 32-bit integers
_HEADROOM = 0.8  # of the available memory, for a suggested grid


def check_grid_fits(grid: Grid, bytes_needed: int) -> None:
    """`bytes_needed` is taken to be the baseline plus a part in proportion to the nodes."""
    available = available_bytes()
    if bytes_needed <= available and grid.size <= MOST_NODES:
        return
    obstacle = (
        f"only {format_bytes(available)} is available"
        if bytes_needed > available
        else f"the limit is {MOST_NODES:,} nodes"
    )
    bytes_per_node = max(bytes_needed - BASELINE_BYTES, 1) / grid.size
    nodes = min(MOST_NODES, _HEADROOM * max(available - BASELINE_BYTES, 0) / bytes_per_node)
    count = len(grid.continuous_axes)  # which come first
    regimes = grid.shape[count:]
    shape = (*_shape_within(grid.shape[:count], nodes / math.prod(regimes)), *regimes)
    settings = " ".join(
        f"--set grid.{axis.name}.points={n}"
        for axis, n in zip(grid.axes, shape, strict=True)
        if not axis.is_discrete
    )
    remedy = (
        f"A grid of {_spell(shape)} fits: {settings}" if math.prod(shape) <= nodes else "Free some memory."
    )
    raise InputError(
        f"The grid of {_spell(grid.shape)} ({grid.size:,} nodes) needs about {format_bytes(bytes_needed)} of "
        f"memory, and {obstacle}. {remedy}",
        key="grid",
    )


def _spell(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))


def _shape_within(shape: tuple[int, ...], nodes: float) -> tuple[int, ...]:
    """Shrinks all axes alike, but none below the side of an even grid: a huge axis gives way alone."""
    side = max(FEWEST_POINTS, int(nodes ** (1 / len(shape))))
    longest = max(shape)

    def shrunk(points: int) -> tuple[int, ...]:
        """With this many points on the longest axis."""
        return tuple(max(min(n, side), n * points // longest) for n in shape)

    too_many = bisect.bisect(range(min(longest, MOST_NODES) + 1), nodes, key=lambda n: math.prod(shrunk(n)))
    return shrunk(too_many - 1)

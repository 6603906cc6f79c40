"""Refuses a grid that is too large, and suggests one that fits."""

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
    shape = _shape_within(grid.shape, nodes)
    settings = " ".join(
        f"--set grid.{axis.name}.points={n}" for axis, n in zip(grid.axes, shape, strict=True)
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
    """Shrinks all axes alike, shortest first, since those may not be able to shrink by their share."""
    smaller = list(shape)
    order = sorted(range(len(shape)), key=shape.__getitem__)
    for done, axis in enumerate(order):
        factor = (nodes / math.prod(smaller)) ** (1 / (len(shape) - done))
        alike = [k for k in order[:done] if shape[k] == shape[axis]]
        points = smaller[alike[0]] if alike else int(shape[axis] * factor)
        smaller[axis] = max(FEWEST_POINTS, min(points, shape[axis]))
    return tuple(smaller)

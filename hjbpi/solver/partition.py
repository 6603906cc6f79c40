"""Splits the nodes among threads. The pieces depend on the grid alone, and so does every result."""

import math
from collections.abc import Iterable

from hjbpi.grid.grid import Grid
from hjbpi.runtime.threads import split

SMALLEST_RANGE = 2000  # nodes: on fewer, passing their data between cores costs more than a thread saves
SMALLEST_SLAB = 10_000


def node_ranges(nodes: int, effort: int = 1) -> list[tuple[int, int]]:
    """For work in which nodes are independent, and each takes `effort` times the usual work."""
    pieces = 1 if effort * nodes < 2 * SMALLEST_RANGE else 2
    while pieces < 32 and effort * nodes >= 50 * pieces**2 * SMALLEST_RANGE:
        pieces *= 2
    return split(nodes, pieces)


def sweep_ranges(grid: Grid) -> list[tuple[int, int]]:
    """Slabs of the first axis. Each cut delays information by a sweep, so there are few."""
    plane, slabs = grid.strides[0], 1 if grid.size < 2 * SMALLEST_SLAB or grid.dimension == 1 else 2
    return [(plane * begin, plane * end) for begin, end in split(grid.shape[0], slabs)]


def largest(numbers: Iterable[float]) -> float:
    """Of the pieces' results. Unlike `max` it keeps a NaN."""
    found = -math.inf
    for number in numbers:
        found = number if number > found or math.isnan(number) else found
    return found

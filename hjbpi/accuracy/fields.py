"""Points spread over a grid, and differences of values that may be infinite."""

from collections.abc import Sequence

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.grid.grid import Grid


def scattered_positions(grid: Grid, count: int) -> list[Floats]:
    """Evenly spread points, in cells along each axis: Kronecker's sequence on square roots of primes."""
    turns = np.arange(1, count + 1) * np.sqrt([2, 3, 5, 7, 11, 13])[: grid.dimension, None]
    pairs = zip(grid.axes, turns - np.floor(turns), strict=True)
    return [
        np.floor(axis.points * share) if axis.is_discrete else axis.cells * share for axis, share in pairs
    ]


def coordinates_at(grid: Grid, positions: Sequence[Floats]) -> list[Floats]:
    """The points at these positions in cells, linear between the nodes and wrapped or clipped to the box."""
    coordinates = []
    for axis, position in zip(grid.axes, positions, strict=True):
        if axis.periodic:
            coordinates.append(axis.coordinate(position % axis.cells))
        elif axis.uniform_in is None:
            coordinates.append(axis.coordinate(position.clip(0, axis.cells)))
        else:
            coordinates.append(np.interp(position, np.arange(axis.points), axis.nodes))
    return coordinates


def difference(first: Floats, second: Floats) -> Floats:
    """first - second, and zero where both are infinite alike."""
    with np.errstate(invalid="ignore"):
        return np.where(first == second, 0.0, first - second)


def relative(errors: Floats, sizes: Floats) -> Floats:
    """errors / |sizes|, where an error of zero or infinity stays so."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((errors == 0) | np.isinf(errors), errors, errors / abs(sizes))

"""Arrays on a grid: reads them between the nodes, and compares them."""

from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.problem.grid import Axis, Grid


def interpolate(grid: Grid, field: Floats, points: Floats) -> Floats:
    """Multilinear, so within the range of the nodes. A point off the grid counts as the nearest one on it."""
    cells = [_cell(axis, points[:, k]) for k, axis in enumerate(grid.axes)]
    total = np.zeros(len(points))
    for corner in product(*cells):
        nodes, weights = zip(*corner, strict=True)
        total += _weighted(reduce(np.multiply, weights), field[nodes])
    return total


def resample(grid: Grid, field: Floats, target: Grid) -> Floats:
    """`interpolate` at all nodes of another grid, an axis at a time."""
    if target == grid:
        return field
    weigh = np.multiply if np.isfinite(field).all() else _weighted
    for k, (axis, other) in reversed(list(enumerate(zip(grid.axes, target.axes, strict=True)))):
        if axis == other:
            continue
        shape = (-1, *[1] * (grid.dimension - k - 1))
        below, above = (weigh(w.reshape(shape), field.take(n, axis=k)) for n, w in _cell(axis, other.nodes))
        field = below + above
    return field


def _cell(axis: Axis, coordinates: Floats) -> list[tuple[Integers, Floats]]:
    """The nodes on either side of each coordinate, with their weights."""
    position = axis.position(coordinates if axis.periodic else coordinates.clip(axis.lower, axis.upper))
    position = (position % axis.cells if axis.periodic else position.clip(0, axis.cells)).round(9)
    below = np.minimum(position.astype(int), axis.cells - 1)
    return [(below, below + 1 - position), ((below + 1) % axis.points, position - below)]


def _weighted(weight: Floats, values: Floats) -> Floats:
    """An infinite value without weight adds nothing."""
    return weight * np.where(weight > 0, values, 0.0)


def nodes_of(grid: Grid) -> Floats:
    """As rows, in the order of a flattened array."""
    return np.stack(np.broadcast_arrays(*grid.mesh()), axis=-1).reshape(-1, grid.dimension)


def is_outside(grid: Grid, points: Floats) -> Mask:
    return grid.is_outside(points)


def scattered_positions(grid: Grid, count: int) -> list[Floats]:
    """In cells, for each axis. They are evenly spread: Kronecker's sequence on square roots of primes."""
    turns = np.arange(1, count + 1) * np.sqrt([2, 3, 5, 7, 11, 13])[: grid.dimension, None]
    pairs = zip(grid.axes, turns - np.floor(turns), strict=True)
    return [
        np.floor(axis.points * share) if axis.is_discrete else axis.cells * share for axis, share in pairs
    ]


def coordinates_at(grid: Grid, positions: Sequence[Floats]) -> list[Floats]:
    """Linear between the nodes, which spares inverting `uniform_in`. Periodic axes wrap, and others end."""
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
    """Zero where both are infinite alike."""
    with np.errstate(invalid="ignore"):
        return np.where(first == second, 0.0, first - second)


def relative(errors: Floats, sizes: Floats) -> Floats:
    """Zero where there is no error, and infinite where the error is, or where only the size vanishes."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((errors == 0) | np.isinf(errors), errors, errors / abs(sizes))

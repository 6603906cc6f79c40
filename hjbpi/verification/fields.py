"""Reads arrays on the grid between their nodes."""

from itertools import product

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.problem.grid import Axis, Grid


def interpolate(grid: Grid, field: Floats, points: Floats) -> Floats:
    """Multilinear, so within the range of the nodes. A point off the grid counts as the nearest one on it."""
    cells = [_cell(axis, points[:, k]) for k, axis in enumerate(grid.axes)]
    total = np.zeros(len(points))
    for corner in product(*cells):
        nodes, weights = zip(*corner, strict=True)
        total += _weighted(np.prod(weights, axis=0), field[nodes])
    return total


def resample(grid: Grid, field: Floats, target: Grid) -> Floats:
    """`interpolate` at all nodes of another grid on the same box, an axis at a time."""
    for k, (axis, other) in enumerate(zip(grid.axes, target.axes, strict=True)):
        shape = (-1, *[1] * (grid.dimension - k - 1))
        below, above = (
            _weighted(w.reshape(shape), field.take(n, axis=k)) for n, w in _cell(axis, other.nodes)
        )
        field = below + above
    return field


def _cell(axis: Axis, coordinates: Floats) -> list[tuple[Integers, Floats]]:
    """The nodes on either side of each coordinate, with their weights."""
    position = (coordinates - axis.lower) / axis.spacing
    position = np.round(position % axis.cells if axis.periodic else position.clip(0, axis.cells), 9)
    below = np.minimum(position.astype(int), axis.cells - 1)
    return [(below, below + 1 - position), ((below + 1) % axis.points, position - below)]


def _weighted(weight: Floats, values: Floats) -> Floats:
    """An infinite value without weight adds nothing."""
    return weight * np.where(weight > 0, values, 0.0)

"""The grid as a table for kernels, and where a point lies on it."""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.problem.grid import Axis, Grid
from hjbpi.runtime.jit import inline_kernel


class Ruler(NamedTuple):
    """One axis. The lattice holds one in each row, so its counts are floats too."""

    lower: float
    upper: float
    cells: float
    cells_per_unit: float
    snap: float  # a point within this share of a cell from a node differs from it only by rounding
    stride: float
    periodic: float


def make_lattice(grid: Grid) -> Floats:
    return np.array([make_ruler(*pair) for pair in zip(grid.axes, grid.strides, strict=True)], dtype=float)


def make_ruler(axis: Axis, stride: int) -> Ruler:
    snap = 8 * np.finfo(float).eps * max(abs(axis.lower), abs(axis.upper)) / axis.spacing
    return Ruler(axis.lower, axis.upper, axis.cells, 1 / axis.spacing, float(snap), stride, axis.periodic)


@inline_kernel
def read_ruler(lattice: Floats, axis: int) -> Ruler:
    row = lattice[axis]
    return Ruler(row[0], row[1], row[2], row[3], row[4], row[5], row[6])


@inline_kernel
def nearest_coordinate(ruler: Ruler, coordinate: float) -> float:
    """Wrapped or clamped into the range. NaN stays NaN, and so becomes an infinite angle."""
    if ruler.periodic and not ruler.lower <= coordinate < ruler.upper:
        return ruler.lower + (coordinate - ruler.lower) % (ruler.upper - ruler.lower)
    coordinate = ruler.lower if coordinate < ruler.lower else coordinate
    return ruler.upper if coordinate > ruler.upper else coordinate


@inline_kernel
def locate(ruler: Ruler, coordinate: float) -> tuple[float, float]:
    """The node at or below the coordinate, and the share of a cell beyond it: exactly zero on a node.

    It clamps and does not wrap. The node exists whatever the coordinate, even for NaN.
    """
    position = (coordinate - ruler.lower) * ruler.cells_per_unit
    position = position if position > 0.0 else 0.0
    position = position if position < ruler.cells else ruler.cells
    node = np.floor(position + ruler.snap)
    fraction = position - node if position - node > ruler.snap else 0.0
    if node >= ruler.cells:
        node = 0.0 if ruler.periodic else ruler.cells
    return node, fraction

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
    graded: float  # if so, the nodes follow the ruler in its row


NODES = len(Ruler._fields)


def make_lattice(grid: Grid, times: Floats | None = None) -> Floats:
    rulers = make_rulers(grid, times)
    most = max(len(nodes) if ruler.graded else 0 for ruler, nodes in rulers)
    return np.array([[*ruler, *np.resize(nodes, most)] for ruler, nodes in rulers], dtype=float)


def make_rulers(grid: Grid, times: Floats | None = None) -> list[tuple[Ruler, Floats]]:
    """Each with its nodes. The time is a point's last coordinate, and a table's first axis."""
    rulers = [
        (_ruler(axis, stride), axis.nodes) for axis, stride in zip(grid.axes, grid.strides, strict=True)
    ]
    if times is not None:
        clock = grid.with_clock(float(times[-1]), len(times)).axes[-1]
        rulers.append((_ruler(clock, grid.size)._replace(graded=True), times))
    return rulers


def _ruler(axis: Axis, stride: int) -> Ruler:
    snap = 8 * float(np.finfo(float).eps) * max(abs(axis.lower), abs(axis.upper)) / axis.spacing
    flags = axis.periodic, axis.grading is not None or axis.is_discrete
    return Ruler(axis.lower, axis.upper, axis.cells, 1 / axis.spacing, snap, stride, *flags)


@inline_kernel
def read_ruler(lattice: Floats, axis: int) -> Ruler:
    row = lattice[axis]
    return Ruler(row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7])


@inline_kernel
def evened(ruler: Ruler, nodes: Floats, coordinate: float) -> float:
    """Where the point would lie if the nodes were moved to even spacing, and it stayed within its cell."""
    below, above = 0, int(ruler.cells)
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if nodes[middle] <= coordinate else (below, middle)
    position = below + (coordinate - nodes[below]) / (nodes[above] - nodes[below])
    return ruler.lower + position / ruler.cells_per_unit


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

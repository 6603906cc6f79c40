"""Multilinear interpolation of a table on the grid: of the law's derivatives, and of error estimates.

It keeps within the range of the nodes. The exported C does the same, on the same packed axes.
"""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.grid.grid import Axis, Grid
from hjbpi.runtime.intrinsics import Pointer, pointer_to
from hjbpi.runtime.jit import inline_kernel, kernel

_NEGLIGIBLE = 1e-9  # a weight that comes of rounding, and must not bring in an infinite value


class PackedAxis(NamedTuple):
    """An axis for kernels. The lattice is an array with one in each row, so its counts are floats too."""

    lower: float
    upper: float
    cells: float
    cells_per_unit: float
    rounding: float  # see `Axis.rounding`
    stride: float
    periodic: float
    graded: float  # if so, the nodes follow it in its row


NODES = len(PackedAxis._fields)
# The scratch rows. UNDEFINED is NaN for a point with a NaN coordinate, and otherwise 0.
FRACTION, UNDEFINED = range(2)


def interpolate(grid: Grid, field: Floats, points: Floats) -> Floats:
    """At the points of the box nearest to points[point, axis]. The field may have further axes."""
    states, most = grid.nearest(points.T), 2**grid.dimension
    table = field.reshape(grid.size, *field.shape[grid.dimension :])
    nodes, weights = np.empty((most + 2, len(points)), dtype=np.int64), np.empty((most, len(points)))
    count = list_corners(
        make_lattice(grid), 1, states, len(points), nodes, weights, np.empty((2, len(points)))
    )
    total = np.zeros((len(points), *table.shape[1:]))
    for node, weight in zip(nodes[:count], weights, strict=False):
        term = table[node].astype(float, copy=False)
        term[weight <= _NEGLIGIBLE] = 0.0
        term *= weight.reshape(-1, *[1] * (table.ndim - 1))
        total += term
    return total


def resample(grid: Grid, field: Floats, target: Grid) -> Floats:
    """`interpolate` at all nodes of another grid, an axis at a time."""
    for k, (axis, other) in reversed(list(enumerate(zip(grid.axes, target.axes, strict=True)))):
        if axis != other:
            field = interpolate(Grid((axis,)), field.swapaxes(0, k), other.nodes[:, None]).swapaxes(0, k)
    return np.ascontiguousarray(field)


def make_lattice(grid: Grid, times: Floats | None = None) -> Floats:
    axes = pack_axes(grid, times)
    most = max(len(nodes) if packed.graded else 0 for packed, nodes in axes)
    return np.array([[*packed, *np.resize(nodes, most)] for packed, nodes in axes], dtype=float)


def pack_axes(grid: Grid, times: Floats | None = None) -> list[tuple[PackedAxis, Floats]]:
    """Each axis, packed, with its nodes. The time is a point's last coordinate, and a table's first axis."""
    axes = [(_packed(axis, stride), axis.nodes) for axis, stride in zip(grid.axes, grid.strides, strict=True)]
    if times is not None:
        clock = grid.with_clock(float(times[-1]), len(times)).axes[-1]
        axes.append((_packed(clock, grid.size)._replace(graded=True), times))
    return axes


def _packed(axis: Axis, stride: int) -> PackedAxis:
    flags = axis.periodic, axis.grading is not None or axis.is_discrete
    return PackedAxis(axis.lower, axis.upper, axis.cells, 1 / axis.spacing, axis.rounding, stride, *flags)


@inline_kernel
def read_axis(row: Pointer) -> PackedAxis:
    """From its row of the lattice."""
    return PackedAxis(row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7])


@inline_kernel
def even_coordinate(packed: PackedAxis, nodes: Pointer, coordinate: float) -> float:
    """Where the point would lie if the nodes were moved to even spacing, and it stayed within its cell."""
    below, above = 0, int(packed.cells)
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if nodes[middle] <= coordinate else (below, middle)
    position = below + (coordinate - nodes[below]) / (nodes[above] - nodes[below])
    return packed.lower + position / packed.cells_per_unit


@inline_kernel
def nearest_coordinate(packed: PackedAxis, coordinate: float) -> float:
    """The coordinate wrapped or clamped into the range. NaN and an infinite angle give NaN."""
    if packed.periodic and not packed.lower <= coordinate < packed.upper:
        return packed.lower + (coordinate - packed.lower) % (packed.upper - packed.lower)
    coordinate = packed.lower if coordinate < packed.lower else coordinate
    return packed.upper if coordinate > packed.upper else coordinate


@inline_kernel
def locate(packed: PackedAxis, coordinate: float) -> tuple[float, float]:
    """The node at or below the coordinate, and the share of a cell beyond it: exactly zero on a node.

    It clamps and does not wrap. The node exists whatever the coordinate, even for NaN.
    """
    position = (coordinate - packed.lower) * packed.cells_per_unit
    position = position if position > 0.0 else 0.0
    position = position if position < packed.cells else packed.cells
    node = np.floor(position + packed.rounding)
    fraction = position - node if position - node > packed.rounding else 0.0
    if node >= packed.cells:
        node = 0.0 if packed.periodic else packed.cells
    return node, fraction


@kernel
def list_corners(
    lattice: Floats,
    columns: int,
    states: Floats,
    lanes: int,
    entries: Integers,
    weights: Floats,
    rows: Floats,
) -> int:
    """Where the corners of each point's cell start in a table of `columns` numbers a node, and their weights.

    The points lie in the box. Returns the number of corners. An axis on which they all sit on
    nodes adds none.
    """
    fractions, most = pointer_to(rows, FRACTION), len(entries) - 2
    corners, below, above = 1, pointer_to(entries, most), pointer_to(entries, most + 1)
    for lane in range(lanes):
        pointer_to(entries, 0)[lane], pointer_to(weights, 0)[lane] = 0, 1.0
    for axis in range(len(lattice)):
        packed, coordinates = read_axis(pointer_to(lattice, axis)), pointer_to(states, axis)
        if packed.graded:
            for lane in range(lanes):
                fractions[lane] = even_coordinate(
                    packed, pointer_to(lattice, (axis, NODES)), coordinates[lane]
                )
            coordinates = fractions
        stride, last, between_nodes = packed.stride * columns, packed.cells - packed.periodic, 0
        after_last = 0.0 if packed.periodic else last
        for lane in range(lanes):
            node, fractions[lane] = locate(packed, coordinates[lane])
            below[lane], above[lane] = (
                int(stride * node),
                int(stride * (node + 1 if node < last else after_last)),
            )
            between_nodes += fractions[lane] != 0.0
        for corner in range(corners):
            near, far = pointer_to(entries, corner), pointer_to(entries, corners + corner)
            near_weight, far_weight = pointer_to(weights, corner), pointer_to(weights, corners + corner)
            for lane in range(lanes):
                far[lane] = near[lane] + above[lane]
                near[lane] += below[lane]
                far_weight[lane] = near_weight[lane] * fractions[lane]
                near_weight[lane] -= far_weight[lane]
        corners *= 2 if between_nodes else 1
    return corners


@inline_kernel
def gather(
    column: Pointer, entries: Integers, weights: Floats, corners: int, lanes: int, out: Pointer
) -> None:
    """The column of the table that starts there, at the points that `list_corners` located."""
    for lane in range(lanes):
        out[lane] = 0.0
    for corner in range(corners):
        entry, weight = pointer_to(entries, corner), pointer_to(weights, corner)
        for lane in range(lanes):
            out[lane] += weight[lane] * column[entry[lane]]

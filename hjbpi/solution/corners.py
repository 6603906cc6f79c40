"""Multilinear interpolation of a table on the grid, for a block of points at a time."""

import math

from hjbpi.arrays import Floats, Integers
from hjbpi.runtime.jit import inline_kernel, kernel
from hjbpi.solution.lattice import Ruler, locate, nearest_coordinate, read_ruler
from hjbpi.solution.law import COORDINATE, FRACTION, UNDEFINED


@kernel
def list_corners(
    lattice: Floats,
    columns: int,
    states: Floats,
    start: int,
    lanes: int,
    entries: Integers,
    weights: Floats,
    rows: Floats,
) -> int:
    """Where the corners of each point's cell start in a table of `columns` numbers a node, and their weights.

    Returns the number of corners. An axis on which all the points sit on nodes adds none.
    """
    for lane in range(lanes):
        rows[UNDEFINED, lane], entries[0, lane], weights[0, lane] = 0.0, 0, 1.0
    corners, below, above = 1, entries[-2], entries[-1]
    for axis in range(len(lattice)):
        ruler, coordinates = read_ruler(lattice, axis), states[axis, start : start + lanes]
        if ruler.periodic:
            for lane in range(lanes):
                rows[COORDINATE, lane] = nearest_coordinate(ruler, coordinates[lane])
            coordinates = rows[COORDINATE, :lanes]
        between_nodes = _locate_all(ruler, coordinates, ruler.stride * columns, below, above, rows)
        for corner in range(corners):
            near, far = entries[corner], entries[corners + corner]
            for lane in range(lanes):
                far[lane] = near[lane] + above[lane]
                near[lane] += below[lane]
            near_weight, far_weight = weights[corner], weights[corners + corner]
            for lane in range(lanes):
                far_weight[lane] = near_weight[lane] * rows[FRACTION, lane]
                near_weight[lane] -= far_weight[lane]
        corners *= 2 if between_nodes else 1
    return corners


@inline_kernel
def _locate_all(
    ruler: Ruler, coordinates: Floats, stride: float, below: Integers, above: Integers, rows: Floats
) -> bool:
    """Write each point's cell on one axis, and its FRACTION. Returns whether any lies between nodes."""
    last = ruler.cells - ruler.periodic
    after_last = 0.0 if ruler.periodic else last
    between_nodes = 0
    for lane in range(len(coordinates)):
        coordinate = coordinates[lane]
        node, fraction = locate(ruler, coordinate)
        rows[FRACTION, lane] = fraction
        below[lane] = int(stride * node)
        above[lane] = int(stride * (node + 1.0 if node < last else after_last))
        rows[UNDEFINED, lane] += math.nan if math.isnan(coordinate) else 0.0
        between_nodes += fraction != 0.0
    return between_nodes > 0


@kernel
def gather(
    table: Floats, column: int, entries: Integers, weights: Floats, corners: int, lanes: int, result: Floats
) -> None:
    """One column of the table, at the points that `list_corners` located."""
    numbers = table[column:]
    for lane in range(lanes):
        result[lane] = 0.0
    for corner in range(corners):
        entry, weight = entries[corner], weights[corner]
        for lane in range(lanes):
            result[lane] += weight[lane] * numbers[entry[lane]]

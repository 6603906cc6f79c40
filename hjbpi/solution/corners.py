"""Multilinear interpolation of a table on the grid, for a block of points at a time."""

from hjbpi.arrays import Floats, Integers
from hjbpi.runtime.jit import inline_kernel, kernel
from hjbpi.solution.lattice import NODES, Ruler, evened, locate, read_ruler

# The scratch rows. UNDEFINED is NaN for a point with a NaN coordinate, and otherwise 0.
FRACTION, UNDEFINED = range(2)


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
    for lane in range(lanes):
        entries[0, lane], weights[0, lane] = 0, 1.0
    corners, below, above = 1, entries[-2], entries[-1]
    for axis in range(len(lattice)):
        ruler, coordinates = read_ruler(lattice, axis), states[axis, :lanes]
        if ruler.graded:
            for lane in range(lanes):
                rows[FRACTION, lane] = evened(ruler, lattice[axis, NODES:], coordinates[lane])
            coordinates = rows[FRACTION, :lanes]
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
        node, fraction = locate(ruler, coordinates[lane])
        rows[FRACTION, lane] = fraction
        below[lane] = int(stride * node)
        above[lane] = int(stride * (node + 1.0 if node < last else after_last))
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

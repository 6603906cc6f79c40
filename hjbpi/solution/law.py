"""The feedback law's data, packed for kernels."""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.problem.projection import PackedControls, Workspace, make_workspace

LANES = 128  # points are handled in blocks that stay in the fastest cache


class Law(NamedTuple):
    """Valid only in the process that made it."""

    control_set: PackedControls
    lattice: Floats
    gradient: Floats  # flat: each node's ∂V/∂xₖ for the controlled axes
    controlled_axes: Integers
    wall_axes: Integers  # the controlled axes whose edge is `constrain`
    pointwise: int  # the address of `choose_pointwise`, or 0 if clipping each control is enough


class LawWorkspace(NamedTuple):
    """Scratch arrays for one thread."""

    entries: (
        Integers  # [corner, lane]: where each corner of a point's cell starts in the table; two spare rows
    )
    weights: Floats  # [corner, lane]
    lanes: Floats  # [row, lane], with the rows below
    vectors: Floats  # [row, control], for one point, with the rows below
    wall_drifts: Floats  # the right-hand sides for WALL_ROWS: the walls touched, then those held
    projection: Workspace


# UNDEFINED is NaN for a point with a NaN coordinate, and otherwise 0.
# LINEAR_TERMS and WALL_ROWS are each the first of several rows.
COORDINATE, FRACTION, UNDEFINED, SLOPE, LINEAR_TERMS = range(5)
LINEAR, BEST, TRIAL, WALL_ROWS = range(4)


def make_law_workspace(law: Law) -> LawWorkspace:
    corners, controls = 2 ** len(law.lattice), law.control_set.table.shape[1]
    return LawWorkspace(
        entries=np.empty((corners + 2, LANES), dtype=np.uint64),
        weights=np.empty((corners, LANES)),
        lanes=np.empty((LINEAR_TERMS + controls, LANES)),
        vectors=np.empty((WALL_ROWS + 2 * len(law.wall_axes), controls)),
        wall_drifts=np.empty(2 * len(law.wall_axes)),
        projection=make_workspace(law.control_set),
    )

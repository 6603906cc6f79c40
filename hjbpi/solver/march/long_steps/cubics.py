"""V at the foot of a step, by cubics whose curvature is at most twice the lesser second difference.

They are exact for a quadratic, and keep a steep penalty from ringing into the flat ground beside it. Beyond
an edge they go on along the last chord, bent only upwards, and never fall: that would invite the control out.
"""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.grid.grid import Grid
from hjbpi.runtime.intrinsics import pointer_to, select
from hjbpi.runtime.jit import inline_kernel, kernel
from hjbpi.runtime.lanes import larger, smaller

WIDTH = 4  # nodes on each axis
LANES = 120  # points at a time


class Cubics(NamedTuple):
    """A periodic axis has further nodes, so that no stencil wraps round."""

    table: Floats
    shape: Integers
    origins: Floats
    scales: Floats  # cells in a unit
    offsets: Integers  # of a stencil's nodes in the table

    @classmethod
    def of(cls, table: Floats, grid: Grid) -> "Cubics":
        """From a flat table on an even grid."""
        margins, table = np.array([2 * axis.periodic for axis in grid.axes]), table.reshape(grid.shape)
        table = np.pad(table, margins[:, None], mode="wrap") if margins.any() else table
        origins = [axis.lower for axis in grid.axes] - margins * grid.spacing
        offsets = np.ravel_multi_index(tuple(np.indices((WIDTH,) * grid.dimension)), table.shape)
        return cls(table.ravel(), np.array(table.shape), origins, 1 / grid.spacing, offsets.T.ravel())

    def make_room(self) -> Floats:
        return np.empty((2 * len(self.offsets) + len(self.shape) + 1, LANES))


@kernel
def interpolate(cubics: Cubics, states: Floats, rows: Integers, count: int, room: Floats) -> None:
    """Into room[0], at the points whose coordinates are in those rows of the states."""
    samples, dimension = len(cubics.offsets), len(cubics.shape)
    corners, table = pointer_to(room, len(room) - 1), pointer_to(cubics.table, 0)
    for lane in range(count):
        corners[lane] = 0.0
    for k in range(dimension):
        x, places = pointer_to(states, rows[k]), pointer_to(room, 2 * samples + k)
        origin, scale, points = cubics.origins[k], cubics.scales[k], float(cubics.shape[k])
        for lane in range(count):
            position = (x[lane] - origin) * scale
            first = smaller(larger(np.floor(position) - 1, 0.0), points - WIDTH)  # also for a NaN
            places[lane], corners[lane] = position - first, corners[lane] * points + first
    # The samples lie in the upper half. Each axis turns them into a quarter as many, nearer to row 0.
    for lane in range(count):
        corner = pointer_to(table, int(corners[lane]))
        for sample in range(samples):
            pointer_to(room, samples + sample)[lane] = corner[pointer_to(cubics.offsets, 0)[sample]]
    source = samples
    for k in range(dimension - 1, -1, -1):
        places, samples = pointer_to(room, 2 * len(cubics.offsets) + k), samples // WIDTH
        target = samples if samples > 1 else 0
        for line in range(samples):
            a, b = pointer_to(room, source + line), pointer_to(room, source + samples + line)
            c, d = (
                pointer_to(room, source + 2 * samples + line),
                pointer_to(room, source + 3 * samples + line),
            )
            out = pointer_to(room, target + line)
            for lane in range(count):
                out[lane] = _cubic(a[lane], b[lane], c[lane], d[lane], places[lane])
        source = target


@inline_kernel
def _cubic(a: float, b: float, c: float, d: float, place: float) -> float:
    """Through values at the places 0 to 3. It has no branches, so that it vectorises."""
    is_late = place > 1.5
    a, b, c, d = select(is_late, d, a), select(is_late, c, b), select(is_late, b, c), select(is_late, a, d)
    place, near, far = select(is_late, 3 - place, place), a - 2 * b + c, b - 2 * c + d
    rise = place * (b - a) + place * (place - 1) / 2 * larger(0.0, smaller(near, far))
    limit, is_outer = select(near * far > 0, 2 * smaller(abs(near), abs(far)), 0.0), place < 1
    left, right, t = select(is_outer, a, b), select(is_outer, b, c), select(is_outer, place, place - 1)
    curvature = near + select(is_outer, place - 2, place) * (far - near) * (1 / 3)
    within = left + t * (right - left) - t * (1 - t) / 2 * larger(-limit, smaller(limit, curvature))
    return select(place < 0, a + larger(0.0, rise), within)

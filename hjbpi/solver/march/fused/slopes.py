"""The one-sided differences of `scheme/slopes`, in single precision.

There the fifth-order term fades out at kinks, which helps Newton's method. A march needs no such help, and
is more accurate with the limiter alone.
"""

from typing import cast

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.runtime.jit import fused_kernel, inline_kernel, kernel, select, use_widest_vectors
from hjbpi.solver.scheme.neighbours import REACH
from hjbpi.solver.scheme.slopes import clipped, curvature_limit
from hjbpi.solver.scheme.stencil import NARROW, ROUGH_AHEAD, ROUGH_BEHIND, WALL_AHEAD, WALL_BEHIND, has


def single(number: float) -> float:
    """A kernel's constant. A plain one would turn the arithmetic into double precision."""
    return cast(float, np.float32(number))


ZERO, _HALF = single(0), single(0.5)
_THIRD, _TENTH, _FIFTEENTH = single(1 / 3), single(1 / 10), single(1 / 15)
_NO_CURVE_AHEAD, _NO_CURVE_BEHIND = ROUGH_AHEAD | WALL_AHEAD, ROUGH_BEHIND | WALL_BEHIND


@kernel
def take_rises(value: Floats, stride: int, period: int, begin: int, end: int, rises: Floats) -> None:
    """V's rise to the next node, from the nodes begin..end. Every axis is taken to wrap round.

    `period` is the stride times the axis's points. The nodes may lie outside the grid, which repeats there.
    """
    use_widest_vectors()
    size, node = len(value), begin
    while node < end:
        place = node % size
        is_last = place >= size - stride
        count = min(end - node, size - place - (0 if is_last else stride))
        here, there = value[place:], value[place + stride - (size if is_last else 0) :]
        out = rises[node - begin :]
        for lane in range(count):
            out[lane] = there[lane] - here[lane]
        node += count
    for seam in range(begin + period - stride, end if period < size else 0, period):
        for lane in range(np.uint64(seam), np.uint64(seam + stride)):
            rises[lane - np.uint64(begin)] = value[lane - np.uint64(period - stride)] - value[lane]


@fused_kernel
def one_sided_differences(
    rises: Floats,
    first: int,
    stride: int,
    period: int,
    places: Floats,
    codes: np.ndarray,
    blend: Mask,
    forward: Floats,
    backward: Floats,
    spare: Floats,
) -> None:
    """At the len(codes) nodes from rises[first]. Those towards a wall mean nothing.

    `period` is 0 unless the differences must wrap round. `places` then has each node's index on the axis.
    """
    use_widest_vectors()
    count = len(codes)
    for row in range(2 * REACH if period else 0):
        steps, out = row - REACH, spare[row]
        near, far = rises[first + steps * stride :], rises[first + steps * stride - np.sign(steps) * period :]
        lowest, highest = np.float32(-steps), np.float32(period // stride - 1 - steps)
        for lane in range(count):
            out[lane] = select((places[lane] >= lowest) & (places[lane] <= highest), near[lane], far[lane])
    if period:
        behind_3, behind_2, behind_1 = spare[0], spare[1], spare[2]
        ahead_1, ahead_2, ahead_3 = spare[3], spare[4], spare[5]
    else:
        behind_3, behind_2 = rises[first - 3 * stride :], rises[first - 2 * stride :]
        behind_1, ahead_1 = rises[first - stride :], rises[first:]
        ahead_2, ahead_3 = rises[first + stride :], rises[first + 2 * stride :]
    for lane in range(count):
        code, rise_ahead, rise_behind = codes[lane], ahead_1[lane], behind_1[lane]
        curve, ahead, behind = (
            rise_ahead - rise_behind,
            ahead_2[lane] - rise_ahead,
            rise_behind - behind_2[lane],
        )
        third_ahead, third_behind = ahead - curve, behind - curve
        shared = _TENTH * (third_ahead + third_behind)
        fifth_ahead = shared + _FIFTEENTH * (ahead_3[lane] - ahead_2[lane] - ahead - third_ahead)
        fifth_behind = shared + _FIFTEENTH * (behind_2[lane] - behind_3[lane] - behind - third_behind)
        fifth_ahead, fifth_behind = (ZERO, ZERO) if has(code, NARROW) else (fifth_ahead, fifth_behind)
        # Beside a wall or an exit, a sound second difference stands in.
        ahead, behind = (
            ZERO if has(code, _NO_CURVE_AHEAD) else ahead,
            ZERO if has(code, _NO_CURVE_BEHIND) else behind,
        )
        ahead, behind = (
            behind if has(code, _NO_CURVE_AHEAD) else ahead,
            ahead if has(code, _NO_CURVE_BEHIND) else behind,
        )
        curve = ahead if has(code, WALL_AHEAD | WALL_BEHIND) else curve
        half = _HALF if blend[lane] else ZERO
        forward[lane] = rise_ahead - half * _bend(curve, ahead, fifth_ahead, rise_ahead)
        backward[lane] = rise_behind + half * _bend(curve, behind, fifth_behind, rise_behind)


@inline_kernel
def _bend(curve: float, next_curve: float, fifth: float, rise: float) -> float:
    bend = curve + _THIRD * (next_curve - curve) - fifth
    return clipped(bend, curvature_limit(curve, next_curve, rise, ZERO))

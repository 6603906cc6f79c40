"""The one-sided slopes D⁺V and D⁻V: first order, or up to fifth order with a limiter.

h D±V is the first difference on that side, ∓ half a curvature. Without the limiter, that gives the standard
upwind-biased differences of third order or, away from walls, of fifth.

Newton's method needs two aids at kinks and jumps, which explicit steps are more accurate without: the
fifth-order term fades out, and the limit is raised where V is steep.
"""

import numpy as np
from numpy.typing import DTypeLike

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.runtime.intrinsics import pointer_to
from hjbpi.runtime.jit import address_of, inline_kernel, kernel
from hjbpi.runtime.lanes import larger, like, smaller
from hjbpi.solver.scheme.block import SLOPES, SPARE, Scratch
from hjbpi.solver.scheme.differences import column, first_differences
from hjbpi.solver.scheme.stencil import (
    NARROW,
    ROUGH_AHEAD,
    ROUGH_BEHIND,
    WALL_AHEAD,
    WALL_BEHIND,
    Stencil,
    has,
)

# A limiter of second differences alone switches at every inflection, which stalls the iteration.
# Allowing this share of the first difference keeps it idle wherever V is resolved.
LIMITER_ALLOWANCE = 0.1
# The curvature may be a multiple of the next second difference. With Koren's, a kinked valley of V seems
# flatter than it is, and circling in it can gain more than it costs. But the smaller one smears a jump.
GROWTH, KORENS_GROWTH = 4 / 3, 2.0
# So where V is convex and steeper than is typical, this share of the excess is added, up to Koren's.
STEEP_ALLOWANCE = 0.3
# The fifth-order term fades out as the fourth differences near this multiple of the first.
UNRESOLVED = 0.6

Pair = tuple[float, float]
Triple = tuple[float, float, float]


@inline_kernel
def steep_allowance(there: float, first_difference: float, typical_difference: float) -> float:
    excess = like(there, STEEP_ALLOWANCE) * (abs(first_difference) - typical_difference)
    return larger(smaller(excess, like(there, KORENS_GROWTH - GROWTH) * there), like(there, 0))


@inline_kernel
def curvature_limit(here: float, there: float, first_difference: float, further: float) -> float:
    """Bounds the curvature at kinks, given the second differences at a node and its neighbour.

    It never leans further downwind than a central difference, as Koren's limit does: that is unstable, and
    moves a jump of V. `further` is a `steep_allowance`.
    """
    zero, grown = like(here, 0), like(here, GROWTH) * there + further
    minmod = larger(larger(smaller(here, grown), -larger(here, grown)), zero)
    return minmod + like(here, LIMITER_ALLOWANCE) * abs(first_difference)


@inline_kernel
def _limited(curvature: float, here: float, there: float, difference: float, typical: float | None) -> float:
    further = like(here, -0.0) if typical is None else steep_allowance(there, difference, typical)
    limit = curvature_limit(here, there, difference, further)
    return larger(-limit, smaller(limit, curvature))


@inline_kernel
def limited_curvature(
    here: float, there: float, first_difference: float, typical: float | None = None
) -> float:
    """The curvature of the third-order slope, from the second differences at a node and its neighbour."""
    return _limited((2 * here + there) * (1 / 3), here, there, first_difference, typical)


@kernel
def limit_curvatures(here: Floats, there: Floats, difference: Floats, typical: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = limited_curvature(here[i], there[i], difference[i], typical[i])


@inline_kernel
def higher_differences(firsts: tuple[float, ...]) -> tuple[Triple, Triple]:
    """The second and the fourth differences: at the node, ahead of it and behind it."""
    a, b, c, d, e, f = firsts
    second, ahead, behind = d - c, e - d, c - b
    third_ahead, third_behind = ahead - second, behind - second
    fourths = third_ahead + third_behind, f - e - ahead - third_ahead, b - a - behind - third_behind
    return (second, ahead, behind), fourths


@inline_kernel
def smoothness(firsts: tuple[float, ...], fourths: Triple, is_wide: bool) -> Triple:
    """The weight of the fifth-order term; then the ratio that sets it, and that ratio's denominator."""
    rough = fourths[0] * fourths[0] + fourths[1] * fourths[1] + fourths[2] * fourths[2]
    room = like(rough, UNRESOLVED * UNRESOLVED) * (firsts[2] * firsts[2] + firsts[3] * firsts[3])
    share = rough / room
    return like(rough, 1) - share * share if is_wide & (rough < room) else like(rough, 0), share, room


@inline_kernel
def usable_seconds(code: int, second: float, ahead: float, behind: float) -> Triple:
    """The second differences at a node and its neighbours, with a stand-in for any that spans a wall."""
    zero = like(second, 0)
    if has(code, WALL_AHEAD):
        second = zero if has(code, ROUGH_BEHIND) else behind
    if has(code, WALL_BEHIND):
        second = zero if has(code, ROUGH_AHEAD) else ahead
    # The other side's is preferred to the node's own, which the limiter could not check for a jump.
    has_ahead, has_behind = not has(code, ROUGH_AHEAD | WALL_AHEAD), not has(code, ROUGH_BEHIND | WALL_BEHIND)
    ahead = ahead if has_ahead else behind if has_behind else zero
    return second, ahead, behind if has_behind else ahead


@inline_kernel
def unlimited_curvature(here: float, there: float, smooth: float, fourth: float, next_fourth: float) -> float:
    """That of the third-order slope, or of the fifth-order one if `smooth` is 1."""
    shared = here * like(here, 2 / 3) - smooth * fourth * like(here, 1 / 10)
    return shared + there * like(here, 1 / 3) - smooth * like(here, 1 / 15) * next_fourth


@inline_kernel
def _high_order(firsts: tuple[float, ...], code: int, is_high: bool, typical: float | None) -> Pair:
    """h D⁺V and h D⁻V at one node. Given V's `typical` first difference, with the aids for Newton."""
    seconds, fourths = higher_differences(firsts)
    is_wide, first = not has(code, NARROW), firsts[3]
    smooth = like(first, 1 if is_wide else 0) if typical is None else smoothness(firsts, fourths, is_wide)[0]
    second, ahead, behind = usable_seconds(code, seconds[0], seconds[1], seconds[2])
    forward = unlimited_curvature(second, ahead, smooth, fourths[0], fourths[1])
    backward = unlimited_curvature(second, behind, smooth, fourths[0], fourths[2])
    half = like(first, 0.5 if is_high else 0.0)
    return (
        first - half * _limited(forward, second, ahead, first, typical),
        firsts[2] + half * _limited(backward, second, behind, firsts[2], typical),
    )


@inline_kernel
def take_slopes(
    value: Floats,
    stencil: Stencil,
    high_order: Mask,
    typicals: Floats | None,
    axes: Integers,
    first: int,
    count: int,
    scratch: Scratch,
) -> bool:
    """Fill the rows of slopes along these axes, for a block. An empty `high_order` marks no node."""
    here, orders, room = (
        pointer_to(value, first),
        pointer_to(high_order, first),
        pointer_to(scratch.rows, SPARE),
    )
    for axis in axes:
        stride, period, spare = (
            stencil.strides[axis],
            stencil.periods[axis],
            pointer_to(scratch.neighbours, 0),
        )
        step = first_differences(pointer_to(value, 0), stride, period, first, count, spare, room)
        forward = pointer_to(scratch.rows, SLOPES + 2 * axis)
        backward = pointer_to(scratch.rows, SLOPES + 2 * axis + 1)
        codes, scale = pointer_to(stencil.codes, (axis, first)), like(room[0], 1 / stencil.spacing[axis])
        typical, exceptions = None if typicals is None else typicals[axis], np.uint8(0)
        for lane in range(count if len(high_order) else 0):
            exceptions = np.uint8(exceptions | codes[lane] | (not orders[lane]))
        if len(high_order) == 0:
            for lane in range(count):
                forward[lane], backward[lane] = room[3 * step + lane] * scale, room[2 * step + lane] * scale
        elif exceptions:
            for lane in range(count):
                ahead, behind = _high_order(column(room, step, lane), codes[lane], orders[lane] != 0, typical)
                forward[lane], backward[lane] = ahead * scale, behind * scale
        else:  # the same, but the compiler drops all tests of the codes
            for lane in range(count):
                ahead, behind = _high_order(column(room, step, lane), 0, True, typical)
                forward[lane], backward[lane] = ahead * scale, behind * scale

        for side in range(2 * axis, 2 * axis + 2):
            wall, last = stencil.wall_starts[side], stencil.wall_starts[side + 1]
            stop, slopes = last, pointer_to(scratch.rows, SLOPES + side)
            while wall < stop:  # bisection
                middle = (wall + stop) >> 1
                wall, stop = (middle + 1, stop) if stencil.wall_nodes[middle] < first else (wall, middle)
            scratch.walls[side, 0] = wall
            while wall < last and stencil.wall_nodes[wall] < first + count:
                place = stencil.wall_nodes[wall] - first
                outward = stencil.wall_slopes[wall] - stencil.wall_conductances[wall] * here[place]
                slopes[place], wall = -outward if side % 2 else outward, wall + 1
            scratch.walls[side, 1] = wall
    return True


def make_scratch(stencil: Stencil, typicals: Floats | None, precision: DTypeLike = float) -> Scratch:
    scratch = Scratch.allocate(len(stencil.shape), precision)
    examples = (np.zeros(0), stencil, stencil.free, typicals, stencil.shape, 0, 0, scratch)
    return scratch._replace(take_slopes=address_of(take_slopes, examples))

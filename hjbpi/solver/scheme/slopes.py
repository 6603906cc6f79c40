"""The one-sided slopes D⁺V and D⁻V along an axis: first order, or up to fifth order with a limiter."""

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.runtime.jit import fused_kernel, inline_kernel, like, use_widest_vectors
from hjbpi.runtime.late_binding import address_of
from hjbpi.solver.scheme.neighbours import REACH, Neighbours, neighbours
from hjbpi.solver.scheme.stencil import (
    NARROW,
    ROUGH_AHEAD,
    ROUGH_BEHIND,
    WALL_AHEAD,
    WALL_BEHIND,
    Stencil,
    has,
    walls_between,
)

# A limiter of second differences alone switches at every inflection, which stalls the iteration.
# Allowing this share of the first difference keeps it idle wherever V is resolved.
LIMITER_ALLOWANCE = 0.1
# A bend may be a multiple of the next second difference. With Koren's, a kinked valley of V seems flatter
# than it is, and circling in it can gain more than it costs. But the smaller one smears the foot of a jump.
GROWTH, KORENS_GROWTH = 4 / 3, 2.0
# So where V is convex and steeper than is typical, this share of the excess is added, up to Koren's.
STEEP_ALLOWANCE = 0.3
# The fifth-order term fades out as the fourth differences near this multiple of the first.
UNRESOLVED = 0.6

Pair = tuple[float, float]
Triple = tuple[float, float, float]


@inline_kernel
def larger(number: float, other: float) -> float:
    """One instruction, unlike `max`. If either is NaN it gives the second."""
    return number if number > other else other


@inline_kernel
def smaller(number: float, other: float) -> float:
    return number if number < other else other


@inline_kernel
def clipped(number: float, limit: float) -> float:
    return larger(-limit, smaller(limit, number))


@inline_kernel
def curvature_limit(here: float, there: float, first_difference: float, further: float) -> float:
    """Bounds the curvature at kinks, given the second differences at a node and its neighbour.

    It never leans further downwind than a central difference, as Koren's limit does: that is unstable, and
    moves a jump of V. `further` is a `steep_allowance`, or zero.
    """
    zero, grown = like(here, 0), like(here, GROWTH) * there + further
    shared = larger(larger(smaller(here, grown), -larger(here, grown)), zero)  # their minmod, in size
    return shared + like(here, LIMITER_ALLOWANCE) * abs(first_difference)


@inline_kernel
def steep_allowance(there: float, first_difference: float, typical_rise: float) -> float:
    excess = like(there, STEEP_ALLOWANCE) * (abs(first_difference) - typical_rise)
    return larger(smaller(excess, like(there, KORENS_GROWTH - GROWTH) * there), like(there, 0))


@inline_kernel
def _limited(bend: float, here: float, there: float, first_difference: float, typical_rise: float) -> float:
    further = steep_allowance(there, first_difference, typical_rise)
    return clipped(bend, curvature_limit(here, there, first_difference, further))


@inline_kernel
def limited_curvature(here: float, there: float, first_difference: float) -> float:
    """The third-order mean of those second differences, limited."""
    return clipped((2 * here + there) * (1 / 3), curvature_limit(here, there, first_difference, 0.0))


@inline_kernel
def rises_round(here: float, near: Neighbours, lane: int, unit: float) -> tuple[float, ...]:
    """The first differences over six cells, in the order of `near`, and in the precision of the unit."""
    behind, ahead, behind_2, ahead_2, behind_3, ahead_3 = near
    return (
        unit * like(unit, here - behind[lane]),
        unit * like(unit, ahead[lane] - here),
        unit * like(unit, behind[lane] - behind_2[lane]),
        unit * like(unit, ahead_2[lane] - ahead[lane]),
        unit * like(unit, behind_2[lane] - behind_3[lane]),
        unit * like(unit, ahead_3[lane] - ahead_2[lane]),
    )


@inline_kernel
def differences(rises: tuple[float, ...]) -> tuple[Pair, Triple, Triple]:
    """The first differences ahead and behind; then the second and the fourth, here, ahead and behind."""
    rise_behind, rise_ahead, rise_behind_2, rise_ahead_2, rise_behind_3, rise_ahead_3 = rises
    curve = rise_ahead - rise_behind
    curve_ahead, curve_behind = rise_ahead_2 - rise_ahead, rise_behind - rise_behind_2
    third_ahead, third_behind = curve_ahead - curve, curve_behind - curve
    fourth = third_ahead + third_behind
    fourth_ahead = rise_ahead_3 - rise_ahead_2 - curve_ahead - third_ahead
    fourth_behind = rise_behind_2 - rise_behind_3 - curve_behind - third_behind
    return (
        (rise_ahead, rise_behind),
        (curve, curve_ahead, curve_behind),
        (fourth, fourth_ahead, fourth_behind),
    )


@inline_kernel
def smoothness(rises: Pair, fourths: Triple, is_wide: bool) -> Triple:
    """The weight of the fifth-order term; then the ratio that sets it, and that ratio's denominator."""
    rough = fourths[0] * fourths[0] + fourths[1] * fourths[1] + fourths[2] * fourths[2]
    room = like(rough, UNRESOLVED * UNRESOLVED) * (rises[0] * rises[0] + rises[1] * rises[1])
    share = rough / room
    return like(rough, 1) - share * share if is_wide & (rough < room) else like(rough, 0), share, room


@inline_kernel
def sound_curves(code: int, curve: float, ahead: float, behind: float) -> tuple[float, float, float]:
    """The second differences at a node and its neighbours. Beside a wall or exit, a sound one stands in."""
    zero = like(curve, 0)
    if has(code, WALL_AHEAD):
        curve = zero if has(code, ROUGH_BEHIND) else behind
    if has(code, WALL_BEHIND):
        curve = zero if has(code, ROUGH_AHEAD) else ahead
    # The other side's is preferred to the node's own, which the limiter could not check for a jump.
    has_ahead, has_behind = not has(code, ROUGH_AHEAD | WALL_AHEAD), not has(code, ROUGH_BEHIND | WALL_BEHIND)
    ahead = ahead if has_ahead else behind if has_behind else zero
    return curve, ahead, behind if has_behind else ahead


@inline_kernel
def unlimited_bend(
    curve: float, next_curve: float, smooth: float, fourth: float, next_fourth: float
) -> float:
    """Half of this, taken from the first difference, makes it third order, or fifth if `smooth` is 1."""
    shared = curve * like(curve, 2 / 3) - smooth * fourth * like(curve, 1 / 10)
    return shared + next_curve * like(curve, 1 / 3) - smooth * like(curve, 1 / 15) * next_fourth


@fused_kernel
def one_sided_slopes(
    value: Floats,
    stencil: Stencil,
    blend: Mask,
    axis: int,
    first: int,
    forward: Floats,
    backward: Floats,
    spare: Floats,
) -> None:
    """Slopes at the len(forward) nodes from `first`. `blend` marks high order; empty, it marks none."""
    use_widest_vectors()
    count, end = len(forward), first + len(forward)
    near = neighbours(value, stencil, axis, first, count, REACH if len(blend) else 1, spare)
    here, codes, orders = value[first:end], stencil.codes[axis, first:end], blend[first:end]
    inverse_spacing, typical_rise = 1 / stencil.spacing[axis], stencil.typical_rises[axis]

    if len(blend) == 0:
        behind, ahead = near[0], near[1]
        for lane in range(count):
            forward[lane] = (ahead[lane] - here[lane]) * inverse_spacing
            backward[lane] = (here[lane] - behind[lane]) * inverse_spacing
    else:
        for lane in range(count):
            code, is_high = codes[lane], orders[lane]
            rises, curves, fourths = differences(rises_round(here[lane], near, lane, 1.0))
            (rise_ahead, rise_behind), (fourth, fourth_ahead, fourth_behind) = rises, fourths
            smooth = smoothness(rises, fourths, (code & NARROW == 0) & is_high)[0]
            curve, curve_ahead, curve_behind = sound_curves(code, *curves)
            bend_ahead = unlimited_bend(curve, curve_ahead, smooth, fourth, fourth_ahead)
            bend_behind = unlimited_bend(curve, curve_behind, smooth, fourth, fourth_behind)
            half = 0.5 if is_high else 0.0
            rise_ahead -= half * _limited(bend_ahead, curve, curve_ahead, rise_ahead, typical_rise)
            rise_behind += half * _limited(bend_behind, curve, curve_behind, rise_behind, typical_rise)
            forward[lane] = rise_ahead * inverse_spacing
            backward[lane] = rise_behind * inverse_spacing

    for side, slopes, direction in ((2 * axis, forward, 1.0), (2 * axis + 1, backward, -1.0)):
        for wall in range(*walls_between(stencil, side, first, end)):
            lane = stencil.wall_nodes[wall] - first
            slope = stencil.wall_slopes[wall] - stencil.wall_conductances[wall] * here[lane]
            slopes[lane] = direction * slope


def slopes_address(stencil: Stencil) -> int:
    """Of `one_sided_slopes`, which is slow to compile, and so is shared by its callers."""
    row = np.zeros(0)
    return address_of(one_sided_slopes, (row, stencil, stencil.free, 0, 0, row, row, np.zeros((0, 0))))

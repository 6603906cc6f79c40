"""The one-sided slopes D⁺V and D⁻V along an axis: first order, or up to fifth order with a limiter."""

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.runtime.jit import fused_kernel, inline_kernel, kernel, use_widest_vectors
from hjbpi.solver.scheme.stencil import NARROW, ROUGH_AHEAD, ROUGH_BEHIND, WALL_AHEAD, WALL_BEHIND, Stencil

# A limiter of second differences alone switches at every inflection, which stalls the iteration.
# Allowing this share of the first difference keeps it idle wherever V is resolved.
LIMITER_ALLOWANCE = 0.1
# The fifth-order term fades out as the fourth differences near this multiple of the first.
UNRESOLVED = 0.6

FULL_BLEND = 16  # a node's blend runs from 0 (first order) to this (high order)
FULLY_SMOOTH = 255  # the weight 1, stored in a byte
REACH = 3  # nodes to either side


@inline_kernel
def curvature_limit(here: float, there: float, first_difference: float) -> float:
    """Bounds the curvature at kinks, given the second differences at a node and its neighbour.

    It never leans further downwind than a central difference, as Koren's limit does: that is unstable.
    """
    shared = min(abs(here), 2 * abs(there)) if here * there > 0 else 0.0
    return shared + LIMITER_ALLOWANCE * abs(first_difference)


@inline_kernel
def limited_curvature(here: float, there: float, first_difference: float) -> float:
    """The third-order mean of those second differences, limited."""
    limit = curvature_limit(here, there, first_difference)
    return max(-limit, min(limit, (2 * here + there) * (1 / 3)))


@kernel
def _gather(value: Floats, stencil: Stencil, axis: int, steps: int, first: int, out: Floats) -> None:
    """V at `steps` nodes along the axis, wrapped round. Off a non-periodic axis any number will do."""
    stride = stencil.strides[axis]
    period = stride * stencil.shape[axis] if stencil.periodic[axis] else len(value)
    place, target, done = first % period, (first + steps * stride) % period, 0
    while done < len(out):
        count = min(len(out) - done, period - max(place, target))
        source, destination = np.uint64(first + done - place + target), np.uint64(done)
        for lane in range(np.uint64(count)):
            out[destination + lane] = value[source + lane]
        done, place, target = done + count, place + count, target + count
        place, target = place if place < period else 0, target if target < period else 0


@fused_kernel
def one_sided_slopes(
    value: Floats,
    stencil: Stencil,
    blend: Integers,
    axis: int,
    first: int,
    forward: Floats,
    backward: Floats,
    smoothness: Integers,
    spare: Floats,
) -> None:
    """Slopes at the len(forward) nodes from `first`. An empty `blend` means first order everywhere.

    Otherwise `smoothness` receives the weight of the fifth-order term, or zero where the limiter acts.
    """
    use_widest_vectors()
    count, stride, reach = len(forward), stencil.strides[axis], REACH if len(blend) else 1
    end = first + count
    if stencil.periodic[axis] or first < reach * stride or end + reach * stride > len(value):
        for steps in range(1, reach + 1):
            _gather(value, stencil, axis, -steps, first, spare[2 * steps - 2, :count])
            _gather(value, stencil, axis, steps, first, spare[2 * steps - 1, :count])
        behind, ahead, behind_2, ahead_2 = spare[0], spare[1], spare[2], spare[3]
        behind_3, ahead_3 = spare[4], spare[5]
    else:
        behind, ahead = value[first - stride :], value[first + stride :]
        behind_2, ahead_2 = value[first - 2 * stride :], value[first + 2 * stride :]
        behind_3, ahead_3 = value[first - 3 * stride :], value[first + 3 * stride :]
    here, codes, weights = value[first:end], stencil.codes[axis, first:end], blend[first:end]
    inverse_spacing = 1 / stencil.spacing[axis]

    if len(blend) == 0:
        for lane in range(count):
            forward[lane] = (ahead[lane] - here[lane]) * inverse_spacing
            backward[lane] = (here[lane] - behind[lane]) * inverse_spacing
    else:
        for lane in range(count):
            code, weight = codes[lane], weights[lane]
            rise_ahead, rise_behind = ahead[lane] - here[lane], here[lane] - behind[lane]
            rise_ahead_2, rise_behind_2 = ahead_2[lane] - ahead[lane], behind[lane] - behind_2[lane]
            curve = rise_ahead - rise_behind
            curve_ahead, curve_behind = rise_ahead_2 - rise_ahead, rise_behind - rise_behind_2

            fourth = curve_ahead + curve_behind - 2 * curve
            fourth_ahead = (ahead_3[lane] - ahead_2[lane] - rise_ahead_2) + curve - 2 * curve_ahead
            fourth_behind = (rise_behind_2 - behind_2[lane] + behind_3[lane]) + curve - 2 * curve_behind
            rough = fourth * fourth + fourth_ahead * fourth_ahead + fourth_behind * fourth_behind
            room = UNRESOLVED**2 * (rise_ahead * rise_ahead + rise_behind * rise_behind)
            is_wide = (code & NARROW == 0) & (weight == FULL_BLEND) & (rough < room)
            smooth = 1 - (rough / room) ** 2 if is_wide else 0.0

            # Beside a wall or an exit, a sound second difference stands in.
            if code & WALL_AHEAD:
                curve = 0.0 if code & ROUGH_BEHIND else curve_behind
            if code & WALL_BEHIND:
                curve = 0.0 if code & ROUGH_AHEAD else curve_ahead
            # The other side's is preferred to the node's own, which the limiter could not check for a jump.
            has_ahead = not code & (ROUGH_AHEAD | WALL_AHEAD)
            has_behind = not code & (ROUGH_BEHIND | WALL_BEHIND)
            curve_ahead = curve_ahead if has_ahead else curve_behind if has_behind else 0.0
            curve_behind = curve_behind if has_behind else curve_ahead

            shared = curve * (2 / 3) - smooth * fourth * (1 / 10)
            bend_ahead = shared + curve_ahead * (1 / 3) - smooth * (1 / 15) * fourth_ahead
            bend_behind = shared + curve_behind * (1 / 3) - smooth * (1 / 15) * fourth_behind
            limit_ahead = curvature_limit(curve, curve_ahead, rise_ahead)
            limit_behind = curvature_limit(curve, curve_behind, rise_behind)
            half = weight * (0.5 / FULL_BLEND)
            rise_ahead -= half * max(-limit_ahead, min(limit_ahead, bend_ahead))
            rise_behind += half * max(-limit_behind, min(limit_behind, bend_behind))
            forward[lane] = rise_ahead * inverse_spacing
            backward[lane] = rise_behind * inverse_spacing
            is_unlimited = (abs(bend_ahead) <= limit_ahead) & (abs(bend_behind) <= limit_behind)
            smoothness[lane] = np.int32(smooth * FULLY_SMOOTH if is_unlimited else 0.0)

    _apply_walls(stencil, 2 * axis, first, forward)
    _apply_walls(stencil, 2 * axis + 1, first, backward)


@kernel
def _apply_walls(stencil: Stencil, side: int, first: int, slopes: Floats) -> None:
    wall, end = stencil.wall_starts[side], stencil.wall_starts[side + 1]
    upper = end
    while wall < upper:  # bisect for the first wall of this block
        middle = (wall + upper) // 2
        if stencil.wall_nodes[middle] < first:
            wall = middle + 1
        else:
            upper = middle
    while wall < end and stencil.wall_nodes[wall] < first + len(slopes):
        slopes[np.uint64(stencil.wall_nodes[wall] - first)] = stencil.wall_slopes[wall]
        wall += 1

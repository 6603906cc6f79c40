"""The one-sided slopes D⁺V and D⁻V along an axis: first order, or third order with a limiter."""

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.jit import inline_kernel, kernel
from hjbpi.solver.stencil import ROUGH_AHEAD, ROUGH_BEHIND, WALL_AHEAD, WALL_BEHIND, Stencil

# A limiter of second differences alone switches at every inflection, which stalls the iteration.
# Allowing this share of the first difference keeps it idle wherever V is resolved.
LIMITER_ALLOWANCE = 0.1

FULL_BLEND = 16  # a node's blend runs from 0 (first order) to this (third order)


@inline_kernel
def limited_curvature(here: float, there: float, first_difference: float) -> float:
    """The third-order mean of the second differences at a node and its neighbour, limited at kinks.

    The limit never leans further downwind than a central difference, as Koren's does: that is unstable.
    """
    shared = min(abs(here), 2 * abs(there)) if here * there > 0 else 0.0
    limit = shared + LIMITER_ALLOWANCE * abs(first_difference)
    return max(-limit, min(limit, (2 * here + there) * (1 / 3)))


@kernel
def _gather(value: Floats, stencil: Stencil, axis: int, steps: int, first: int, out: Floats) -> None:
    """V at `steps` nodes along the axis, wrapped round. Off a non-periodic axis any number will do."""
    stride, points = stencil.strides[axis], stencil.shape[axis]
    rest, within = divmod(first, stride)
    position = rest % points
    for lane in range(len(out)):
        target = position + steps
        target += points if target < 0 else -points if target >= points else 0
        out[lane] = value[first + lane + (target - position) * stride]
        within += 1
        if within == stride:
            within = 0
            position = position + 1 if position + 1 < points else 0


@kernel
def one_sided_slopes(
    value: Floats,
    stencil: Stencil,
    blend: Integers,
    axis: int,
    first: int,
    forward: Floats,
    backward: Floats,
    spare: Floats,
) -> None:
    """Slopes at the len(forward) nodes from `first`. An empty `blend` means first order everywhere."""
    count, stride = len(forward), stencil.strides[axis]
    end = first + count
    if stencil.periodic[axis] or first < 2 * stride or end + 2 * stride > len(value):
        far_behind, behind, ahead, far_ahead = spare[0], spare[1], spare[2], spare[3]
        for row, steps in enumerate((-2, -1, 1, 2)):
            if len(blend) or abs(steps) == 1:
                _gather(value, stencil, axis, steps, first, spare[row, :count])
    else:
        far_behind, behind = value[first - 2 * stride :], value[first - stride :]
        ahead, far_ahead = value[first + stride :], value[first + 2 * stride :]
    here, codes, weights = value[first:end], stencil.codes[axis, first:end], blend[first:end]
    inverse_spacing = 1 / stencil.spacing[axis]

    if len(blend) == 0:
        for lane in range(count):
            forward[lane] = (ahead[lane] - here[lane]) * inverse_spacing
            backward[lane] = (here[lane] - behind[lane]) * inverse_spacing
    else:
        for lane in range(count):
            code = codes[lane]
            rise_ahead, rise_behind = ahead[lane] - here[lane], here[lane] - behind[lane]
            curve = rise_ahead - rise_behind
            curve_ahead = far_ahead[lane] - ahead[lane] - rise_ahead
            curve_behind = rise_behind - (behind[lane] - far_behind[lane])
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
            half = weights[lane] * (0.5 / FULL_BLEND)
            rise_ahead -= half * limited_curvature(curve, curve_ahead, rise_ahead)
            rise_behind += half * limited_curvature(curve, curve_behind, rise_behind)
            forward[lane] = rise_ahead * inverse_spacing
            backward[lane] = rise_behind * inverse_spacing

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

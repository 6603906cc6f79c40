"""Sums the discrete HJB equation on a block of nodes, once the drift and the running cost are known."""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.runtime.jit import fused_kernel, inline_kernel, kernel, use_widest_vectors
from hjbpi.runtime.late_binding import call_address
from hjbpi.solver.scheme.block import ABSORPTION, COST_SIZE, TOTAL, TOTAL_RATE, Scratch
from hjbpi.solver.scheme.diffusion import Diffusion
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.scheme.stencil import WALL_AHEAD, WALL_BEHIND, Stencil, walls_between

# Storing V rounds it, which leaves a residual of about this times V times the rates. That much is
# forgiven, but never more than a small share of the running cost, lest a huge V pass as converged.
VALUE_ROUNDING, MOST_FORGIVEN = 1e-15, 1e-4
PENALTY = 1e4  # a node that is held at the lower bound absorbs this much faster than it moves


class Terms(NamedTuple):
    weight: Floats  # R
    discount: float
    extra_cost: float  # added to the running cost
    cost_floor: float  # keeps the relative residual finite where the running cost vanishes
    least_value: float = -np.inf  # a known lower bound of V, at which a negative residual counts as zero


@inline_kernel
def magnitude_bits(number: float) -> np.int64:
    """Orders as |number| does, with NaN on top. A maximum over these vectorises, and keeps a NaN."""
    return np.float64(abs(number)).view(np.int64)


@inline_kernel
def upwinded(drift: float, forward: float, backward: float) -> float:
    return drift * (forward if drift > 0 else backward)


@kernel
def take_slopes(
    value: Floats, stencil: Stencil, blend: Mask, axes: Integers, first: int, count: int, scratch: Scratch
) -> None:
    """Fill `scratch.forward` and `scratch.backward` along these axes. A minimiser needs no more of V."""
    for axis in axes:
        ahead, behind = scratch.forward[axis, :count], scratch.backward[axis, :count]
        call_address(scratch.slopes, (value, stencil, blend, axis, first, ahead, behind, scratch.spare))


@fused_kernel
def add_transport(
    stencil: Stencil, axis: int, drift: Floats, first: int, count: int, policy: Policy, scratch: Scratch
) -> None:
    """Add one axis's drift times its upwind slope to the row TOTAL. Call it for each axis, in order."""
    use_widest_vectors()
    total, total_rate, absorption = scratch.spare[TOTAL], scratch.spare[TOTAL_RATE], scratch.spare[ABSORPTION]
    forward, backward, free = scratch.forward[axis], scratch.backward[axis], stencil.free[first:]
    codes, rates = stencil.codes[axis, first:], policy.rates[axis, first:]
    inverse_spacing = 1 / stencil.spacing[axis]
    for lane in range(count if axis == 0 else 0):
        total_rate[lane] = absorption[lane] = 0.0
    for lane in range(count):
        speed = drift[lane]
        total[lane] += upwinded(speed, forward[lane], backward[lane])
        moves = free[lane] & (codes[lane] & (WALL_AHEAD if speed > 0 else WALL_BEHIND) == 0)
        rate = speed * inverse_spacing if moves else 0.0
        rates[lane] = rate
        total_rate[lane] += abs(rate)
    for side in range(2 * axis, 2 * axis + 2):
        for wall in range(*walls_between(stencil, side, first, first + count)):
            lane = stencil.wall_nodes[wall] - first
            rate = max(drift[lane] * stencil.wall_conductances[wall] * (1 - 2 * (side % 2)), 0.0)
            absorption[lane] += rate
            total_rate[lane] += rate


@fused_kernel
def finish_residual(
    value: Floats,
    stencil: Stencil,
    diffusion: Diffusion,
    terms: Terms,
    first: int,
    count: int,
    policy: Policy,
    scratch: Scratch,
) -> np.int64:
    """Add the diffusion and the discount. Returns the `magnitude_bits` of the largest relative residual."""
    use_widest_vectors()
    total, size, total_rate = scratch.spare[TOTAL], scratch.spare[COST_SIZE], scratch.spare[TOTAL_RATE]
    here, free = value[first:], stencil.free[first:]
    if len(diffusion.source):
        for lane in range(count):
            spread, rate = diffusion.source[first + lane], 0.0
            for link in range(diffusion.starts[first + lane], diffusion.starts[first + lane + 1]):
                spread += diffusion.rates[link] * (value[np.uint64(diffusion.targets[link])] - here[lane])
                rate += abs(diffusion.rates[link])
            total[lane] += spread
            total_rate[lane] += rate
    residuals, relatives = policy.residual[first:], policy.relative[first:]
    inverse_sizes, absorptions = policy.inverse_size[first:], policy.absorption[first:]
    absorption = scratch.spare[ABSORPTION]
    worst = np.int64(0)
    for lane in range(count):
        residual, diagonal = total[lane] - terms.discount * here[lane], total_rate[lane] + terms.discount
        to_bound = (terms.least_value - here[lane]) * diagonal
        is_held = free[lane] & (to_bound > residual)
        residual = to_bound if is_held else residual if free[lane] else 0.0
        inverse_size = 1 / (size[lane] + terms.discount * abs(here[lane]))
        forgiven = min(VALUE_ROUNDING * abs(here[lane]) * total_rate[lane] * inverse_size, MOST_FORGIVEN)
        relative = residual * inverse_size
        relative -= max(-forgiven, min(forgiven, relative))
        residuals[lane], relatives[lane] = residual * (PENALTY if is_held else 1.0), relative
        inverse_sizes[lane] = inverse_size * (1 / PENALTY if is_held else 1.0)
        absorptions[lane] = PENALTY * diagonal if is_held else absorption[lane]
        worst = max(worst, magnitude_bits(relative))
    return worst

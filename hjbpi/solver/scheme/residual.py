"""The terms of the discrete HJB equation on a block of nodes, given the drift and the running cost."""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.runtime.intrinsics import Pointer, pointer_to, select
from hjbpi.runtime.jit import inline_kernel
from hjbpi.runtime.lanes import larger, like, magnitude_bits, smaller
from hjbpi.solver.scheme.block import ABSORPTION, COST_SIZE, SLOPES, TOTAL, TOTAL_RATE, Scratch
from hjbpi.solver.scheme.diffusion import Diffusion
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.scheme.stencil import Stencil

# Storing V rounds it, which leaves a residual of about this times V times the rates. That much is
# forgiven, but never more than a small share of the running cost, lest a huge V pass as converged.
VALUE_ROUNDING, MOST_FORGIVEN = 1e-15, 1e-4
PENALTY = 1e4  # a node that is held at the lower bound absorbs this much faster than it moves


class Terms(NamedTuple):
    discount: float
    extra_cost: float  # added to the running cost
    cost_floor: float  # keeps the relative residual finite where the running cost vanishes
    least_value: float = -np.inf  # a known lower bound of V, at which a negative residual counts as zero
    discounts: Floats = np.zeros(0)  # [node]: added to the discount, if that varies


class Scheme(NamedTuple):
    """All that the kernels need of a `DiscreteEquation`, beside each player's coefficients."""

    stencil: Stencil
    high_order: Mask
    axes: Integers  # those along which anything drifts
    diffusion: Diffusion
    terms: Terms


@inline_kernel
def upwinded(drift: float, forward: float, backward: float) -> float:
    return drift * (forward if drift > 0 else backward)


@inline_kernel
def add_transport(drift: Pointer, axis: int, count: int, rows: Floats) -> None:
    """Add one axis's drift times its upwind slope to the row TOTAL."""
    total = pointer_to(rows, TOTAL)
    forward, backward = pointer_to(rows, SLOPES + 2 * axis), pointer_to(rows, SLOPES + 2 * axis + 1)
    for lane in range(count):
        total[lane] += upwinded(drift[lane], forward[lane], backward[lane])


@inline_kernel
def store_rates(
    stencil: Stencil, axis: int, drift: Pointer, rates: Pointer, first: int, count: int, scratch: Scratch
) -> None:
    """The chain's rates along one axis: bₖ/hₖ, or zero into a wall. An exit's rim absorbs instead."""
    rows, per_length, zero = scratch.rows, like(drift[0], 1 / stencil.spacing[axis]), like(drift[0], 0)
    total_rate, free = pointer_to(rows, TOTAL_RATE), pointer_to(stencil.free, first)
    for lane in range(count):
        rates[lane] = select(free[lane] != 0, drift[lane] * per_length, zero)
    nodes, conductances = pointer_to(stencil.wall_nodes, 0), pointer_to(stencil.wall_conductances, 0)
    for side in range(2 * axis, 2 * axis + 2):
        for wall in range(scratch.walls[side, 0], scratch.walls[side, 1]):
            lane = nodes[wall] - first
            outward = -drift[lane] if side % 2 else drift[lane]
            if outward > 0:
                rates[lane] = 0.0
                rows[ABSORPTION, lane] += outward * conductances[wall]
                total_rate[lane] += outward * conductances[wall]
    for lane in range(count):
        total_rate[lane] += abs(rates[lane])


@inline_kernel
def add_noise_and_discount(
    value: Pointer, diffusion: Diffusion, terms: Terms, first: int, count: int, scratch: Scratch
) -> None:
    rows = scratch.rows
    total, total_rate, here = (
        pointer_to(scratch.hamiltonian, 0),
        pointer_to(rows, TOTAL_RATE),
        pointer_to(value, first),
    )
    starts, source = pointer_to(diffusion.starts, first), pointer_to(diffusion.source, first)
    targets, rates = pointer_to(diffusion.targets, 0), pointer_to(diffusion.rates, 0)
    for lane in range(count if len(diffusion.source) else 0):
        spread, rate = source[lane], 0.0
        for link in range(starts[lane], starts[lane + 1]):
            spread += rates[link] * (value[targets[link]] - here[lane])
            rate += abs(rates[link])
        total[lane] += spread
        total_rate[lane] += rate
    discounts, absorption = pointer_to(terms.discounts, first), pointer_to(rows, ABSORPTION)
    for lane in range(count if len(terms.discounts) else 0):
        total[lane] -= discounts[lane] * here[lane]
        absorption[lane] += discounts[lane]


@inline_kernel
def store_residual(
    here: Pointer, free: Pointer, terms: Terms, policy: Policy, first: int, count: int, scratch: Scratch
) -> np.int64:
    """Of Hamiltonian - λV, into the policy. Returns the `magnitude_bits` of the largest relative one."""
    rows = scratch.rows
    total, size = pointer_to(scratch.hamiltonian, 0), pointer_to(rows, COST_SIZE)
    total_rate, absorption = pointer_to(rows, TOTAL_RATE), pointer_to(rows, ABSORPTION)
    residuals, relatives = pointer_to(policy.residual, first), pointer_to(policy.relative, first)
    inverse_sizes, absorptions = pointer_to(policy.inverse_size, first), pointer_to(policy.absorption, first)
    worst = np.int64(0)
    for lane in range(count):
        residual, diagonal = total[lane] - terms.discount * here[lane], total_rate[lane] + terms.discount
        to_bound = (terms.least_value - here[lane]) * diagonal
        is_held = (free[lane] != 0) & (to_bound > residual)
        residual = to_bound if is_held else residual if free[lane] else 0.0
        inverse_size = 1 / (size[lane] + terms.discount * abs(here[lane]))
        forgiven = smaller(VALUE_ROUNDING * abs(here[lane]) * total_rate[lane] * inverse_size, MOST_FORGIVEN)
        relative = residual * inverse_size
        relative -= larger(-forgiven, smaller(forgiven, relative))
        residuals[lane], relatives[lane] = residual * (PENALTY if is_held else 1.0), relative
        inverse_sizes[lane] = inverse_size * (1 / PENALTY if is_held else 1.0)
        absorptions[lane] = PENALTY * diagonal if is_held else absorption[lane] if free[lane] else 0.0
        worst = max(worst, magnitude_bits(relative))
    return worst

"""Policy improvement: one fused pass that updates the control, the residual and the upwind rates."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.runtime.jit import fused_kernel, inline_kernel, kernel, use_widest_vectors
from hjbpi.solver.improvement.coupled import CoupledControls, minimise_jointly
from hjbpi.solver.improvement.separate import SeparateControls, add_drift, minimise_separately, upwinded
from hjbpi.solver.scheme.coefficients import Coefficients, unfold, unfold_constants
from hjbpi.solver.scheme.diffusion import Diffusion
from hjbpi.solver.scheme.slopes import one_sided_slopes
from hjbpi.solver.scheme.stencil import WALL_AHEAD, WALL_BEHIND, Stencil

BLOCK = 512  # nodes at a time, so that the scratch arrays stay in the fastest caches
LINE = 8  # numbers in a cache line

# Storing V rounds it, which leaves a residual of about this times V times the rates. That much is
# forgiven, but never more than a small share of the running cost, lest a huge V pass as converged.
VALUE_ROUNDING, MOST_FORGIVEN = 1e-15, 1e-4


class Policy(NamedTuple):
    """A control at each node, the Markov chain that it drives, and how far V is from its value."""

    control: Floats  # [control, node]
    rates: Floats  # [axis, node]: bₖ/hₖ, or zero into a wall
    residual: Floats  # [node]: Hamiltonian + diffusion - λV
    relative: Floats  # [node]: the residual over the size of the running cost
    doubt: Floats  # [node]: from 0 to 1, as the residual nears the Hamiltonian's largest term
    smoothness: Integers  # [axis, node]: see `one_sided_slopes`

    @classmethod
    def allocate(cls, controls: int, dimension: int, nodes: int) -> "Policy":
        """Single precision is enough for all that only steers a correction to V."""
        control = np.empty((controls, nodes))
        rates = np.empty((dimension, nodes), np.float32)
        residual, relative, doubt = np.empty((3, nodes), np.float32)
        return cls(control, rates, residual, relative, doubt, np.zeros((dimension, nodes), np.uint8))


class Terms(NamedTuple):
    weight: Floats  # R
    discount: float
    extra_cost: float  # added to the running cost
    cost_floor: float  # keeps the relative residual finite where the running cost vanishes
    least_value: float = -np.inf  # a known lower bound of V, at which a negative residual counts as zero


class Scratch(NamedTuple):
    fields: Floats
    forward: Floats
    backward: Floats
    control: Floats
    spare: Floats
    position: Integers

    @classmethod
    def allocate(cls, coefficients: Coefficients) -> "Scratch":
        fields, dimension = coefficients.strides.shape
        ends = list(accumulate((0, fields, dimension, dimension, len(coefficients.entry_starts) - 1, 7)))
        # Rows start on a cache line, which no vector then straddles. A line of padding keeps them from
        # competing for the same cache sets.
        memory = np.zeros(ends[-1] * (BLOCK + LINE) + LINE)
        skipped = -(memory.ctypes.data // memory.itemsize) % LINE
        rows = memory[skipped : skipped - LINE].reshape(ends[-1], BLOCK + LINE)
        tables = [rows[begin:end] for begin, end in pairwise(ends)]
        return cls(tables[0], tables[1], tables[2], tables[3], tables[4], np.zeros(dimension, np.int64))


@inline_kernel
def magnitude_bits(number: float) -> np.int64:
    """Orders as |number| does, with NaN on top. A maximum over these vectorises, and keeps a NaN."""
    return np.float64(abs(number)).view(np.int64)


@kernel
def improve_nodes(
    value: Floats,
    stencil: Stencil,
    blend: Integers,
    coefficients: Coefficients,
    diffusion: Diffusion,
    terms: Terms,
    separate: SeparateControls | None,
    coupled: CoupledControls | None,
    minimise: bool,
    policy: Policy,
    scratch: Scratch,
    begin: int,
    end: int,
) -> tuple[float, float]:
    """Update `policy` at nodes begin..end; returns the largest relative residual and change of control.

    Of `separate` and `coupled` one is None, and Numba compiles only the minimiser for the other.
    """
    use_widest_vectors()
    fields, forward, backward, spare = scratch.fields, scratch.forward, scratch.backward, scratch.spare
    unfold_constants(coefficients, fields)
    worst = change = np.int64(0)
    for first in range(begin, end, BLOCK):
        count = min(BLOCK, end - first)
        free = stencil.free[first:]
        unfold(coefficients, stencil.shape, first, count, scratch.position, fields)
        for axis in range(len(forward)):
            ahead, behind = forward[axis, :count], backward[axis, :count]
            smoothness = policy.smoothness[axis, first:]
            one_sided_slopes(value, stencil, blend, axis, first, ahead, behind, smoothness, spare)
        for control in range(len(policy.control)):
            stored, new = policy.control[control, first:], scratch.control[control]
            for lane in range(count):
                new[lane] = stored[lane]
        if minimise:
            if separate is not None:
                minimise_separately(
                    separate, coefficients, fields, forward, backward, count, scratch.control, spare
                )
            if coupled is not None:
                minimise_jointly(
                    coupled, coefficients, fields, forward, backward, free[:count], scratch.control
                )
            for control in range(len(policy.control)):
                stored, new = policy.control[control, first:], scratch.control[control]
                for lane in range(count):
                    old, better = stored[lane], new[lane]
                    better = better if free[lane] else old
                    change = max(change, magnitude_bits(better - old))
                    stored[lane] = better
        _running_cost(terms, count, scratch)
        _transport(stencil, coefficients, first, count, policy, scratch)
        worst = max(worst, _residual(value, stencil, diffusion, terms, first, count, policy, scratch))
    return np.int64(worst).view(np.float64), np.int64(change).view(np.float64)


# The three steps below hand on their sums in these rows of `scratch.spare`.
_TOTAL, _COST_SIZE, _TOTAL_RATE, _CONTROL_SIZE, _PUSH, _PUSH_SIZE, _LARGEST = range(7)


@fused_kernel
def _running_cost(terms: Terms, count: int, scratch: Scratch) -> None:
    use_widest_vectors()
    total, size, control_size = scratch.spare[_TOTAL], scratch.spare[_COST_SIZE], scratch.spare[_CONTROL_SIZE]
    total_rate, largest, state_cost = scratch.spare[_TOTAL_RATE], scratch.spare[_LARGEST], scratch.fields[0]
    for lane in range(count):
        total[lane] = state_cost[lane] + terms.extra_cost
        size[lane] = abs(state_cost[lane]) + (terms.extra_cost + terms.cost_floor)
        total_rate[lane] = control_size[lane] = largest[lane] = 0.0
    for control in range(len(scratch.control)):
        own, linear = scratch.control[control], scratch.fields[1 + len(scratch.forward) + control]
        weight = terms.weight[control, control]
        for lane in range(count):
            cost = (linear[lane] + weight * own[lane]) * own[lane]
            total[lane] += cost
            size[lane] += abs(cost)
            control_size[lane] += abs(own[lane])
        for other in range(control):
            weight, partner = 2 * terms.weight[control, other], scratch.control[other]
            for lane in range(count if weight != 0 else 0):
                total[lane] += weight * own[lane] * partner[lane]


@fused_kernel
def _transport(
    stencil: Stencil, coefficients: Coefficients, first: int, count: int, policy: Policy, scratch: Scratch
) -> None:
    use_widest_vectors()
    total, total_rate, push = scratch.spare[_TOTAL], scratch.spare[_TOTAL_RATE], scratch.spare[_PUSH]
    control_size, push_size = scratch.spare[_CONTROL_SIZE], scratch.spare[_PUSH_SIZE]
    largest = scratch.spare[_LARGEST]
    dimension, control_count = len(scratch.forward), len(scratch.control)
    gains, free = scratch.fields[1 + dimension + control_count :], stencil.free[first:]
    for axis in range(dimension):
        drift, is_controlled = scratch.fields[1 + axis], False
        for control in range(control_count):
            for entry in range(coefficients.entry_starts[control], coefficients.entry_starts[control + 1]):
                if coefficients.entry_axes[entry] == axis:
                    gain, own = gains[entry], scratch.control[control]
                    for lane in range(count):
                        so_far, size_so_far = push[lane], push_size[lane]
                        push[lane] = gain[lane] * own[lane] + (so_far if is_controlled else 0.0)
                        push_size[lane] = abs(gain[lane]) + (size_so_far if is_controlled else 0.0)
                    is_controlled = True
        if is_controlled:
            for lane in range(count):
                push[lane] = add_drift(drift[lane], push[lane], push_size[lane] * control_size[lane])
            drift = push
        forward, backward, inverse_spacing = (
            scratch.forward[axis],
            scratch.backward[axis],
            1 / stencil.spacing[axis],
        )
        codes, rates = stencil.codes[axis, first:], policy.rates[axis, first:]
        for lane in range(count):
            speed = drift[lane]
            term = upwinded(speed, forward[lane], backward[lane])
            total[lane] += term
            largest[lane] = max(largest[lane], abs(term))
            moves = free[lane] & (codes[lane] & (WALL_AHEAD if speed > 0 else WALL_BEHIND) == 0)
            rate = speed * inverse_spacing if moves else 0.0
            rates[lane] = rate
            total_rate[lane] += abs(rate)


@fused_kernel
def _residual(
    value: Floats,
    stencil: Stencil,
    diffusion: Diffusion,
    terms: Terms,
    first: int,
    count: int,
    policy: Policy,
    scratch: Scratch,
) -> np.int64:
    use_widest_vectors()
    total, size, total_rate = scratch.spare[_TOTAL], scratch.spare[_COST_SIZE], scratch.spare[_TOTAL_RATE]
    here, free = value[first:], stencil.free[first:]
    if len(diffusion.source):
        for lane in range(count):
            spread, rate = diffusion.source[first + lane], 0.0
            for link in range(diffusion.starts[first + lane], diffusion.starts[first + lane + 1]):
                spread += diffusion.rates[link] * (value[np.uint64(diffusion.targets[link])] - here[lane])
                rate += abs(diffusion.rates[link])
            total[lane] += spread
            total_rate[lane] += rate
    residuals, relatives, doubts = policy.residual[first:], policy.relative[first:], policy.doubt[first:]
    largest = scratch.spare[_LARGEST]
    worst = np.int64(0)
    for lane in range(count):
        residual = total[lane] - terms.discount * here[lane]
        residual = residual if free[lane] else 0.0
        to_bound = (terms.least_value - here[lane]) * (total_rate[lane] + terms.discount)
        residual = to_bound if to_bound > residual else residual
        inverse_size = 1 / (size[lane] + terms.discount * abs(here[lane]))
        forgiven = min(VALUE_ROUNDING * abs(here[lane]) * total_rate[lane] * inverse_size, MOST_FORGIVEN)
        relative = residual * inverse_size
        relative -= max(-forgiven, min(forgiven, relative))
        residuals[lane], relatives[lane] = residual, relative
        # Fast dynamics make the terms far larger than the cost, and even a good V then has a large residual.
        share = np.float32(relative) / np.float32(max(1.0, largest[lane] * inverse_size))
        doubts[lane] = min(share * share, np.float32(1))
        worst = max(worst, magnitude_bits(relative))
    return worst

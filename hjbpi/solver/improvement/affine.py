"""The part in the pass of a player with the drift f + g u and the running cost ℓ + q·u + uᵀRu."""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.runtime.intrinsics import Pointer, borrowed, pointer_to, select
from hjbpi.runtime.jit import inline_kernel
from hjbpi.runtime.lanes import copy_lanes, fill_lanes, like, magnitude_bits
from hjbpi.solver.improvement.coupled import CoupledControls, minimise_jointly
from hjbpi.solver.improvement.separate import SeparateControls, add_drift, minimise_separately, worst_drift
from hjbpi.solver.scheme.block import COST_SIZE, KEEP, ONLY_MINIMISE, SLOPES, SPARE, TOTAL, Scratch
from hjbpi.solver.scheme.coefficients import Coefficients, unfold
from hjbpi.solver.scheme.residual import Scheme, add_transport, store_rates

_CONTROL_SIZE, _PUSH, _PUSH_SIZE = range(SPARE, SPARE + 3)  # Σ |u|, and g u with Σ |g| for one state


class AffinePlayer(NamedTuple):
    play: int  # the address of `play_affine`
    coefficients: Coefficients
    control: Floats  # the policy's
    rates: Floats  # likewise
    weights: Floats  # the diagonal of R
    separate: SeparateControls | None
    coupled: CoupledControls | None  # one of the two is None
    state_cost: Floats  # ℓ on one thread's block, in double precision
    fields: Floats  # the other coefficients there
    chosen: Floats  # the controls there


@inline_kernel
def play_affine(
    player: AffinePlayer,
    sign: float,
    value: Floats,
    scheme: Scheme,
    mode: int,
    scratch: Scratch,
    first: int,
    count: int,
) -> np.int64:
    player, scheme, scratch = borrowed((player, scheme, scratch))
    coefficients, fields, stencil = player.coefficients, player.fields, scheme.stencil
    free, change = pointer_to(stencil.free, first), np.int64(0)
    unfold(coefficients, 0, stencil.shape, first, count, player.state_cost)
    unfold(coefficients, 1, stencil.shape, first, count, fields)
    for j in range(0 if mode == ONLY_MINIMISE else len(player.chosen)):  # any control in U is a start
        copy_lanes(pointer_to(player.control, (j, first)), pointer_to(player.chosen, j), count)
    rows, total = scratch.rows, pointer_to(scratch.rows, TOTAL)
    fill_lanes(total, 0.0, count)
    _minimise(
        player.separate, player.coupled, mode != KEEP, coefficients, fields, free, rows, player.chosen, count
    )
    for axis in coefficients.moving_axes:
        is_controlled = False
        for driven in coefficients.entry_axes:
            is_controlled |= driven == axis
        add_transport(pointer_to(fields, axis), axis, 0 if is_controlled else count, rows)
    hamiltonian, state_cost = pointer_to(scratch.hamiltonian, 0), pointer_to(player.state_cost, 0)
    for lane in range(count):
        hamiltonian[lane] += sign * (state_cost[lane] + total[lane])
    if mode == ONLY_MINIMISE:
        return change

    size, control_size = pointer_to(rows, COST_SIZE), pointer_to(rows, _CONTROL_SIZE)
    for lane in range(count):
        size[lane] += abs(state_cost[lane])
        control_size[lane] = 0.0
    for j in range(len(player.chosen)):
        stored, new = pointer_to(player.control, (j, first)), pointer_to(player.chosen, j)
        linear, weight = pointer_to(fields, len(stencil.shape) + j), player.weights[j]
        for lane in range(count):
            size[lane] += abs((linear[lane] + weight * new[lane]) * new[lane])
            control_size[lane] += abs(new[lane])
        for lane in range(count):
            step = select(free[lane] != 0, new[lane] - stored[lane], 0.0)
            change = max(change, magnitude_bits(step))
            stored[lane] = select(free[lane] != 0, np.float64(new[lane]), stored[lane])
    for axis in coefficients.moving_axes:
        drift = _drift(coefficients, fields, player.chosen, axis, count, rows)
        store_rates(stencil, axis, drift, pointer_to(player.rates, (axis, first)), first, count, scratch)
    return change


@inline_kernel
def _minimise(
    separate: SeparateControls | None,
    coupled: CoupledControls | None,
    is_greedy: bool,
    coefficients: Coefficients,
    fields: Floats,
    free: Pointer,
    rows: Floats,
    chosen: Floats,
    count: int,
) -> None:
    """Improve the chosen controls, if asked to. Add their cost and the transport they drive to TOTAL."""
    if separate is not None:
        minimise_separately(separate, is_greedy, coefficients, fields, rows, chosen, count)
    if coupled is not None:
        minimise_jointly(coupled, is_greedy, coefficients, fields, free, rows, chosen, count)


@inline_kernel
def _drift(
    coefficients: Coefficients, fields: Floats, chosen: Floats, axis: int, count: int, rows: Floats
) -> Pointer:
    """A row with f + g u along one axis, and the worst that any spread adds."""
    dimension, drift, is_controlled = len(coefficients.spreads), pointer_to(fields, axis), False
    zero = like(drift[0], 0)
    push, push_size = pointer_to(rows, _PUSH), pointer_to(rows, _PUSH_SIZE)
    for j in range(len(chosen)):
        for entry in range(coefficients.entry_starts[j], coefficients.entry_starts[j + 1]):
            if coefficients.entry_axes[entry] == axis:
                gain, own = pointer_to(fields, dimension + len(chosen) + entry), pointer_to(chosen, j)
                for lane in range(count):
                    so_far, size_so_far = push[lane], push_size[lane]
                    push[lane] = gain[lane] * own[lane] + (so_far if is_controlled else zero)
                    push_size[lane] = abs(gain[lane]) + (size_so_far if is_controlled else zero)
                is_controlled = True
    if not is_controlled:
        return drift
    control_size = pointer_to(rows, _CONTROL_SIZE)
    for lane in range(count):
        push[lane] = add_drift(drift[lane], push[lane], push_size[lane] * control_size[lane])
    if coefficients.spreads[axis]:
        spread = pointer_to(fields, coefficients.spreads[axis] - 1)
        forward, backward = pointer_to(rows, SLOPES + 2 * axis), pointer_to(rows, SLOPES + 2 * axis + 1)
        for lane in range(count):
            push[lane] = worst_drift(push[lane], spread[lane], forward[lane], backward[lane])[0]
    return push

"""Minimises the upwinded Hamiltonian over controls that are tied by R, by U, or by a state they share.

The Hamiltonian is quadratic on each sign pattern of the controlled drifts, and not convex across patterns.
Its minimiser solves the quadratic program of its own pattern, with bₖ = 0 as a constraint where the sign is
zero. So the best among those programs' solutions is exact. Most patterns are ruled out beforehand.
"""

from typing import Any, NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.problem.model import Problem
from hjbpi.problem.projection import PackedControls, make_workspace, minimise_quadratic, pack_controls
from hjbpi.runtime.intrinsics import Pointer
from hjbpi.runtime.jit import inline_kernel
from hjbpi.solver.improvement.separate import TIE, add_drift
from hjbpi.solver.scheme.block import SLOPES, TOTAL
from hjbpi.solver.scheme.coefficients import Coefficients, is_on_rim
from hjbpi.solver.scheme.residual import upwinded
from hjbpi.solver.scheme.stencil import FORBIDDEN

POSITIVE, NEGATIVE, ZERO = 1, 2, 4  # the signs of a drift, as bits of a set


class CoupledControls(NamedTuple):
    """The control set, and room for one node's data. Each thread needs its own."""

    packed: PackedControls
    workspace: Any
    weight: Floats
    inverse_weight: Floats  # empty if R is singular
    lower: Floats
    upper: Floats
    axes: Integers  # the controlled states, which index the arrays below
    is_for_rims: bool  # whether the other nodes have a minimiser of their own
    drift: Floats  # with normals, a last entry is for the drift along the normal, which has a wall behind it
    gain: Floats
    forward: Floats
    backward: Floats
    leverage: Floats  # |gₖ| in the norm of R⁻¹
    possible: Integers  # the signs that the minimiser's drift may have
    pattern: Integers
    equality_rows: Floats
    equality_values: Floats
    linear_cost: Floats
    linear: Floats
    candidate: Floats
    chosen: Floats


def coupled_controls(problem: Problem, is_for_rims: bool, has_normals: bool) -> CoupledControls:
    weight, axes = problem.control_weight, np.array(problem.controlled_axes, dtype=np.int64)
    drifts = len(axes) + has_normals
    packed = pack_controls(weight, problem.control_set)
    lower, upper = (np.array(bound, dtype=float) for bound in problem.control_set.bounds)
    return CoupledControls(
        packed=packed,
        workspace=make_workspace(packed),
        weight=np.array(weight, dtype=float),
        inverse_weight=np.linalg.inv(weight) if problem.has_definite_weight else np.empty((0, 0)),
        lower=lower,
        upper=upper,
        axes=axes,
        is_for_rims=is_for_rims,
        drift=np.zeros(drifts),
        gain=np.zeros((drifts, len(weight))),
        forward=np.zeros(drifts),
        backward=np.zeros(drifts),
        leverage=np.zeros(drifts),
        possible=np.zeros(drifts, np.int64),
        pattern=np.zeros(drifts, np.int64),
        equality_rows=np.zeros((drifts, len(weight))),
        equality_values=np.zeros(drifts),
        linear_cost=np.zeros(len(weight)),
        linear=np.zeros(len(weight)),
        candidate=np.zeros(len(weight)),
        chosen=np.zeros(len(weight)),
    )


@inline_kernel
def minimise_jointly(
    node: CoupledControls,
    is_greedy: bool,
    coefficients: Coefficients,
    fields: Floats,
    free: Pointer,
    rows: Floats,
    best: Floats,
    count: int,
) -> None:
    """Improve best[control, lane] in place, for each free lane."""
    dimension, control_count = len(coefficients.spreads), len(best)
    for lane in range(count):
        has_normal = is_on_rim(coefficients, fields, lane)
        if not free[lane] or (node.is_for_rims and not has_normal):
            continue
        for control in range(control_count):
            node.linear_cost[control] = fields[dimension + control, lane]
            node.chosen[control] = best[control, lane]
        for k, axis in enumerate(node.axes):
            node.drift[k] = fields[axis, lane]
            node.forward[k], node.backward[k] = (
                rows[SLOPES + 2 * axis, lane],
                rows[SLOPES + 2 * axis + 1, lane],
            )
            for control in range(control_count):
                for entry in range(
                    coefficients.entry_starts[control], coefficients.entry_starts[control + 1]
                ):
                    if coefficients.entry_axes[entry] == axis:
                        node.gain[k, control] = fields[dimension + control_count + entry, lane]
        if coefficients.normals:
            _add_rim(node, fields[:, lane], fields[-dimension:, lane], has_normal)
        if is_greedy:
            _minimise_at_node(node)
        rows[TOTAL, lane] = _hamiltonian(node, node.chosen)
        for control in range(control_count):
            best[control, lane] = node.chosen[control]


@inline_kernel
def _add_rim(node: CoupledControls, drift: Floats, normal: Floats, has_normal: bool) -> None:
    node.drift[-1], node.backward[-1] = 0.0, -FORBIDDEN if has_normal else 0.0
    for axis in range(len(normal)):
        node.drift[-1] += normal[axis] * drift[axis]
    for j in range(len(node.chosen)):
        node.gain[-1, j] = 0.0
        for k, axis in enumerate(node.axes):
            node.gain[-1, j] += normal[axis] * node.gain[k, j]


@inline_kernel
def _minimise_at_node(node: CoupledControls) -> None:
    least = _hamiltonian(node, node.chosen)
    least -= TIE * abs(least)
    _list_possible_signs(node)
    for k in range(len(node.drift)):  # the old control's pattern is usually right
        sign = POSITIVE if _drift(node, k, node.chosen) > 0 else NEGATIVE
        node.pattern[k] = sign if node.possible[k] & sign else POSITIVE + NEGATIVE - sign
    # With the signs at its concave corners fixed, the Hamiltonian is convex. Each such branch has a bit here,
    # which is set once its minimiser is found.
    settled, combinations, number = 0, 0, -1
    while number < combinations:
        if number >= 0:
            _select_pattern(node, number)
        branch = _branch(node)
        if not settled & branch and _solve_pattern(node):
            hamiltonian = _hamiltonian(node, node.candidate)
            if hamiltonian < least:
                least = hamiltonian
                for control in range(len(node.chosen)):
                    node.chosen[control] = node.candidate[control]
            settled |= branch if _fits_convex_corners(node) else 0
        if number < 0:
            combinations = _rule_out_signs(node)
        number += 1


@inline_kernel
def _branch(node: CoupledControls) -> int:
    digits = 0
    for k in range(len(node.drift)):
        digits = 2 * digits + (node.forward[k] < node.backward[k] and node.pattern[k] == POSITIVE)
    return 1 << digits


@inline_kernel
def _fits_convex_corners(node: CoupledControls) -> bool:
    """Whether the candidate drifts the way that its pattern assumed, with no drift forced to zero."""
    fits = True
    for k in range(len(node.drift)):
        if node.forward[k] > node.backward[k]:
            drift = _drift(node, k, node.candidate)
            fits &= (node.pattern[k] == POSITIVE and drift >= 0) or (
                node.pattern[k] == NEGATIVE and drift <= 0
            )
    return fits


@inline_kernel
def _drift(node: CoupledControls, k: int, control: Floats) -> float:
    push = gain_size = control_size = 0.0
    for j in range(len(control)):
        push += node.gain[k, j] * control[j]
        gain_size += abs(node.gain[k, j])
        control_size += abs(control[j])
    return add_drift(node.drift[k], push, gain_size * control_size)


@inline_kernel
def _hamiltonian(node: CoupledControls, control: Floats) -> float:
    total = 0.0
    for i in range(len(control)):
        total += node.linear_cost[i] * control[i]
        for j in range(len(control)):
            total += control[i] * node.weight[i, j] * control[j]
    for k in range(len(node.drift)):
        total += upwinded(_drift(node, k, control), node.forward[k], node.backward[k])
    return total


@inline_kernel
def _list_possible_signs(node: CoupledControls) -> None:
    for k in range(len(node.drift)):
        lowest = highest = node.drift[k]
        for j, gain in enumerate(node.gain[k]):
            if gain != 0:
                lowest += min(gain * node.lower[j], gain * node.upper[j])
                highest += max(gain * node.lower[j], gain * node.upper[j])
        if node.forward[k] >= FORBIDDEN:
            node.possible[k] = NEGATIVE | ZERO
        elif node.backward[k] <= -FORBIDDEN:
            node.possible[k] = POSITIVE | ZERO
        elif lowest >= 0 or node.forward[k] == node.backward[k]:
            node.possible[k] = POSITIVE
        elif highest <= 0:
            node.possible[k] = NEGATIVE
        else:  # only a convex corner can hold a minimiser
            node.possible[k] = POSITIVE | NEGATIVE | (ZERO if node.forward[k] > node.backward[k] else 0)


@inline_kernel
def _rule_out_signs(node: CoupledControls) -> int:
    """Keep the signs that a control near `candidate` can have; returns how many patterns are left.

    Projection on U is a contraction, so a change Δpₖ in the slopes moves the minimiser by at most
    Σ |Δpₖ| |gₖ| / 2 in the norm of R.
    """
    radius = 0.0 if len(node.inverse_weight) else np.inf
    for k in range(len(node.drift)):
        square = 0.0
        for i in range(len(node.inverse_weight)):
            for j in range(len(node.inverse_weight)):
                square += node.gain[k, i] * node.inverse_weight[i, j] * node.gain[k, j]
        node.leverage[k] = np.sqrt(abs(square))
        if node.possible[k] > NEGATIVE:
            radius += 0.5 * abs(node.forward[k] - node.backward[k]) * node.leverage[k]
    combinations = 1
    for k in range(len(node.drift)):
        drift = _drift(node, k, node.candidate)
        if node.possible[k] > NEGATIVE and abs(drift) > radius * node.leverage[k]:
            node.possible[k] = POSITIVE if drift > 0 else NEGATIVE
        combinations *= _count(node.possible[k])
    return combinations


@inline_kernel
def _count(signs: int) -> int:
    return (signs & 1) + (signs >> 1 & 1) + (signs >> 2)


@inline_kernel
def _select_pattern(node: CoupledControls, number: int) -> None:
    """Set `pattern` to that combination of the possible signs."""
    for k in range(len(node.drift)):
        signs = node.possible[k]
        number, skipped = divmod(number, _count(signs))
        for _ in range(skipped):
            signs &= signs - 1  # drop the lowest bit
        node.pattern[k] = signs & -signs


@inline_kernel
def _solve_pattern(node: CoupledControls) -> bool:
    for j in range(len(node.linear)):
        node.linear[j] = node.linear_cost[j]
    equalities = 0
    for k in range(len(node.drift)):
        if node.pattern[k] == ZERO:
            for j in range(len(node.linear)):
                node.equality_rows[equalities, j] = node.gain[k, j]
            node.equality_values[equalities] = -node.drift[k]
            equalities += 1
        else:
            slope = node.forward[k] if node.pattern[k] == POSITIVE else node.backward[k]
            for j in range(len(node.linear)):
                node.linear[j] += slope * node.gain[k, j]
    return minimise_quadratic(
        node.packed,
        node.linear,
        node.equality_rows,
        node.equality_values,
        equalities,
        node.candidate,
        node.workspace,
    )

"""The table of ∇V from which the feedback law is interpolated."""

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.formulas import evaluate_table
from hjbpi.grid.filling import fill_from_nearest
from hjbpi.runtime.intrinsics import call_address, pointer_to
from hjbpi.runtime.jit import kernel
from hjbpi.runtime.threads import side_by_side
from hjbpi.solver.partition import node_ranges
from hjbpi.solver.scheme.block import BLOCK, SLOPES, Scratch
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.scheme.slopes import make_scratch
from hjbpi.solver.scheme.stencil import WALL_AHEAD, WALL_BEHIND, Stencil, has


def feedback_gradient(equation: DiscreteEquation, value: Floats, policy: Policy) -> Floats:
    """Shaped as the grid, with a last axis over the controlled states."""
    grid, axes, has_kinks = (
        equation.grid,
        equation.problem.controlled_axes,
        not equation.problem.has_diffusion,
    )
    gradient: Floats = np.empty((grid.size, len(axes)))
    descents = np.empty((len(axes), grid.size), np.int8)
    scheme = (value, equation.stencil, equation.high_order_mask, policy.rates, has_kinks)
    pieces = [
        (make_scratch(equation.stencil, equation.stencil.typical_differences), *nodes)
        for nodes in node_ranges(grid.size)
    ]
    side_by_side(_slopes, (*scheme, np.array(axes, np.int64), gradient, descents), pieces)
    _leave_oblique_ridges(equation, gradient, descents)
    if not (equation.is_high_order or equation.problem.general):
        _match_zero_drift(equation, policy, gradient)
        gradient[~np.isfinite(gradient)] = 0
    meaningless = [mask for mask in (equation.dirichlet.in_exit, equation.infinite) if mask is not None]
    if meaningless and axes:
        sources = fill_from_nearest(
            np.arange(grid.size).reshape(grid.shape), np.logical_or.reduce(meaningless)
        )
        gradient = (
            _into_exits(equation, value, gradient, sources.ravel())
            if has_kinks
            else gradient[sources.ravel()]
        )
    return gradient.reshape(*grid.shape, len(axes))


@kernel
def _slopes(
    value: Floats,
    stencil: Stencil,
    high_order_mask: Mask,
    rates: Floats,
    has_kinks: bool,
    axes: Integers,
    gradient: Floats,
    descents: np.ndarray,
    scratch: Scratch,
    begin: int,
    end: int,
) -> None:
    """The paper's scheme takes the upwind slope, and the high-order one the mean. A ridge takes the steeper.

    `descents` gets the direction of that steeper side along each axis, and 0 away from ridges.
    """
    for first in range(begin, end, BLOCK):
        count = min(BLOCK, end - first)
        call_address(
            scratch.take_slopes,
            (value, stencil, high_order_mask, stencil.typical_differences, axes, first, count, scratch),
        )
        for column, axis in enumerate(axes):
            ahead = pointer_to(scratch.rows, SLOPES + 2 * axis)
            behind = pointer_to(scratch.rows, SLOPES + 2 * axis + 1)
            codes, own_rates = pointer_to(stencil.codes, (axis, first)), pointer_to(rates, (axis, first))
            for lane in range(count):
                forward, backward, code, rate = ahead[lane], behind[lane], codes[lane], own_rates[lane]
                upwind, steeper = (
                    forward if rate > 0 else backward,
                    forward if -forward > backward else backward,
                )
                slope = upwind if (len(high_order_mask) == 0) & (rate != 0) else (forward + backward) / 2
                is_ridge = has_kinks & (backward - forward > abs(forward + backward) / 8)
                is_ridge &= not (has(code, WALL_BEHIND) | has(code, WALL_AHEAD))
                slope = steeper if is_ridge else slope
                descents[column, first + lane] = is_ridge * (1 if -forward > backward else -1)
                slope = forward if has(code, WALL_BEHIND) else slope
                inner = 0.0 if has(code, WALL_BEHIND) else backward
                slope = inner if has(code, WALL_AHEAD) else slope
                ahead[lane] = slope if abs(slope) < np.inf else 0.0
            out = pointer_to(gradient, (first, column))
            for lane in range(count):
                out[lane * len(axes)] = ahead[lane]


def _leave_oblique_ridges(equation: DiscreteEquation, gradient: Floats, descents: np.ndarray) -> None:
    """Slopes from both sides of a ridge would add up to a path along it, so a neighbour's are taken."""
    grid, nodes = equation.grid, np.flatnonzero(abs(descents).sum(axis=0, dtype=np.int8) > 1)
    if len(nodes):
        places, columns = (
            np.array(np.unravel_index(nodes, grid.shape)),
            abs(descents[:, nodes]).argmax(axis=0),
        )
        axes = np.array(equation.problem.controlled_axes)[columns]
        places[axes, np.arange(len(nodes))] += descents[columns, nodes]
        modes = tuple("wrap" if axis.periodic else "clip" for axis in grid.axes)
        gradient[nodes] = gradient[np.ravel_multi_index(tuple(places), grid.shape, modes)]  # type: ignore[arg-type]


def _match_zero_drift(equation: DiscreteEquation, policy: Policy, gradient: Floats) -> None:
    """Where the paper's scheme holds a state still, its slope is the one that makes that control optimal."""
    problem, axes = equation.problem, list(equation.problem.controlled_axes)
    still = (policy.rates[axes] == 0) & equation.stencil.free
    nodes = np.flatnonzero(still.any(axis=0))
    control = policy.control[:, nodes].T
    inside = problem.control_set.slack(control) > 0
    nodes, control = nodes[inside], control[inside]
    if len(nodes) == 0 or not problem.has_definite_weight:
        return
    _match(
        equation, gradient, nodes, -2 * control @ problem.control_weight, still[:, nodes].T[..., np.newaxis]
    )


def _into_exits(equation: DiscreteEquation, value: Floats, gradient: Floats, sources: Integers) -> Floats:
    """A node that heads for a target takes the slope to its rim, and its control holds up to that rim.

    Otherwise a path whose control barely pays could lose it within the last cell, and slide along the rim.
    """
    stencil, grid = equation.stencil, equation.grid
    for column, k in enumerate(equation.problem.controlled_axes):
        for side, direction in ((2 * k, 1), (2 * k + 1, -1)):
            walls = slice(*stencil.wall_starts[side : side + 2])
            nodes, conductances = stencil.wall_nodes[walls], stencil.wall_conductances[walls]
            outward = stencil.wall_slopes[walls] - conductances * value[nodes]
            falls = (conductances > 0) & (outward < 0)
            gradient[nodes[falls], column] = direction * outward[falls]
    gradient, is_own = gradient[sources], sources == np.arange(grid.size)
    if equation.problem.general is None and len(nodes := np.flatnonzero(grid.dilated(is_own) & ~is_own)):
        _match(equation, gradient, nodes, _linear_term(equation, gradient, sources[nodes])[0])
    return gradient


def _linear_term(equation: DiscreteEquation, gradient: Floats, nodes: Integers) -> tuple[Floats, Floats]:
    """gᵀ∇V + q, which decides the control; and g."""
    problem, clock = equation.problem, [] if equation.time is None else [np.full(len(nodes), equation.time)]
    points = np.stack([*equation.grid.coordinates(nodes), *clock], axis=-1)
    gains = evaluate_table(problem.input_matrix, points)[:, list(problem.controlled_axes)]
    return np.einsum("nk,nkj->nj", gradient[nodes], gains) + evaluate_table(
        problem.linear_cost, points
    ), gains


def _match(
    equation: DiscreteEquation,
    gradient: Floats,
    nodes: Integers,
    wanted: Floats,
    may_change: Mask | bool = True,
) -> None:
    """The least change of the gradient there that gives the linear term its wanted value."""
    found, gains = _linear_term(equation, gradient, nodes)
    excess, gains = (np.nan_to_num(each, posinf=0, neginf=0) for each in (found - wanted, gains * may_change))
    gradient[nodes] -= np.einsum("nj,njk->nk", excess, np.linalg.pinv(gains))

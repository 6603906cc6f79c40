"""The table of ∇V from which the feedback law is interpolated."""

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.formulas import evaluate_table
from hjbpi.grid.filling import fill_from_nearest
from hjbpi.runtime.intrinsics import call_address, pointer_to
from hjbpi.runtime.jit import kernel
from hjbpi.runtime.threads import side_by_side
from hjbpi.solver.analysis.wall_prices import travel_cost
from hjbpi.solver.partition import node_ranges
from hjbpi.solver.scheme.block import BLOCK, SLOPES, Scratch
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.scheme.slopes import make_scratch
from hjbpi.solver.scheme.stencil import WALL_AHEAD, WALL_BEHIND, Stencil, has

# On a ridge of V the mean slope vanishes, and a symmetric start would stay there. This share of the drop in
# slope tips it off.
RIDGE_TILT = 0.05
REPULSION = 2.0  # from a barrier, in units of the slope of V beside it


def feedback_gradient(equation: DiscreteEquation, value: Floats, policy: Policy) -> Floats:
    """Shaped as the grid, with a last axis over the controlled states."""
    grid, axes = equation.grid, equation.problem.controlled_axes
    gradient: Floats = np.empty((grid.size, len(axes)))
    scheme = (value, equation.stencil, equation.high_order_mask, policy.rates)
    pieces = [
        (make_scratch(equation.stencil, equation.stencil.typical_differences), *nodes)
        for nodes in node_ranges(grid.size)
    ]
    side_by_side(_slopes, (*scheme, np.array(axes, np.int64), gradient), pieces)
    if not (equation.is_high_order or equation.problem.general):
        _match_zero_drift(equation, policy, gradient)
        gradient[~np.isfinite(gradient)] = 0
    gradient = gradient.reshape(*grid.shape, len(axes))

    meaningless = [mask for mask in (equation.dirichlet.in_exit, equation.infinite) if mask is not None]
    if meaningless:
        gradient = fill_from_nearest(gradient, np.logical_or.reduce(meaningless))
    if equation.blocked is not None:
        _repel(equation, gradient)
    return gradient


@kernel
def _slopes(
    value: Floats,
    stencil: Stencil,
    high_order_mask: Mask,
    rates: Floats,
    axes: Integers,
    gradient: Floats,
    scratch: Scratch,
    begin: int,
    end: int,
) -> None:
    """The paper's scheme takes the upwind slope; the high-order one the mean of both."""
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
                upwind, drop = forward if rate > 0 else backward, backward - forward
                slope = upwind if (len(high_order_mask) == 0) & (rate != 0) else (forward + backward) / 2
                slope -= RIDGE_TILT * drop if (drop > 0) & (forward * backward < drop * drop) else 0.0
                slope = forward if has(code, WALL_BEHIND) else slope
                inner = 0.0 if has(code, WALL_BEHIND) else backward
                slope = inner if has(code, WALL_AHEAD) else slope
                ahead[lane] = slope if abs(slope) < np.inf else 0.0
            out = pointer_to(gradient, (first, column))
            for lane in range(count):
                out[lane * len(axes)] = ahead[lane]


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
    clock = [] if equation.time is None else [np.full(len(nodes), equation.time)]
    points = np.stack([*equation.grid.coordinates(nodes), *clock], axis=-1)
    gains = evaluate_table(problem.input_matrix, points)[:, axes]
    excess = 2 * control @ problem.control_weight + evaluate_table(problem.linear_cost, points)
    excess += np.einsum("nk,nkj->nj", gradient[nodes], gains)
    adjustable = gains * still[:, nodes].T[..., np.newaxis]
    gradient[nodes] -= np.einsum("nj,njk->nk", excess, np.linalg.pinv(adjustable))


def _repel(equation: DiscreteEquation, gradient: Floats) -> None:
    """Push outwards within a cell of a barrier: an optimal path grazes it, and might clip it."""
    assert equation.blocked is not None
    grid, axes = equation.grid, equation.problem.controlled_axes
    blocked = equation.blocked.copy()
    blocked.ravel()[equation.dirichlet.outer_layer] = True
    inward = np.stack(
        [scipy.ndimage.sobel(blocked, k, np.float32, grid.filter_modes) for k in range(grid.dimension)],
        -1,
    )
    near = np.flatnonzero(inward.any(axis=-1))
    inward = inward.reshape(grid.size, -1)[near]
    inward /= np.linalg.norm(inward, axis=1, keepdims=True)
    table, points = gradient.reshape(grid.size, -1), grid.coordinates(near)
    steepness = np.linalg.norm(table[near] * grid.spacing[list(axes)], axis=1)
    for column, k in enumerate(axes):
        slope = np.maximum(steepness / grid.spacing[k], travel_cost(equation.analysis, k, points) / 2)
        table[near, column] += REPULSION * slope * inward[:, k]

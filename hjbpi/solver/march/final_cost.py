"""The final cost on the nodes. Under noise, a cell with a jump takes its mean (Kreiss, Thomée and Widlund).

Otherwise the jump would lie halfway between two nodes, which is an error of first order.
"""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, evaluate, terms
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.exits import with_endings

_POINTS, _BATCH = 512, 2**16  # in a cell, and at a time
_PRIMES = np.array([2, 3, 5, 7, 11, 13, 17, 19])


def on_nodes(formula: Formula, grid: Grid) -> Floats:
    return np.broadcast_to(evaluate(formula, grid.mesh()), grid.shape).flatten()


def final_cost(problem: GridProblem) -> Floats:
    assert problem.horizon is not None
    grid, cost = problem.grid, problem.horizon.cost
    values = on_nodes(cost, grid).reshape(grid.shape)
    return _with_means(values, cost, _jumps(cost) if problem.has_diffusion else [], grid).ravel()


def filtered_final_cost(problem: GridProblem) -> Floats:
    """For a scheme of fourth order: with means at kinks too, less the curvature that a mean adds."""
    assert problem.horizon is not None
    grid, cost = problem.grid, with_endings(problem, problem.horizon.cost)
    values = evaluate(cost, grid.mesh())
    if not values.ndim:
        return on_nodes(cost, grid)
    means = _with_means(values + _curvature(values) / 24, cost, _jumps(cost) + _kinks(cost), grid)
    return np.broadcast_to(means - _curvature(means) / 24, grid.shape).flatten()


def _jumps(cost: Formula) -> list[Formula]:
    """Formulas that change their value there."""
    return [part for part in cost.parts() if part.is_condition or part.kind in ("sign", "floor")]


def _kinks(cost: Formula) -> list[Formula]:
    choices = [part for part in cost.parts() if part.kind in ("min", "max", "abs")]
    return [terms.compare("==", part, each) for part in choices for each in part.operands]


def _curvature(values: Floats) -> Floats:
    """The second differences, summed over the axes. None reaches over an edge."""
    total = np.zeros(values.shape)
    for k in range(values.ndim):
        total.swapaxes(0, k)[1:-1] += np.diff(values.swapaxes(0, k), 2, axis=0)
    return total


def _with_means(values: Floats, cost: Formula, sides: list[Formula], grid: Grid) -> Floats:
    """In the cells where one of the `sides` changes. The values may lack the axes that the cost does."""
    is_near, mesh = np.zeros(values.shape, dtype=bool), grid.mesh()
    for side in sides:
        found = np.broadcast_to(evaluate(side, mesh), values.shape)
        for k in (k for k in range(len(grid.continuous_axes)) if values.shape[k] > 1):
            is_near |= (grid.shifted(found, k, 1) != found) | (grid.shifted(found, k, -1) != found)
    nodes = np.nonzero(is_near)
    if len(nodes[0]) == 0:
        return values
    # Kronecker's sequence and its mirror image, whose mean is exact for a plane.
    shares = np.arange(1, _POINTS // 2 + 1)[:, None] * np.sqrt(_PRIMES[: grid.dimension]) % 1 - 0.5
    total = np.zeros(len(nodes[0]))
    for part in np.array_split(np.vstack([shares, -shares]), min(1 + _POINTS * len(total) // _BATCH, 16)):
        points = [
            axis.nodes[i]
            if axis.is_discrete
            else axis.nearest(axis.nodes[i] + axis.spacing * part[:, k, None])
            for k, (axis, i) in enumerate(zip(grid.axes, nodes, strict=True))
        ]
        total += np.broadcast_to(evaluate(cost, points), (len(part), len(total))).sum(axis=0)
    values[nodes] = np.where(np.isfinite(total), total / _POINTS, values[nodes])
    return values

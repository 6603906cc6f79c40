"""The final cost on the nodes. Under noise, a cell with a jump takes its mean (Kreiss, Thomée and Widlund).

Otherwise the jump would lie halfway between two nodes, which is an error of first order.
"""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, evaluate, terms
from hjbpi.formulas.derivatives import jumps_in, kinks_in
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem

_POINTS, _MOST_POINTS, _BATCH = 512, 2**14, 2**16  # in a cell, there for a jump, and at a time
_PRIMES = np.array([2, 3, 5, 7, 11, 13, 17, 19])


def on_nodes(formula: Formula, grid: Grid) -> Floats:
    return np.broadcast_to(evaluate(formula, grid.mesh()), grid.shape).flatten()


def kronecker(count: int, dimension: int) -> Floats:
    """Offsets [point, axis] that fill a cell evenly."""
    return np.asarray(np.arange(1, count + 1)[:, None] * np.sqrt(_PRIMES[:dimension]) % 1 - 0.5)


def final_cost(problem: GridProblem) -> Floats:
    assert problem.horizon is not None
    grid, cost = problem.grid, problem.horizon.cost
    values = on_nodes(cost, grid).reshape(grid.shape)
    return _with_means(values, cost, jumps_in(cost) if problem.has_diffusion else [], grid, 1).ravel()


def filtered_final_cost(problem: GridProblem) -> Floats:
    """For fourth order: with means under a hat, at kinks too, less the curvature that those add."""
    assert problem.horizon is not None
    grid, cost = problem.grid, problem.horizon.cost
    for key, stop in reversed(problem.stopping_costs.items()):
        cost = terms.call("min" if key == "stopping" else "max", [cost, stop])
    values = evaluate(cost, grid.mesh())
    if not values.ndim:
        return on_nodes(cost, grid)
    means = _with_means(values + _curvature(values) / 12, cost, jumps_in(cost) + kinks_in(cost), grid, 2)
    return np.broadcast_to(means - _curvature(means) / 12, grid.shape).flatten()


def _curvature(values: Floats) -> Floats:
    """The second differences, summed over the axes. None reaches over an edge."""
    total = np.zeros(values.shape)
    for k in range(values.ndim):
        total.swapaxes(0, k)[1:-1] += np.diff(values.swapaxes(0, k), 2, axis=0)
    return total


def _with_means(values: Floats, cost: Formula, sides: list[Formula], grid: Grid, width: int) -> Floats:
    """Where one of the `sides` changes: over a cell, or under a hat that is two cells wide.

    The values may lack the axes that the cost does.
    """
    is_near, mesh = np.zeros(values.shape, dtype=bool), grid.mesh()
    for side in sides:
        found = np.broadcast_to(evaluate(side, mesh), values.shape)
        for k in (k for k in range(len(grid.continuous_axes)) if values.shape[k] > 1):
            is_near |= (grid.shifted(found, k, 1) != found) | (grid.shifted(found, k, -1) != found)
    nodes = np.nonzero(is_near)
    if len(nodes[0]) == 0:
        return values
    has_jumps = any(side.kind != "==" for side in sides)
    # Kronecker's sequence and its mirror image, whose mean is exact for a plane.
    count = int(np.clip(_BATCH // len(nodes[0]), _POINTS, _MOST_POINTS)) // 2 * 2 if has_jumps else _POINTS
    shares = kronecker(count // 2, grid.dimension)
    shares = shares if width == 1 else np.sign(shares) * (1 - np.sqrt(1 - 2 * abs(shares)))
    total = np.zeros(len(nodes[0]))
    for part in np.array_split(np.vstack([shares, -shares]), min(1 + count * len(total) // _BATCH, 16)):
        points = [
            axis.nodes[i]
            if axis.is_discrete
            else axis.nearest(axis.nodes[i] + axis.spacing * part[:, k, None])
            for k, (axis, i) in enumerate(zip(grid.axes, nodes, strict=True))
        ]
        total += np.broadcast_to(evaluate(cost, points), (len(part), len(total))).sum(axis=0)
    values[nodes] = np.where(np.isfinite(total), total / count, values[nodes])
    return values

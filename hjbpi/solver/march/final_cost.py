"""The final cost on the nodes. Under noise, a cell with a jump takes its mean (Kreiss, Thomée and Widlund).

Otherwise the jump would lie halfway between two nodes, which is an error of first order.
"""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate
from hjbpi.grid.problem import GridProblem

_POINTS = 512  # in a cell
_PRIMES = np.array([2, 3, 5, 7, 11, 13, 17, 19])


def final_cost(problem: GridProblem) -> Floats:
    assert problem.horizon is not None
    grid, cost = problem.grid, problem.horizon.cost
    values = np.broadcast_to(evaluate(cost, grid.mesh()), grid.shape).flatten()
    steps = [part for part in cost.parts() if part.is_condition or part.kind in ("sign", "floor")]
    is_near = np.zeros(grid.shape, dtype=bool)
    for step in steps if problem.has_diffusion else ():
        sides = np.broadcast_to(evaluate(step, grid.mesh()), grid.shape)
        for k in range(len(grid.continuous_axes)):
            is_near |= (grid.shifted(sides, k, 1) != sides) | (grid.shifted(sides, k, -1) != sides)
    nodes = np.flatnonzero(is_near)
    if len(nodes) == 0:
        return values
    # Kronecker's sequence and its mirror image, whose mean is exact for a plane.
    shares = np.arange(1, _POINTS // 2 + 1)[:, None] * np.sqrt(_PRIMES[: grid.dimension]) % 1 - 0.5
    centers, total = grid.coordinates(nodes), np.zeros(len(nodes))
    for part in np.split(np.vstack([shares, -shares]), 16):
        points = [
            x if axis.is_discrete else axis.nearest(x + axis.spacing * part[:, k, None])
            for k, (axis, x) in enumerate(zip(grid.axes, centers, strict=True))
        ]
        total += np.broadcast_to(evaluate(cost, points), (len(part), len(nodes))).sum(axis=0)
    values[nodes] = np.where(np.isfinite(total), total / _POINTS, values[nodes])
    return values

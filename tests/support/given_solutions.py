"""Solutions whose V and gradient are given rather than solved for, to test what is built on them."""

import numpy as np

from hjbpi.config import as_config
from hjbpi.grid.problem import grid_problem
from hjbpi.solution import GridSolution
from hjbpi.solver.records import GridResult, Iteration


def axis(lower, upper, points, edge="open"):
    return {"range": [lower, upper], "points": points, "edge": edge}


def given_solution(settings, value=None, gradient=None, converged=True):
    """`value` and `gradient` (a list over the controlled axes) take the coordinates. The default is noise."""
    config = as_config({"discount": 1} | settings)
    problem = grid_problem(config)
    mesh, shape = problem.grid.mesh(), problem.grid.shape
    rng = np.random.default_rng(0)
    values = rng.normal(size=shape) if value is None else value(*mesh) + np.zeros(shape)
    slopes = 2 * rng.normal(size=(*shape, len(problem.controlled_axes) + len(problem.controlled_pairs)))
    for column, slope in enumerate(gradient(*mesh) if gradient else ()):
        slopes[..., column] = slope
    history = (Iteration(1.0, 1e-7, 0.0, 0.0),)
    result = GridResult(
        values,
        slopes,
        1e-8 * rng.normal(size=shape),
        0.0,
        converged=converged,
        history=history,
        notes=(),
        seconds=0.0,
    )
    return GridSolution(config, problem, result)


def all_nodes(solution):
    return np.stack(np.meshgrid(*solution.axes, indexing="ij"), axis=-1)


def random_states(solution, count, overhang=0.0):
    """Seeded points of the box, widened on each side by this share of its width."""
    axes = solution.problem.grid.axes
    shares = np.random.default_rng(1).uniform(-overhang, 1 + overhang, (count, len(axes)))
    return np.array([a.lower for a in axes]) + shares * [a.width for a in axes]

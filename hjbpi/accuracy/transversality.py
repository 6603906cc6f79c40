"""Finds a V that solves the HJB equation, but outgrows the discount and so is not the value.

For dx = 0.2 x dt at the cost -x and λ = 0.1, V = 10 x is such a solution. It is the same on every box whose
edges suit it, while the true value is -∞. Reflecting walls tell: the V between them is always a true total,
and tends to the value as they move out.
"""

from dataclasses import replace

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate
from hjbpi.grid.grid import Grid
from hjbpi.problem.domain import Edge, Side
from hjbpi.solution.on_grid import GridSolution

_MOST_POINTS = 500  # of a face


def may_outgrow_the_discount(solution: GridSolution, sides: list[Side]) -> bool:
    """Whether V falls outward where the running cost rises, or the reverse, on a side that paths cross."""
    problem = solution.problem
    is_plain = problem.horizon is None and problem.adversary is None and problem.stopping is None
    return is_plain and problem.discount > 0 and any(_opposes_the_cost(solution, side) for side in sides)


def with_reflecting_walls(grid: Grid) -> Grid:
    """The grid with reflecting walls in place of its `open` edges."""
    axes = []
    for axis in grid.axes:
        ends: list[Edge] = ["reflect" if edge == "open" else edge for edge in axis.edges]
        axes.append(replace(axis, edge=ends[0] if ends[0] == ends[1] else (ends[0], ends[1])))
    return Grid(tuple(axes))


def _opposes_the_cost(solution: GridSolution, side: Side) -> bool:
    problem, grid, k = solution.problem, solution.problem.grid, side.axis
    numbers, end = np.arange(grid.size).reshape(grid.shape), 0 if side.direction < 0 else grid.shape[k] - 1
    face = numbers.take(end, axis=k).ravel()
    face = face[:: 1 + len(face) // _MOST_POINTS]
    inner = face - side.direction * grid.strides[k] * max(grid.axes[k].cells // 8, 1)

    def at(nodes: np.ndarray) -> tuple[list[Floats], list[Floats]]:
        states = grid.coordinates(nodes)
        return states, list(solution.control(np.stack(states, axis=-1)).T)

    outside, inside, values = at(face), at(inner), solution.result.value.ravel()
    leaves = side.direction * evaluate(problem.dynamics[k], *outside) > 0
    for formula in problem.noise[k]:
        leaves = leaves | (evaluate(formula, *outside) != 0)
    with np.errstate(invalid="ignore"):
        cost_change = evaluate(problem.running_cost, *outside) - evaluate(problem.running_cost, *inside)
        agreement = cost_change * (values[face] - values[inner])
    return bool(agreement[leaves & np.isfinite(agreement)].sum() < 0)

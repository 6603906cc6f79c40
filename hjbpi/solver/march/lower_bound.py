"""The comparison principle's bound on V. Beside a steep front, extrapolating at an edge could pass it."""

from dataclasses import replace

import numpy as np

from hjbpi.formulas import evaluate
from hjbpi.problem.grid import Grid
from hjbpi.problem.model import Problem

_SAMPLES, _TIMES = 200_000, 33
_REACH = 2  # widths of the box, beyond each open edge


def least_value(problem: Problem) -> float:
    """Zero if no cost is negative, in the box or far round it. Otherwise there is no bound."""
    timed = problem.timed
    if timed.general or timed.opposing_controls:
        return -np.inf
    assert problem.horizon is not None
    if any(
        term != 0
        for term in (*timed.linear_cost, *(slope for axis in timed.grid.axes for slope in axis.slopes))
    ):
        return -np.inf
    costs = [timed.state_cost, problem.horizon.cost, *timed.ending_costs]
    for grid in (timed.grid, _far_round(timed.grid)):
        times = np.linspace(0, problem.horizon.time, _TIMES if problem.varies_in_time else 1)
        if any((evaluate(cost, grid.mesh(time)) < 0).any() for cost in costs for time in times):
            return -np.inf
    return 0.0


def _far_round(grid: Grid) -> Grid:
    axes, points = [], min(max(round(_SAMPLES ** (1 / grid.dimension)), 3), 201)
    for axis in grid.axes:
        below, above = (_REACH * axis.width * (edge == "open") for edge in axis.edges)
        axes.append(replace(axis, lower=axis.lower - below, upper=axis.upper + above, points=points))
    return Grid(tuple(axes))

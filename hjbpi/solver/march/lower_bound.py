"""The comparison principle's bound on V.

Truncation error can make circling a minimum look profitable. Beside a steep front, so can extrapolating at an
edge.
"""

from dataclasses import replace

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.breaks import table_breaks
from hjbpi.problem.minimisers.sampling import control_search
from hjbpi.solver.analysis.bounds import can_abstain, least_effort

_SAMPLES, _TIMES = 4000, 32
_REACH = 2  # widths of the box, beyond each open edge
_ROUNDING = 1e-12


def least_value(problem: GridProblem) -> float:
    """Zero if no cost is negative, in the box or far round it. Otherwise there is no bound."""
    assert problem.horizon is not None
    timed, times = problem.timed, [problem.horizon.time]
    if timed.adversary is not None and not can_abstain(timed.adversary):
        return -np.inf
    prices = (
        way * slope for axis in timed.grid.axes for way, slope in zip((-1, 1), axis.slopes, strict=True)
    )
    if not all(price.is_number and float(price) >= 0 for price in prices):
        return -np.inf
    if len(table_breaks(problem)):  # a few samples would miss an hour of negative prices
        return -np.inf
    if problem.varies_in_time:  # Kronecker's sequence, which no period can hide from
        times += (problem.horizon.time * (np.arange(_TIMES) * 2**0.5 % 1)).tolist()
    endings = [problem.horizon.cost, *replace(timed, adversary=None).ending_costs]
    for mesh in (grid.mesh(time) for grid in (_far_round(timed.grid), timed.grid) for time in times):
        if any((evaluate(cost, mesh) < 0).any() for cost in endings) or _running_can_pay(timed, mesh):
            return -np.inf
    return 0.0


def _running_can_pay(timed: GridProblem, mesh: tuple[Floats, ...]) -> bool:
    if timed.general:
        controls = control_search(timed, timed.running_cost)(mesh)
        return bool((evaluate(timed.running_cost, mesh, controls) < 0).any())
    cost = evaluate(timed.state_cost, mesh)
    if all(term == 0 for term in timed.linear_cost):
        return bool((cost < 0).any())
    return bool((cost + least_effort(timed, mesh) < -_ROUNDING * abs(cost)).any())


def _far_round(grid: Grid) -> Grid:
    axes, points = [], max(round(_SAMPLES ** (1 / grid.dimension)), 4)
    for axis in grid.axes:
        below, above = (_REACH * axis.width * (edge == "open") for edge in axis.edges)
        axes.append(replace(axis, lower=axis.lower - below, upper=axis.upper + above))
    return Grid(tuple(axes)).with_shape((points,) * grid.dimension)

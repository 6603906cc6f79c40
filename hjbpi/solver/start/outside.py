"""The slope of V at open edges where it falls outward, as a profit does, from a solve on a far wider box.

The guessed slope errs against leaving, which suits a cost that rises outward and cuts a profit short.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.formulas import terms
from hjbpi.grid.checks import check_on_grid
from hjbpi.grid.grid import Axis, Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.domain import Side, open_sides
from hjbpi.problem.grading import VARIABLE
from hjbpi.solver.analysis.a_priori import ProblemAnalysis, SlopeRule
from hjbpi.solver.analysis.wall_prices import edge_slope
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.standard_form import standard_form

RoughSolve = Callable[[GridProblem], Iterate | None]  # None if it does not converge

REACHES = (100, 10, 3)  # of the wide box, in half widths: the first on which the formulas can be solved
LOOK_NODES, WIDE_NODES = 2000, 30_000


def with_measured_edges(analysis: ProblemAnalysis, solve: RoughSolve) -> ProblemAnalysis:
    """Without a discount, only paths that come back have a finite cost, and the guess stays."""
    problem = analysis.problem
    if analysis.discount == 0 or not _cost_falls_outward(analysis) or analysis.model_is_exact:
        return analysis
    problem = replace(problem, discounts=(analysis.discount,))

    def solve_on(grid: Grid) -> Iterate | None:
        try:
            check_on_grid(problem.on(grid))
            return solve(standard_form(problem.on(grid)))
        except InputError:  # the formulas are undefined there, or the grid misses an exit
            return None

    narrow = solve_on(problem.grid.within(LOOK_NODES))
    sides = [side for side in open_sides(problem.grid) if narrow and _presses_outward(narrow, *side)]
    for reach in REACHES if sides else ():
        grid = _widened(problem.grid, sides, reach).within(WIDE_NODES)
        wide = solve_on(grid)
        if wide is not None and wide.equation.blocked is None:
            slopes = _falling_slopes(grid, wide.value, sides)
            return ProblemAnalysis(analysis.problem, analysis.discount, analysis.box, slopes)
    return analysis


def _cost_falls_outward(analysis: ProblemAnalysis) -> bool:
    """On average over some open side. A cost that depends on u's sign, such as a sale's, is taken to."""
    if not (sides := open_sides(analysis.problem.grid)):
        return False
    grid = analysis.problem.grid.within(LOOK_NODES)
    with np.errstate(all="ignore"):
        cost = np.broadcast_to(np.nan_to_num(analysis.state_cost(grid.mesh())), grid.shape)
    for k, way in sides:
        layers = cost.swapaxes(0, k)[::-way]
        if (layers[0] - layers[1]).sum() < -1e-9 * analysis.scales.cost * layers[0].size:
            return True
    return not analysis.bounds.running_cost_is_nonnegative


def _presses_outward(iterate: Iterate, k: int, way: int) -> bool:
    """Whether V falls towards that side where the path does not turn back, and the guess does not say so."""
    equation = iterate.equation
    grid = equation.grid
    outer, inner = np.moveaxis(np.arange(grid.size).reshape(grid.shape), k, 0)[::-way][:2].reshape(2, -1)
    stays = (way * iterate.policy.rates[k, outer] >= 0) | any(
        entry != 0 for entry in equation.problem.noise[k]
    )
    costs = [equation.analysis.state_cost(grid.coordinates(nodes)) for nodes in (outer, inner)]
    falls = (iterate.value[outer] < iterate.value[inner]) | (costs[0] < costs[1])  # a dear guess lifts V
    is_cut_short = edge_slope(equation.analysis, k, way, grid.coordinates(outer)) >= 0
    return bool(np.any(stays & falls & is_cut_short & equation.stencil.free[outer]))


def _widened(grid: Grid, sides: list[Side], reach: float) -> Grid:
    """Evenly spaced in asinh: about as dense inside the box as before, with few nodes outside."""

    def widened(k: int, axis: Axis) -> Axis:
        half, middle = axis.width / 2, axis.lower + axis.width / 2
        ends = [
            middle + way * half * reach if (k, way) in sides else end
            for way, end in ((-1, axis.lower), (1, axis.upper))
        ]
        growth = np.ptp(np.arcsinh((np.array(ends) - middle) / half)) / 2
        grading = terms.call("asinh", [(VARIABLE - middle) / half])
        return replace(
            axis, lower=ends[0], upper=ends[1], points=round(growth * axis.points), uniform_in=grading
        )

    return Grid(tuple(widened(k, axis) if k in dict(sides) else axis for k, axis in enumerate(grid.axes)))


def _falling_slopes(grid: Grid, value: Floats, sides: list[Side]) -> SlopeRule:
    table = value.reshape(grid.shape)
    slopes = {k: np.gradient(table, grid.axes[k].nodes, axis=k) for k in dict(sides)}

    def slope(k: int, way: int, points: list[Floats]) -> Floats:
        if (k, way) not in sides:
            return np.full(np.shape(points[0]), np.nan)
        positions = [
            axis.position(x) for axis, x in zip(grid.axes, np.broadcast_arrays(*points), strict=True)
        ]
        outward = way * scipy.ndimage.map_coordinates(slopes[k], positions, order=1, mode="nearest")
        return np.where(outward < 0, outward, np.nan)

    return slope

"""What it costs to drift or jump into a wall: at an edge of the box, or at a barrier."""

from collections.abc import Sequence

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate
from hjbpi.grid.grid import Grid
from hjbpi.solver.analysis.a_priori import ProblemAnalysis
from hjbpi.solver.analysis.power_law import cautious_slope

# Walls are first priced in multiples of the cost of travelling the same distance. Too high a price only
# overstates V on paths that meet the wall; too low a price would attract paths that need not.
OPEN_EDGE_PRICE, BARRIER_PRICE = 2.0, 5.0


def edge_slope(analysis: ProblemAnalysis, k: int, direction: int, points: list[Floats]) -> Floats:
    """The outward slope of V. At an `open` edge it models the far field, and errs against leaving."""
    problem, model = analysis.problem, analysis.model
    axis, shape = problem.grid.axes[k], points[0].shape
    if axis.edge_at(direction) == "constrain":
        return np.full(shape, np.inf)
    if axis.edge_at(direction) == "reflect":
        return np.broadcast_to(direction * evaluate(axis.slopes[direction > 0], points), shape)
    if problem.horizon or not points[0].size:  # a march sets it as V changes
        return np.zeros(shape)
    if model is not None and (analysis.is_anchored or all(each.cost == np.inf for each in problem.exits)):
        offsets = [
            np.sin(2 * np.pi * x / each.width) * each.width / (2 * np.pi) if each.periodic else x
            for x, each in zip(analysis.offsets(points), problem.grid.axes, strict=True)
        ]
        slope: Floats = direction * (2 * model.weight[k] @ offsets + model.slope[k])
        return slope if analysis.model_is_exact else np.maximum(slope, 0)
    price = np.broadcast_to(OPEN_EDGE_PRICE * _usual_cost(analysis, points) / _speeds(analysis)[k], shape)
    if analysis.reference and analysis.discount > 0:
        return cautious_slope(analysis.reference, k, direction, points, price)
    return price


def first_tolls(analysis: ProblemAnalysis, grid: Grid) -> Floats:
    """Of meeting a barrier, from each node. `start/tolls.py` raises them as needed."""
    cost = np.broadcast_to(_usual_cost(analysis, grid.mesh()), grid.shape).ravel()
    return BARRIER_PRICE * cost * float((grid.spacing / _speeds(analysis)).min())


def slopes_of_a_toll(analysis: ProblemAnalysis, grid: Grid) -> Floats:
    """Along each axis. A toll pays for as long as it takes to cross a cell of the quickest."""
    speeds = _speeds(analysis)
    return 1 / (speeds * float((grid.spacing / speeds).min()))


def _usual_cost(analysis: ProblemAnalysis, points: Sequence[Floats]) -> Floats:
    return np.nan_to_num(abs(analysis.state_cost(points)), posinf=0) + analysis.scales.cost


def _speeds(analysis: ProblemAnalysis) -> Floats:
    widths = np.array([axis.width for axis in analysis.problem.grid.axes])
    return analysis.scales.speeds + analysis.discount * widths

"""What it costs to drift or jump into a wall: at an edge of the box, or at a barrier."""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate
from hjbpi.solver.analysis.a_priori import ProblemAnalysis
from hjbpi.solver.analysis.power_law import cautious_slope

# Walls are priced in multiples of the cost of travelling the same distance. Too high a price only
# overstates V on paths that meet the wall; too low a price would attract paths that need not.
OPEN_EDGE_PRICE, BARRIER_PRICE = 2.0, 5.0


def edge_slope(analysis: ProblemAnalysis, k: int, direction: int, points: list[Floats]) -> Floats:
    """The outward slope of V at points on an edge of axis k."""
    axis = analysis.problem.grid.axes[k]
    if axis.edge_at(direction) == "constrain":
        return np.full(points[0].shape, np.inf)
    if axis.edge_at(direction) == "reflect":
        return np.broadcast_to(direction * evaluate(axis.slopes[direction > 0], points), points[0].shape)
    if analysis.outside is None:
        return _guessed_slope(analysis, k, direction, points)
    measured = analysis.outside(k, direction, points)
    is_missing = np.isnan(measured)
    return (
        np.where(is_missing, _guessed_slope(analysis, k, direction, points), measured)
        if is_missing.any()
        else measured
    )


def _guessed_slope(analysis: ProblemAnalysis, k: int, direction: int, points: list[Floats]) -> Floats:
    """At an open edge. It errs against leaving, unless it is known to be exact."""
    axes, model = analysis.problem.grid.axes, analysis.model
    if analysis.problem.stopping_costs and analysis.problem.running_cost == 0:
        return _slope_of_stopping(analysis, k, direction, points)
    if model is None:
        price = OPEN_EDGE_PRICE * travel_cost(analysis, k, points)
        if analysis.reference and analysis.discount > 0 and len(price):
            return cautious_slope(analysis.reference, k, direction, points, price)
        return price
    offsets = np.array(analysis.offsets(points))
    smooth = [
        np.sin(2 * np.pi * offset / axis.width) * axis.width / (2 * np.pi) if axis.periodic else offset
        for offset, axis in zip(offsets, axes, strict=True)
    ]
    slope = direction * (2 * model.weight[k] @ smooth + model.slope[k])
    if analysis.model_is_exact:
        return slope
    # Where the model misses most of the running cost, as it does x⁴ or a cost of time, so does its slope.
    local = analysis.local
    modelled = abs(local.state_slope @ offsets) + abs((local.state_weight @ offsets * offsets).sum(axis=0))
    actual = abs(analysis.state_cost(points) - (0 if analysis.problem.exits else local.cost))
    missed = np.fmax(1 - 2 * modelled / np.maximum(actual, 1e-3 * analysis.scales.cost), 0)
    least = missed * OPEN_EDGE_PRICE * travel_cost(analysis, k, points) if missed.any() else 0
    return np.maximum(slope, least)


def _slope_of_stopping(analysis: ProblemAnalysis, k: int, direction: int, points: list[Floats]) -> Floats:
    """With no running cost V is an option, which far away is either exercised or worthless."""
    *_, cost = analysis.problem.stopping_costs.values()
    step = 1e-6 * analysis.problem.grid.axes[k].width
    inner = [*points[:k], points[k] - direction * step, *points[k + 1 :]]
    here = evaluate(cost, points)
    is_worthwhile = here < 0 if analysis.problem.stopping is not None else here > 0
    slope = np.where(is_worthwhile, (here - evaluate(cost, inner)) / step, 0.0)
    return np.broadcast_to(np.nan_to_num(slope, posinf=0, neginf=0), points[0].shape)


def barrier_slope(analysis: ProblemAnalysis, k: int, direction: int, points: list[Floats]) -> Floats:
    return BARRIER_PRICE * travel_cost(analysis, k, points)


def barrier_price(analysis: ProblemAnalysis) -> float:
    """Of a jump of the noise into a barrier. V rises like a logarithm there, so a typical V serves."""
    return analysis.scales.cost * analysis.scales.time


def travel_cost(analysis: ProblemAnalysis, k: int, points: list[Floats]) -> Floats:
    """Roughly what it costs to move a unit of length along axis k."""
    cost = np.nan_to_num(abs(analysis.state_cost(points)), posinf=0) + analysis.scales.cost
    speed = analysis.scales.speeds[k] + analysis.discount * analysis.problem.grid.axes[k].width
    return np.broadcast_to(cost / speed, points[0].shape)

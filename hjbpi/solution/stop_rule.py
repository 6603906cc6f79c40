"""The rule for stopping: a law whose "controls" are margins, which are negative where a player stops."""

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.formulas import evaluate, state_symbol, terms
from hjbpi.formulas.derivatives import jumps_in
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.control_sets import Box
from hjbpi.problem.minimisers.quadratic import QuadraticMinimiser
from hjbpi.solution.law import Law
from hjbpi.solver.records import ADVERSARY_STOPS, CONTROLLER_STOPS

_FAR = 1e3  # a margin, which makes a region end at its last node
_CODES = {"stopping": CONTROLLER_STOPS, "adversary.stopping": ADVERSARY_STOPS}


def stop_rule(problem: GridProblem, stops: Integers, value: Floats, times: Floats | None) -> Law:
    """There is a margin for each of `stopping_costs`. A region ends halfway to the next node outside it."""
    timed = problem.clocked
    table = np.stack([np.where(stops == _CODES[key], -1.0, 1.0) for key in timed.stopping_costs], axis=-1)
    for column, key in zip(np.moveaxis(table, -1, 0), timed.stopping_costs, strict=True):
        column[_is_beyond_a_jump(problem, key, value, times)] = _FAR
    columns = [terms.symbol(f"margin{number}") for number in range(table.shape[-1])]
    margins = [
        terms.choose(terms.is_finite(cost), column, terms.ONE) if cost.has_infinity else column
        for column, cost in zip(columns, timed.stopping_costs.values(), strict=True)
    ]
    inputs = [*map(state_symbol, range(timed.grid.dimension)), *columns]
    linear = [terms.multiply([-terms.ONE, margin]) for margin in margins]  # u²/2 - m u is least at m
    identity = QuadraticMinimiser(inputs, np.eye(len(columns)) / 2, Box.unbounded(len(columns)), linear)
    return Law(problem.grid, identity, table, times)


@np.errstate(invalid="ignore")
def _is_beyond_a_jump(problem: GridProblem, key: str, value: Floats, times: Floats | None) -> Mask:
    """The nodes where stopping loses about as much as its cost jumps nearby. Halfway to them is too far."""
    grid, formula, sign = problem.grid, problem.timed.stopping_costs[key], 1 if key == "stopping" else -1
    jumps = [part for part in jumps_in(formula) if part.symbols - {problem.time_symbol}]
    if not jumps:
        return np.zeros(value.shape, dtype=bool)
    mesh = [*grid.mesh(), 0.0 if times is None else times.reshape(-1, *[1] * grid.dimension)]
    window = (1,) * (value.ndim - grid.dimension) + (3,) * grid.dimension
    cost, *steps = (np.broadcast_to(evaluate(each, mesh), value.shape) for each in (sign * formula, *jumps))
    is_near = np.any([scipy.ndimage.morphological_gradient(each, window) > 0 for each in steps], axis=0)
    drop = cost - scipy.ndimage.minimum_filter(cost, window)
    return np.asarray(is_near & (drop > 0) & (cost - sign * value >= drop / 2))

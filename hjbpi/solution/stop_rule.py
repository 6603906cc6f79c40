"""The rule for stopping: a law whose "controls" are margins, which are negative where a player stops."""

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas import state_symbol, terms
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.control_sets import Box
from hjbpi.problem.minimisers.quadratic import QuadraticMinimiser
from hjbpi.solution.law import Law
from hjbpi.solver.records import ADVERSARY_STOPS, CONTROLLER_STOPS

_CODES = {"stopping": CONTROLLER_STOPS, "adversary.stopping": ADVERSARY_STOPS}


def stop_rule(problem: GridProblem, stops: Integers, times: Floats | None) -> Law:
    """There is a margin for each of `stopping_costs`. A region ends halfway to the next node outside it."""
    timed = problem.clocked
    table = np.stack([np.where(stops == _CODES[key], -1.0, 1.0) for key in timed.stopping_costs], axis=-1)
    columns = [terms.symbol(f"margin{number}") for number in range(table.shape[-1])]
    margins = [
        terms.choose(terms.is_finite(cost), column, terms.ONE) if cost.has_infinity else column
        for column, cost in zip(columns, timed.stopping_costs.values(), strict=True)
    ]
    inputs = [*map(state_symbol, range(timed.grid.dimension)), *columns]
    linear = [terms.multiply([-terms.ONE, margin]) for margin in margins]  # u²/2 - m u is least at m
    identity = QuadraticMinimiser(inputs, np.eye(len(columns)) / 2, Box.unbounded(len(columns)), linear)
    return Law(problem.grid, identity, table, times)

"""Refuses moves whose rates, probabilities or destinations are wrong at some node."""

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.config.limits import PROBABILITY_ROUNDING
from hjbpi.config.sections import VALUE_MATCH
from hjbpi.errors import InputError
from hjbpi.formulas import Formula, controls_in, evaluate, terms
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.moves import Move
from hjbpi.solver.chain.survey import Survey

_MOST_NODES = 20_000
_GUARD = "Guard it with max(...) or 'a if c else b', or move the grid's range"


def check_moves(problem: GridProblem) -> None:
    assert problem.moves is not None
    nodes = problem.grid.node_rows()
    nodes = nodes[:: 1 + len(nodes) // _MOST_NODES]
    survey = Survey(problem, nodes)
    is_free = locate_exits(survey.problem.exits, survey.points[: problem.grid.dimension + 1])[0] < 0

    def refuse(wrong: Mask | np.bool_, key: str, fault: str, remedy: str) -> None:
        if (rows := np.flatnonzero((wrong & is_free & np.ones((len(nodes), 1), bool)).any(axis=-1))).size:
            place = ", ".join(
                axis.describe(x) for axis, x in zip(problem.grid.axes, nodes[rows[0]], strict=True)
            )
            raise InputError(f"{fault} at {place}. {remedy}.", key=key)

    equations = {
        f"dynamics.{x}": [rate] for x, rate in zip(problem.states, survey.problem.dynamics, strict=True)
    }
    equations |= {
        f"noise.{x}": list(row) for x, row in zip(problem.states, survey.problem.noise, strict=True)
    }
    equations |= {
        problem.objective: [survey.problem.running_cost],
        "discount": [survey.problem.varying_discount or terms.ZERO],
    }
    for key, formulas in equations.items():
        for formula in formulas:
            values = np.atleast_2d(evaluate(formula, survey.points, survey.own_controls(survey.points)))
            is_wrong = np.isnan(values) | (
                np.isinf(values) & (key != problem.objective) & (not controls_in(formula))
            )
            refuse(
                is_wrong.all(axis=-1, keepdims=True), key, "This is infinite or not a number (NaN)", _GUARD
            )

    for move, controls in survey.moves_at(survey.points):

        def on_trials(formula: Formula, controls: list[Floats] = controls) -> Floats:
            return np.atleast_2d(evaluate(formula, survey.points, controls))

        guard = "Bound the controls in it, or guard it with max(..., 0)"
        refuse(on_trials(move.rate) < 0, move.key, "The rate is negative", guard)
        refuse(on_trials(move.factor) < 0, "discount_factor", "The factor is negative", guard)
        for k, branches in move.branches:
            key, chances = (
                f"switching.{problem.states[k]}.probabilities",
                [on_trials(each) for each, _ in branches],
            )
            for chance in chances:
                refuse(chance < -PROBABILITY_ROUNDING, key, "A probability is negative", guard)
            miss = abs(sum(chances, np.zeros((1, 1))) - 1) > PROBABILITY_ROUNDING
            refuse(miss, key, "The probabilities do not add up to 1", "Row i holds those from value i")
        happens = on_trials(move.rate) != 0
        for formula in move.formulas:
            is_undefined = np.isnan(on_trials(formula)) & (happens | (formula is move.rate))
            is_undefined = is_undefined & ~np.isnan(sum(controls))  # an impulse may have no size
            refuse(
                is_undefined.all(axis=-1, keepdims=True) if controls_in(formula) else is_undefined,
                move.key,
                "A formula is not a number (NaN)",
                _GUARD,
            )
        for axis, to in zip(problem.grid.axes, move.to, strict=True):
            if axis.is_discrete and not _may_be_avoided(survey, move, to):
                lands = on_trials(to)
                ends = locate_exits(
                    survey.problem.exits, [*map(on_trials, move.to), survey.points[len(move.to)]]
                )[0]
                refuse(
                    happens & (ends < 0) & (abs(lands - axis.nearest(lands)) > VALUE_MATCH * axis.width),
                    move.key,
                    f"This takes {axis.name} to none of its values",
                    "Keep it to them with min(...) and max(...), or make the rate 0 there",
                )


def _may_be_avoided(survey: Survey, move: Move, to: Formula) -> bool:
    """Then a move that misses the values is just not allowed."""
    return move in survey.moves.impulses or bool(controls_in(terms.add([to, move.rate])))

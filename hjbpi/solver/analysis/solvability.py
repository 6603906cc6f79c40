"""Refuses, before any long work, problems that have no finite value function."""

from itertools import filterfalse

import numpy as np

from hjbpi.errors import InputError
from hjbpi.formulas import controls_in, evaluate
from hjbpi.grid.grid import Axis
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.linearisation import Linearisation
from hjbpi.solver.analysis.a_priori import ProblemAnalysis
from hjbpi.solver.analysis.games import check_game_has_value
from hjbpi.solver.idle_states import idle_axes, without_axes
from hjbpi.solver.standard_form import standard_form


def check_solvable(problem: GridProblem) -> None:
    if problem.moves is not None:  # its solver finds out the rest
        return None if problem.moves.actions else _check_noise_at_constraints(problem)
    problem = without_axes(problem, idle_axes(problem))
    for snapshot in problem.sampled_in_time().values():
        _check_noise_at_constraints(snapshot)
    if problem.horizon is not None or problem.is_average:
        return
    if 0 in problem.discounts and problem.stopping_costs:
        _check_undiscounted_stopping(ProblemAnalysis(standard_form(problem), 0.0))
    elif 0 in problem.discounts and not problem.exits:
        _check_undiscounted(ProblemAnalysis(standard_form(problem), 0.0))
    if problem.opposing_controls:
        check_game_has_value(standard_form(problem))


def _check_undiscounted_stopping(analysis: ProblemAnalysis) -> None:
    """Where waiting is free, any V between the costs of stopping solves the equation."""
    problem = analysis.problem
    if problem.exits and analysis.why_no_rest:
        return
    is_decided = analysis.why_no_rest is not None or analysis.costs_are_nonnegative
    if problem.running_cost == 0 or problem.adversary is not None or not is_decided:
        raise InputError(
            "With discount 0 and no horizon, waiting may cost nothing, and this stopping problem has no "
            "single value. Add a horizon, as in final: {time: 5}, or use a positive discount.",
            key="discount",
        )


def _check_undiscounted(analysis: ProblemAnalysis) -> None:
    problem = analysis.problem
    point = ", ".join(map(Axis.describe, problem.grid.axes, problem.equilibrium))
    if (
        analysis.rest_points[1:]
        or analysis.free_set.is_extended
        or (analysis.rest_points and analysis.why_no_rest)
    ):
        return  # the state can stay somewhere else
    if analysis.why_no_rest:
        raise InputError(
            f"With discount 0 the state must come to rest at the equilibrium ({point}), but "
            f"{analysis.why_no_rest}. Use a positive discount, add an exit, or set `equilibrium` "
            "to a point where drift, noise and cost all vanish. For the cost in each unit of time, write "
            "`discount: average`.",
            key="discount",
        )
    if analysis.model is None and problem.has_definite_weight and _has_runaway_mode(analysis.local):
        raise InputError(
            f"With discount 0 no control has finite cost: the equilibrium ({point}) has an unstable "
            "mode that the controls cannot act on. Check where the controls enter `dynamics`, "
            "or use a positive discount.",
            key="discount",
        )


def _has_runaway_mode(local: Linearisation) -> bool:
    """The Hautus test for stabilisability."""
    jacobian, gains = local.jacobian, local.input_matrix
    if not (np.isfinite(jacobian).all() and np.isfinite(gains).all() and jacobian.any()):
        return False
    jacobian = jacobian / abs(jacobian).max()
    gains = gains / np.maximum(abs(gains).max(axis=0), 1e-300)
    return any(
        np.linalg.matrix_rank(np.hstack([jacobian - rate * np.eye(len(jacobian)), gains]), tol=1e-12)
        < len(jacobian)
        for rate in np.linalg.eigvals(jacobian)
        if rate.real > 1e-6
    )


def _check_noise_at_constraints(problem: GridProblem) -> None:
    for k, axis in enumerate(problem.grid.axes):
        ends = [end for end, edge in zip((0, -1), axis.edges, strict=True) if edge == "constrain"]
        if not ends:
            continue
        mesh = list(problem.grid.mesh())
        faces = [*mesh[:k], mesh[k].take(ends, axis=k), *mesh[k + 1 :]]
        outside_exits = locate_exits(problem.exits, faces)[0] < 0
        for entry in filterfalse(controls_in, problem.noise[k]):  # the scheme sees to the others
            rounding = 1e-12 * np.nanmax(abs(evaluate(entry, mesh)))
            if np.any((abs(evaluate(entry, faces)) > rounding) & outside_exits):
                raise InputError(
                    f"No control can keep {axis.name} inside its range, because its noise does not vanish "
                    "at the edge; the cost would be infinite. Use `edge: reflect` or `edge: open`, "
                    "or a noise that vanishes there.",
                    key=f"grid.{axis.name}.edge",
                )

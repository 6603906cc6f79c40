"""Judges each start: which checks it fails, and what to change."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hjbpi.accuracy.estimate import DIVERGENCE, RUNAWAY, WIDEN, describe_feature
from hjbpi.accuracy.fields import relative
from hjbpi.problem.exits import locate_exits
from hjbpi.solution.wording import for_chosen_grid, grid_size, percent
from hjbpi.verification.findings import Findings, shown_total
from hjbpi.verification.records import Failure, StartReport

_STANDARD_ERRORS = 3.5
_REFINE = "Use more `points`."
_WIDEN_OR_REFINE = "Widen the ranges in `grid`, or use more `points`."
_RIVALS = {"lqr": "clipped LQR", "uncontrolled": "no control", "wider": "the feedback of a wider box"}


def judge_start(findings: Findings, start: int) -> StartReport:
    hjb, lqr = findings.outcomes["hjb"], findings.outcomes.get("lqr")
    problem = findings.solution.problem
    checks = [_convergence, _discretisation, _edge, _closed_loop, _stabilisation]
    if not np.isfinite(findings.values[start]):
        checks = [_convergence, _edge, _hopeless]
    is_outside = problem.grid.is_outside(findings.starts[start])
    return StartReport(
        state=tuple(findings.starts[start].tolist()),
        value=np.nan if is_outside else problem.sign * float(findings.values[start]),
        error_estimate=float(max(_error(findings, start), *_savings(findings, start).values(), 0)),
        edge_share=float(min(relative(findings.edge_errors, findings.scales)[start], 1)),
        closed_loop_cost=float(shown_total(problem, "hjb", hjb)[start]),
        standard_error=float(hjb.standard_error[start]),
        lqr_cost=None if lqr is None else float(shown_total(problem, "lqr", lqr)[start]),
        reached=bool(hjb.reached[start]),
        failures=tuple(
            _in_users_terms(failure, findings) for check in checks for failure in check(findings, start)
        ),
    )


def _in_users_terms(failure: Failure, findings: Findings) -> Failure:
    return replace(failure, remedy=for_chosen_grid(failure.remedy)) if findings.solution.request else failure


def _error(findings: Findings, start: int) -> float:
    return float(findings.grid_errors[start] + findings.edge_errors[start])


def _allowed(findings: Findings, start: int) -> float:
    return float(findings.accuracy * np.nan_to_num(findings.scales[start], posinf=0))


def _allowed_in_average(findings: Findings) -> float:
    return 0.0 if findings.solution.average is None else findings.accuracy * findings.errors.size_of_average


def _is_to_blame(part: float, findings: Findings, start: int) -> bool:
    """For an error that is too large in all."""
    allowed = _allowed(findings, start)
    return part > allowed or (_error(findings, start) > allowed and 2 * part >= _error(findings, start))


def _savings(findings: Findings, start: int) -> dict[str, float]:
    """By how much each simulated policy surely beats V, if it does."""
    savings = {}
    for name, outcomes in findings.outcomes.items():
        cost = outcomes.cost[start] + _STANDARD_ERRORS * np.nan_to_num(outcomes.standard_error[start])
        cost += _allowed_in_average(findings) * outcomes.horizon[start]
        if cost < findings.values[start]:
            savings[name] = float(findings.values[start] - cost)
    return savings


def _convergence(findings: Findings, start: int) -> Iterator[Failure]:
    if not findings.solution.is_iterated:
        reason = f"The solution {findings.solution.shortfall}."
        yield Failure("convergence", reason, "Follow the advice that `hjbpi solve` gives.")


def _hopeless(findings: Findings, start: int) -> Iterator[Failure]:
    reason = "V is infinite: on this grid, no control has a finite cost from here."
    yield Failure("stabilisation", reason, "Start elsewhere, allow larger controls, or use more `points`.")


def _discretisation(findings: Findings, start: int) -> Iterator[Failure]:
    errors, error = findings.errors, relative(findings.grid_errors, findings.scales)[start]
    if not errors.discretisation.others:
        reason = "The discretisation error is unknown, since no other grid could be solved."
        yield Failure("discretisation", reason, "Raise `solver.max_iterations`, or use more `points`.")
    elif not np.isfinite(findings.grid_errors[start]):
        reason = "The discretisation error is unknown, since V is infinite nearby on one of the grids."
        yield Failure("discretisation", reason, _REFINE)
    elif _is_to_blame(findings.grid_errors[start], findings, start):
        excess = "over" if error > findings.accuracy else "which with the edge's is over"
        reason = (
            f"The discretisation error is about {percent(error)} of V, {excess} {percent(findings.accuracy)}."
        )
        points = findings.suggested_points if error > findings.accuracy else None
        remedy = f"Use a grid of {grid_size(points.values())} points" if points else "Use more `points`"
        is_upwind = findings.solution.config.solver.scheme == "upwind"
        yield Failure("discretisation", reason, remedy + (", or `scheme: high_order`." if is_upwind else "."))
    if findings.solution.average is not None and errors.of_average > _allowed_in_average(findings):
        reason = f"The error of the average is about {errors.of_average:.2g}."
        yield Failure("discretisation", reason, _WIDEN_OR_REFINE)
    if errors.feature is not None:
        yield Failure("discretisation", *describe_feature(findings.solution, errors.feature))


def _edge(findings: Findings, start: int) -> Iterator[Failure]:
    error = relative(findings.edge_errors, findings.scales)[start]
    if not np.isfinite(findings.edge_errors[start]):
        reason = "The start lies outside the box, or V is infinite near it in only one of two boxes."
        yield Failure("edge", reason, "Widen the ranges in `grid`.")
    elif _is_to_blame(findings.edge_errors[start], findings, start):
        reason = f"The edge of the box may put V off by {percent(error)}."
        yield Failure(
            "edge", f"{reason} {RUNAWAY}" if findings.errors.truncation.keeps_growing else reason, WIDEN
        )


def _closed_loop(findings: Findings, start: int) -> Iterator[Failure]:
    hjb, value, allowed = findings.outcomes["hjb"], findings.values[start], _allowed(findings, start)
    if _error(findings, start) > allowed:  # that has failed already, and explains a gap of this size
        allowed = 2 * _error(findings, start)
    allowed += _allowed_in_average(findings) * hjb.horizon[start]  # which the total has paid all the way
    cost, chance = hjb.cost[start], _STANDARD_ERRORS * np.nan_to_num(hjb.standard_error[start])
    remedy = _WIDEN_OR_REFINE if hjb.left_grid[start] else _REFINE
    savings = {name: saving for name, saving in _savings(findings, start).items() if name in _RIVALS}
    sign = findings.solution.problem.sign
    verb = "costs" if sign > 0 else "earns"
    if hjb.broke_constraint[start]:
        yield Failure("closed_loop", "The path breaks a state constraint.", _REFINE)
    elif not np.isfinite(cost) or abs(cost - value) > allowed + chance:
        yield Failure(
            "closed_loop", f"The controller {verb} {sign * cost:.5g}, but V is {sign * value:.5g}.", remedy
        )
    elif findings.divergence_is_cheaper:
        yield Failure("closed_loop", *DIVERGENCE)
    elif max(savings.values(), default=0) > allowed:
        name = max(savings, key=savings.__getitem__)
        total = sign * findings.outcomes[name].cost[start]
        reason = f"V is {sign * value:.5g}, but {_RIVALS[name]} does better: it {verb} {total:.5g}."
        yield Failure("closed_loop", reason, _WIDEN_OR_REFINE)


def _stabilisation(findings: Findings, start: int) -> Iterator[Failure]:
    """A path need not arrive anywhere, if it has paid all of V on its way."""
    hjb, problem = findings.outcomes["hjb"], findings.solution.problem
    if hjb.reached[start]:
        return
    remedy = "If a better path should exist, widen the ranges in `grid` or use more `points`."
    if locate_exits(problem.exits, list(findings.starts[start]))[0] >= 0:
        yield Failure("stabilisation", "The start lies in an obstacle.", "Start elsewhere.")
    elif (hjb.is_paid[start] or problem.has_noise) and not any(_closed_loop(findings, start)):
        return
    elif hjb.blew_up[start]:
        yield Failure("stabilisation", "The closed loop blows up.", remedy)
    elif hjb.broke_constraint[start]:  # which `_closed_loop` reports
        return
    elif problem.horizon is not None and not (hjb.hit_obstacle[start] or np.isfinite(hjb.cost[start])):
        yield Failure(
            "stabilisation", f"The path ends where the final {problem.objective} is infinite.", remedy
        )
    elif hjb.hit_obstacle[start] and not problem.has_noise:
        yield Failure("stabilisation", "The path ends in an obstacle.", remedy)
    else:
        yield Failure(
            "stabilisation",
            f"The path has reached neither the equilibrium nor a target by t = {hjb.horizon[start]:g}.",
            "Raise `simulation.horizon` if it is slow. Otherwise lower `discount`, or allow larger controls.",
        )

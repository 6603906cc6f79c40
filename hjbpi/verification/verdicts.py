"""Judges each start: which checks it fails, and what to change."""

from collections.abc import Iterator

import numpy as np

from hjbpi.verification.edges import MATERIAL_SHARE
from hjbpi.verification.findings import Findings
from hjbpi.verification.records import Failure, StartReport
from hjbpi.verification.wording import grid_size, percent

_STANDARD_ERRORS = 3.5
_SMEARED_SHARE = 0.5
_WIDEN = "Widen the ranges in `grid`."
_REFINE = "Use more `points`."
_WIDEN_OR_REFINE = "Widen the ranges in `grid`, or use more `points`."


def judge_start(findings: Findings, start: int) -> StartReport:
    hjb, lqr = findings.outcomes["hjb"], findings.outcomes.get("lqr")
    checks = [_convergence, _discretisation, _edge, _closed_loop, _stabilisation]
    if not np.isfinite(findings.values[start]):
        checks = [_convergence, _edge, _hopeless]
    return StartReport(
        state=tuple(findings.starts[start].tolist()),
        value=float(findings.values[start]),
        error_estimate=float(findings.errors.at_starts[start]),
        edge_share=float(findings.edge_shares[start]),
        closed_loop_cost=float(hjb.cost[start]),
        standard_error=float(hjb.standard_error[start]),
        lqr_cost=None if lqr is None else float(lqr.cost[start]),
        reached=bool(hjb.reached[start]),
        failures=tuple(failure for check in checks for failure in check(findings, start)),
    )


def _convergence(findings: Findings, start: int) -> Iterator[Failure]:
    if not findings.solution.converged:
        reason = f"The solver did not converge: its residual is {findings.solution.residual:.2g}."
        yield Failure("convergence", reason, "Follow the advice that `hjbpi solve` gives.")


def _hopeless(findings: Findings, start: int) -> Iterator[Failure]:
    reason = "V is infinite: on this grid, no control has a finite cost from here."
    yield Failure("stabilisation", reason, "Start elsewhere, allow larger controls, or use more `points`.")


def _discretisation(findings: Findings, start: int) -> Iterator[Failure]:
    error = findings.errors.at_starts[start] / findings.scale(findings.values[start])
    if not findings.errors.other_shapes:
        reason = "The discretisation error is unknown, since no other grid could be solved."
        yield Failure("discretisation", reason, "Raise `solver.max_iterations`, or use more `points`.")
    elif not np.isfinite(error):
        reason = "The discretisation error is unknown, since V is infinite nearby on one of the grids."
        yield Failure("discretisation", reason, _REFINE)
    elif error > findings.accuracy:
        reason = (
            f"The discretisation error is about {percent(error)} of V, over {percent(findings.accuracy)}."
        )
        remedy = f"Use a grid of {grid_size((findings.suggested_points or {}).values())} points"
        is_upwind = findings.solution.config.solver.scheme == "upwind"
        yield Failure("discretisation", reason, remedy + (", or `scheme: high_order`." if is_upwind else "."))


def _edge(findings: Findings, start: int) -> Iterator[Failure]:
    share, hjb = findings.edge_shares[start], findings.outcomes["hjb"]
    reason = f"{percent(share)} of V comes from the edge of the box"
    if findings.solution.problem.has_noise:  # some paths leave any box, and the share already weighs them
        if share > MATERIAL_SHARE:
            yield Failure("edge", f"{reason}.", _WIDEN)
    elif hjb.left_grid[start] > hjb.broke_constraint[start]:
        yield Failure("edge", f"The path leaves the box, and {reason}.", _WIDEN)
    elif share > MATERIAL_SHARE:
        # A coarse grid smears a path that stays inside as far as the edge. Then the grid is at fault.
        is_smeared = share < _SMEARED_SHARE and any(_discretisation(findings, start))
        if not is_smeared:
            yield Failure("edge", f"{reason}.", _WIDEN_OR_REFINE)


def _closed_loop(findings: Findings, start: int) -> Iterator[Failure]:
    hjb, lqr = findings.outcomes["hjb"], findings.outcomes.get("lqr")
    value, cost, error = findings.values[start], hjb.cost[start], findings.errors.at_starts[start]
    allowed = findings.accuracy * findings.scale(value)
    chance = _STANDARD_ERRORS * np.nan_to_num(hjb.standard_error[start])
    remedy = _WIDEN_OR_REFINE if hjb.left_grid[start] else _REFINE
    if hjb.broke_constraint[start]:
        yield Failure("closed_loop", "The path breaks a state constraint.", _REFINE)
    elif not np.isfinite(cost) or abs(cost - value) > max(allowed, 2 * error) + chance:
        yield Failure("closed_loop", f"The controller costs {cost:.5g}, but V is {value:.5g}.", remedy)
    elif lqr is not None and not lqr.broke_constraint[start]:
        chance = np.hypot(chance, _STANDARD_ERRORS * lqr.standard_error[start])
        if lqr.reached[start] and cost - lqr.cost[start] > allowed + chance:
            reason = f"The controller costs {cost:.5g}, but clipped LQR only {lqr.cost[start]:.5g}."
            yield Failure("closed_loop", reason, remedy)


def _stabilisation(findings: Findings, start: int) -> Iterator[Failure]:
    hjb = findings.outcomes["hjb"]
    if hjb.reached[start]:
        return
    remedy = "If a better path should exist, widen the ranges in `grid` or use more `points`."
    if hjb.blew_up[start]:
        yield Failure("stabilisation", "The closed loop blows up.", remedy)
    elif hjb.hit_obstacle[start] and not findings.solution.problem.has_noise:
        yield Failure("stabilisation", "The path ends in an obstacle.", remedy)
    elif not hjb.broke_constraint[start]:
        yield Failure(
            "stabilisation",
            f"The path has reached neither the equilibrium nor a target by t = {hjb.horizon[start]:g}.",
            "Raise `simulation.horizon` if it is slow. Otherwise lower `discount`, or allow larger controls.",
        )

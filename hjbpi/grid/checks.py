"""Checks the formulas of a problem on the nodes of its grid."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.config.names import quoted
from hjbpi.errors import InputError
from hjbpi.formulas import Formula, controls_in, evaluate, terms
from hjbpi.formulas.formula import COMPARISONS
from hjbpi.formulas.text import format_formula
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.control_sets import Range
from hjbpi.problem.minimisers.sampling import control_search, undefined_penalty

_TIMES = 257  # at which a moving exit is looked for
_REMEDY = "Move the grid's range off such points, or guard the expression with max(...) or 'a if c else b'."


def check_on_grid(problem: GridProblem, initial_control: Sequence[Formula] | None = None) -> None:
    """Raises InputError for a formula that is NaN or infinite at a node, and for an exit without nodes."""
    snapshots = problem.sampled_in_time()
    for time, snapshot in snapshots.items():
        try:
            _check_formulas(snapshot, initial_control)
            if (opponent := snapshot.opponent) is not None:
                _check_formulas(replace(opponent, varying_discount=None), None)
            _check_stopping(snapshot)
            if snapshot.exits:
                _check_exits(snapshot, may_move=len(snapshots) > 1)
        except InputError as error:
            if len(snapshots) == 1:
                raise
            raise InputError(f"At t = {time:g}: {error}", key=error.key) from None
    if problem.horizon is not None:
        if not (problem.moves and problem.moves.step):
            _check_no_instants(problem)
        cost, word = problem.horizon.cost, problem.objective
        wrong = ~_is_allowed(cost, problem)
        _refuse_where(wrong, cost, problem, f"The final {word}", f"final.{word}")


def _check_no_instants(problem: GridProblem) -> None:
    for formula in problem.timed.formulas:
        for condition in formula.parts():
            if condition.kind in ("==", "!=") and condition.symbols == {problem.time_symbol}:
                text = format_formula(condition.operands[0], [*problem.states, "t"])
                raise InputError(
                    f"{quoted(text)} is compared for equality, and a march never meets a single instant. "
                    "Give a short stretch of time, such as 0.5 <= t <= 0.502."
                )


def _is_allowed(cost: Formula, problem: GridProblem, sign: int = 1) -> Mask:
    """Where what is paid at an end is finite, or is an infinity that was written to forbid that end."""
    values = evaluate(cost, problem.grid.mesh())
    return np.isfinite(values) | ((sign * values > 0) & cost.has_infinity)


def _check_stopping(problem: GridProblem) -> None:
    for key, cost in problem.stopping_costs.items():
        wrong, word = ~_is_allowed(cost, problem, 1 if key == "stopping" else -1), problem.objective
        _refuse_where(wrong, cost, problem, f"The {word} of stopping", f"{key}.{word}")


def _check_formulas(problem: GridProblem, initial_control: Sequence[Formula] | None) -> None:
    mesh = problem.grid.mesh()
    if problem.moves is not None and problem.general is not None:  # `check_moves` sees to the others
        _check_ranges(problem, problem.general.ranges)
        return _check_slopes(problem)
    for key, what, formula in _state_formulas(problem, initial_control):
        if not _is_finite_number(formula):
            _refuse_where(~np.isfinite(evaluate(formula, mesh)), formula, problem, what, key)
    if problem.general:
        _check_ranges(problem, problem.general.ranges)
        _check_some_control_is_defined(problem)
    if problem.varying_discount is not None:
        _check_discount(problem, problem.varying_discount)
    _check_slopes(problem)
    _check_rates(problem)


def _is_finite_number(formula: Formula) -> bool:
    return formula.is_number and math.isfinite(formula.number)


def _equations(problem: GridProblem) -> Iterator[tuple[str, str, Formula]]:
    for k, state in enumerate(problem.states):
        yield f"dynamics.{state}", f"The rate of change of {state}", problem.dynamics[k]
        for formula in problem.noise[k]:
            yield f"noise.{state}", f"The noise on {state}", formula
    yield problem.objective, f"The {problem.objective}", problem.running_cost


def _state_formulas(
    problem: GridProblem, initial_control: Sequence[Formula] | None
) -> Iterator[tuple[str, str, Formula]]:
    if problem.general is None:
        rows = zip(problem.drift, problem.input_matrix, problem.noise, strict=True)
        coefficients = [part for f, g, noise in rows for part in ([f, *g], *([entry] for entry in noise))]
        coefficients.append([problem.state_cost, *problem.linear_cost])
        for (key, what, _), parts in zip(_equations(problem), coefficients, strict=True):
            yield from ((key, what, part) for part in parts)
    for name, formula in zip(problem.controls, initial_control or (), strict=False):
        yield f"solver.initial_control.{name}", f"The initial control {name}", formula
    if problem.varying_discount is not None:
        yield "discount", "The discount", problem.varying_discount


def _check_ranges(problem: GridProblem, ranges: Sequence[Range]) -> None:
    mesh = problem.grid.mesh()
    for name, each in zip(problem.controls, ranges, strict=True):
        key, ends = f"constraints.box.{name}", (each.lower, each.upper)
        if any(map(controls_in, ends)):  # those of a ball or a polytope
            continue
        for end in ends:
            if not end.is_number:
                _refuse_where(~np.isfinite(evaluate(end, mesh)), end, problem, f"The bound of {name}", key)
        is_empty = evaluate(terms.compare(">", *ends), mesh) != 0
        if is_empty.any():
            raise InputError(
                f"The bounds of {name} are reversed at {_first(problem, is_empty)}, so the control set is "
                "empty there. Guard them with min(...) or max(...), or move the grid's range.",
                key=key,
            )


def _check_some_control_is_defined(problem: GridProblem) -> None:
    mesh = problem.grid.mesh()
    controls = control_search(problem, undefined_penalty(problem))(mesh)
    for key, what, formula in _equations(problem):
        wrong = ~np.isfinite(evaluate(formula, mesh, controls))
        if wrong.any():
            raise InputError(
                f"{what} is infinite or not a number (NaN) at {_first(problem, wrong)}, whatever the "
                f"controls. {_REMEDY}",
                key=key,
            )


def _check_discount(problem: GridProblem, discount: Formula) -> None:
    rates = evaluate(discount, problem.grid.mesh())
    if problem.horizon is not None and (rates < 0).any():
        raise InputError(f"The discount is negative at {_first(problem, rates < 0)}.", key="discount")
    if problem.horizon is None and (wrong := rates <= 0).any():
        raise InputError(
            f"A discount that depends on the states must be above 0, and is not at {_first(problem, wrong)}. "
            "Add a small constant to it.",
            key="discount",
        )


def _check_rates(problem: GridProblem) -> None:
    mesh = problem.grid.mesh()
    for switch in problem.switches:
        name, is_controlled = problem.states[switch.axis], bool(controls_in(switch.rate))
        rates = evaluate(
            switch.rate, mesh, control_search(problem, switch.rate)(mesh) if is_controlled else ()
        )
        wrong = np.broadcast_to(~np.isfinite(rates) | (rates < 0), problem.grid.shape)
        if wrong.any():
            node = int(wrong.argmax())
            target = evaluate(switch.target, problem.grid.coordinates(np.array([node]))).item()
            remedy = "Bound the controls in it under 'constraints'" if is_controlled else "Give 0 or more"
            raise InputError(
                f"The rate of switching to {name} = {target:g} is negative or not finite at "
                f"{_first(problem, wrong)}. {remedy}, or guard it with max(..., 0).",
                key=f"switching.{name}.rates",
            )


def _check_slopes(problem: GridProblem) -> None:
    mesh = problem.grid.mesh()
    for axis, x in zip(problem.grid.axes, mesh, strict=True):
        for slope, end in zip(axis.slopes, (axis.lower, axis.upper), strict=True):
            if not _is_finite_number(slope):
                wrong = ~np.isfinite(evaluate(slope, mesh))
                _refuse_where(wrong & (x == end), slope, problem, "The slope", f"grid.{axis.name}.edge")


def _first(problem: GridProblem, nodes: Mask) -> str:
    return problem.grid.describe_node(int(np.argmax(np.broadcast_to(nodes, problem.grid.shape))))


def _check_exits(problem: GridProblem, *, may_move: bool) -> None:
    grid, mesh = problem.grid, problem.grid.mesh()
    taken = np.zeros(grid.shape, dtype=bool)
    for region in problem.exits:
        key = region.key
        undecided = _undecided(region.where, mesh) & ~taken
        _refuse_where(undecided, region.where, problem, "The exit's condition", f"{key}.where")
        inside = evaluate(region.where, mesh) != 0
        if not (inside.any() or problem.moves) and not (may_move and _ever_has_nodes(problem, key)):
            raise InputError(
                "The exit's region contains no node of the grid. Enlarge the region, refine the grid, or "
                "extend its range; with <= and >= the boundary counts too.",
                key=f"{key}.where",
            )
        word = problem.objective if key.startswith("exits") else "value"
        what = f"The exit's {word}"
        allowed = _is_allowed(region.cost, problem)
        _refuse_where(inside & ~taken & ~allowed, region.cost, problem, what, f"{key}.{word}")
        taken |= inside
    if taken.all() and not may_move:
        raise InputError(
            "The exits cover every node, so there is nothing to solve. 'where' is the region in which the "
            "run stops: check the direction of its comparison.",
            key="exits",
        )


def _ever_has_nodes(problem: GridProblem, key: str) -> bool:
    assert problem.horizon is not None
    mesh, times = problem.grid.mesh(), np.linspace(0, problem.horizon.time, _TIMES)
    regions = [region.where for region in problem.timed.exits if region.key == key]
    return any(evaluate(where, [*mesh, time]).any() for where in regions for time in times)


def _undecided(condition: Formula, mesh: Sequence[Floats]) -> Mask:
    """Where a NaN decides the condition. In 'x > 0 and log(x) < 1' it never does."""
    if condition.kind in COMPARISONS:
        left, right = (evaluate(side, mesh) for side in condition.operands)
        return np.isnan(left) | np.isnan(right)
    if not condition.is_condition:
        return np.array(False)
    parts = [_undecided(part, mesh) for part in condition.operands]
    undecided = reduce(np.logical_or, parts, np.array(False))
    if condition.kind in ("and", "or") and undecided.any():
        decisive = condition.kind == "or"
        for part, unknown in zip(condition.operands, parts, strict=True):
            undecided = undecided & (unknown | (evaluate(part, mesh) != decisive))
    return undecided


def _refuse_where(wrong: Mask, formula: Formula, problem: GridProblem, what: str, key: str) -> None:
    if not wrong.any():
        return
    grid = problem.grid
    node = int(np.argmax(np.broadcast_to(wrong, grid.shape)))
    point = grid.coordinates(np.array([node]))
    fault = "infinite" if np.isinf(evaluate(formula, point)).all() else "not a number (NaN)"
    culprit = format_formula(_culprit(formula, point), problem.states)
    raise InputError(
        f"{what} is {fault} at {grid.describe_node(node)}, because of {quoted(culprit)}. {_REMEDY}", key=key
    )


def _culprit(formula: Formula, point: Sequence[Floats]) -> Formula:
    """The innermost part that is not finite at the point."""
    parts = formula.operands
    if formula.kind == "if":
        parts = (parts[1] if evaluate(parts[0], point).all() else parts[2],)
    for part in parts:
        if not np.isfinite(evaluate(part, point)).all() or _undecided(part, point).any():
            return _culprit(part, point)
    return formula

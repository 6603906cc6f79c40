"""Checks the formulas of a problem on the nodes of its grid."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy

from hjbpi.arrays import Floats, Mask
from hjbpi.config.names import quoted
from hjbpi.errors import InputError
from hjbpi.formulas import evaluate
from hjbpi.formulas.text import format_formula
from hjbpi.problem.model import Problem

_REMEDY = "Move the grid's range off such points, or guard the expression with max(...) or 'a if c else b'."


def check_on_grid(problem: Problem, initial_control: Sequence[sympy.Expr] | None = None) -> None:
    """Raises InputError for a formula that is NaN or infinite at a node, and for an exit without nodes."""
    mesh = problem.grid.mesh()
    for key, what, formula in _formulas(problem, initial_control):
        _refuse_where(~np.isfinite(evaluate(formula, mesh)), formula, problem, what, key)
    if problem.exits:
        _check_exits(problem)


def _formulas(
    problem: Problem, initial_control: Sequence[sympy.Expr] | None
) -> Iterator[tuple[str, str, sympy.Expr]]:
    for k, state in enumerate(problem.states):
        for formula in (problem.drift[k], *problem.input_matrix[k]):
            yield f"dynamics.{state}", f"The rate of change of {state}", formula
        for formula in problem.noise[k]:
            yield f"noise.{state}", f"The noise on {state}", formula
    for formula in (problem.state_cost, *problem.linear_cost):
        yield "cost", "The cost", formula
    for name, formula in zip(problem.controls, initial_control or (), strict=False):
        yield f"solver.initial_control.{name}", f"The initial control {name}", formula


def _check_exits(problem: Problem) -> None:
    grid, mesh = problem.grid, problem.grid.mesh()
    taken = np.zeros(grid.shape, dtype=bool)
    for number, region in enumerate(problem.exits):
        key = f"exits.{number}"
        undecided = _undecided(region.where, mesh) & ~taken
        _refuse_where(undecided, region.where, problem, "The exit's condition", f"{key}.where")
        inside = evaluate(region.where, mesh) != 0
        if not inside.any():
            raise InputError(
                "The exit's region contains no node of the grid. Enlarge the region, refine the grid, or "
                "extend its range; with <= and >= the boundary counts too.",
                key=f"{key}.where",
            )
        cost = evaluate(region.cost, mesh)
        allowed = np.isfinite(cost) | ((cost > 0) & region.cost.has(sympy.oo))  # a written inf is an obstacle
        _refuse_where(inside & ~taken & ~allowed, region.cost, problem, "The exit's cost", f"{key}.cost")
        taken |= inside
    if taken.all():
        raise InputError(
            "The exits cover every node, so there is nothing to solve. 'where' is the region in which the "
            "run stops: check the direction of its comparison.",
            key="exits",
        )


def _undecided(condition: Any, mesh: Sequence[Floats]) -> Mask:
    """Where a NaN decides the condition. In 'x > 0 and log(x) < 1' it never does."""
    if condition.is_Relational:
        return np.isnan(evaluate(condition.lhs, mesh)) | np.isnan(evaluate(condition.rhs, mesh))
    if isinstance(condition, sympy.Expr):  # a quantity, not a condition
        return np.array(False)
    parts = [_undecided(part, mesh) for part in condition.args]
    undecided = reduce(np.logical_or, parts, np.array(False))
    if isinstance(condition, sympy.And | sympy.Or) and undecided.any():
        decisive = isinstance(condition, sympy.Or)
        for part, unknown in zip(condition.args, parts, strict=True):
            undecided = undecided & (unknown | (evaluate(part, mesh) != decisive))
    return undecided


def _refuse_where(wrong: Mask, formula: sympy.Basic, problem: Problem, what: str, key: str) -> None:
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


def _culprit(formula: Any, point: Sequence[Floats]) -> sympy.Basic:
    """The innermost part that is not finite at the point."""
    parts = formula.args
    if isinstance(formula, sympy.Piecewise):
        parts = [next(value for value, condition in parts if evaluate(condition, point).all())]
    for part in parts:
        if not np.isfinite(evaluate(part, point)).all() or _undecided(part, point).any():
            return _culprit(part, point)
    return formula

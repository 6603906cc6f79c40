"""Reads from a cost that is +∞ outside a set what that set is, and what the cost is within it."""

from typing import Any

import numpy as np
import sympy

from hjbpi.formulas import state_symbol, terms
from hjbpi.problem.grid import Grid

_EVERYWHERE, _NOWHERE = -sympy.oo, sympy.oo


def level_function(cost: sympy.Expr) -> sympy.Expr:
    """At most zero where the cost is finite. It is made of the two sides of each comparison."""
    if not cost.has(sympy.oo, -sympy.oo):
        return _EVERYWHERE
    if cost.is_Atom:
        return _NOWHERE
    if isinstance(cost, sympy.Piecewise):
        (first, condition), (second, _) = cost.args
        holds, fails = _level_of(condition, True), _level_of(condition, False)
        if (within := level_function(first)) == level_function(second):
            return within
        return _either([_both([holds, within]), _both([fails, level_function(second)])])
    return _both([level_function(part) for part in cost.args])


def finite_part(cost: sympy.Expr) -> sympy.Expr:
    """Without its infinite branches, so that it goes on beyond the set. It may be undefined there."""
    if cost.is_Atom or not cost.has(sympy.oo, -sympy.oo):
        return cost
    if isinstance(cost, sympy.Piecewise):
        (first, condition), (second, _) = cost.args
        kept = [finite_part(branch) for branch in (first, second) if level_function(branch) != _NOWHERE]
        return terms.choose(condition, kept[0], kept[-1]) if kept else first
    return type(cost)(*map(finite_part, cost.args), evaluate=False)


def forgiving(cost: sympy.Expr, grid: Grid) -> sympy.Expr:
    """Finite up to half a cell beyond the set too. An optimal path ends on its very brink."""
    level, finite = level_function(cost), finite_part(cost)
    if level in (_EVERYWHERE, _NOWHERE):
        return cost
    rises = []
    for k, axis in enumerate(grid.continuous_axes):
        x, step = state_symbol(k), np.diff(axis.nodes).min() / 2
        moved = (terms.substitute(level, {x: terms.add([x, terms.constant(s * step)])}) for s in (-1, 1))
        rises.append(terms.call("max", [terms.call("abs", [terms.subtract(each, level)]) for each in moved]))
    is_near = terms.connect("and", [terms.compare("<=", level, terms.add(rises)), terms.is_finite(finite)])
    return terms.choose(is_near, finite, cost)


def _level_of(condition: Any, truth: bool) -> sympy.Expr:
    """At most zero on the closure of where the condition has that truth value."""
    if isinstance(condition, sympy.Not):
        return _level_of(condition.args[0], not truth)
    if isinstance(condition, sympy.And | sympy.Or):
        parts = [_level_of(part, truth) for part in condition.args]
        return _both(parts) if isinstance(condition, sympy.And) == truth else _either(parts)
    if not condition.is_Relational:
        return terms.choose(condition, *(-terms.ONE, terms.ONE)[:: 1 if truth else -1])
    excess = terms.subtract(condition.lhs, condition.rhs)
    if isinstance(condition, sympy.Equality | sympy.Unequality):
        return terms.call("abs", [excess]) if isinstance(condition, sympy.Equality) == truth else _EVERYWHERE
    return excess if condition.rel_op.startswith("<") == truth else terms.multiply([-terms.ONE, excess])


def _both(levels: list[sympy.Expr]) -> sympy.Expr:
    return _fold("max", levels, _EVERYWHERE)


def _either(levels: list[sympy.Expr]) -> sympy.Expr:
    return _fold("min", levels, _NOWHERE)


def _fold(function: str, levels: list[sympy.Expr], neutral: sympy.Expr) -> sympy.Expr:
    if -neutral in levels:
        return -neutral
    levels = [level for level in levels if level != neutral] or [neutral]
    return terms.call(function, levels) if levels[1:] else levels[0]

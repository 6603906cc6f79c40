"""Reads from a cost that is +∞ outside a set what that set is, and what the cost is within it."""

from collections.abc import Sequence

from hjbpi.formulas import Formula, state_symbol, terms
from hjbpi.formulas.formula import COMPARISONS

_EVERYWHERE, _NOWHERE = -terms.INFINITY, terms.INFINITY


def level_function(cost: Formula) -> Formula:
    """At most zero where the cost is finite. It is made of the two sides of each comparison."""
    if not cost.has_infinity:
        return _EVERYWHERE
    if cost.is_number:
        return _NOWHERE
    if cost.kind == "if":
        condition, first, second = cost.operands
        holds, fails = _level_of(condition, True), _level_of(condition, False)
        if (within := level_function(first)) == level_function(second):
            return within
        return _either([_both([holds, within]), _both([fails, level_function(second)])])
    return _both([level_function(part) for part in cost.operands])


def finite_part(cost: Formula) -> Formula:
    """Without its infinite branches, so that it goes on beyond the set. It may be undefined there."""
    if cost.is_number or not cost.has_infinity:
        return cost
    if cost.kind == "if":
        condition, first, second = cost.operands
        kept = [finite_part(branch) for branch in (first, second) if level_function(branch) != _NOWHERE]
        return terms.choose(condition, kept[0], kept[-1]) if kept else first
    return cost.with_operands(map(finite_part, cost.operands))


def forgiving(cost: Formula, cells: Sequence[float]) -> Formula:
    """Finite up to half a cell beyond the set too. An optimal path ends on its very brink."""
    level, finite = level_function(cost), finite_part(cost)
    if level in (_EVERYWHERE, _NOWHERE):
        return cost
    rises = []
    for k, cell in enumerate(cells):
        x, step = state_symbol(k), cell / 2
        moved = (terms.substitute(level, {x: terms.add([x, terms.constant(s * step)])}) for s in (-1, 1))
        rises.append(terms.call("max", [terms.call("abs", [terms.subtract(each, level)]) for each in moved]))
    is_near = terms.connect("and", [terms.compare("<=", level, terms.add(rises)), terms.is_finite(finite)])
    return terms.choose(is_near, finite, cost)


def _level_of(condition: Formula, truth: bool) -> Formula:
    """At most zero on the closure of where the condition has that truth value."""
    if condition.kind == "not":
        return _level_of(condition.operands[0], not truth)
    if condition.kind in ("and", "or"):
        parts = [_level_of(part, truth) for part in condition.operands]
        return _both(parts) if (condition.kind == "and") == truth else _either(parts)
    if condition.kind not in COMPARISONS:
        return terms.choose(condition, *(-terms.ONE, terms.ONE)[:: 1 if truth else -1])
    excess = terms.subtract(*condition.operands)
    if condition.kind in ("==", "!="):
        return terms.call("abs", [excess]) if (condition.kind == "==") == truth else _EVERYWHERE
    return excess if condition.kind.startswith("<") == truth else terms.multiply([-terms.ONE, excess])


def _both(levels: list[Formula]) -> Formula:
    return _fold("max", levels, _EVERYWHERE)


def _either(levels: list[Formula]) -> Formula:
    return _fold("min", levels, _NOWHERE)


def _fold(function: str, levels: list[Formula], neutral: Formula) -> Formula:
    if -neutral in levels:
        return -neutral
    return terms.call(function, [level for level in levels if level != neutral] or [neutral])

"""Reads from a cost that is +∞ outside a set what that set is, and what the cost is within it."""

from collections.abc import Sequence

from hjbpi.formulas import Formula, state_symbol, terms
from hjbpi.formulas.formula import COMPARISONS

_EVERYWHERE, _NOWHERE = -terms.INFINITY, terms.INFINITY
_FARTHEST, _TINY = 1e6, 1e-300  # where a level function is flat, the distance is the first, in cells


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
    reach = terms.add(_rises(level, cells))
    is_near = terms.connect("and", [terms.compare("<=", level, reach), terms.is_finite(finite)])
    return terms.choose(is_near, finite, cost)


def distance_from_set(cost: Formula, cells: Sequence[float]) -> Formula:
    """In cells, and negative inside. It is exact for a box or a plane, and nearly so beside a smooth rim."""

    def distance(level: Formula) -> Formula:
        if level.kind == "min":
            return terms.call("min", list(map(distance, level.operands)))
        if level.kind == "max":
            parts = list(map(distance, level.operands))
            outside = terms.add(terms.call("max", [part, terms.ZERO]) ** 2 for part in parts) ** 0.5
            return outside + terms.call("min", [terms.call("max", parts), terms.ZERO])
        steepness = 2 * terms.add(rise**2 for rise in _rises(level, cells)) ** 0.5
        return level / (steepness + terms.call("abs", [level]) / _FARTHEST + _TINY)

    level = level_function(cost)
    return level if level.is_number else distance(level)


def depth_in(region: Formula, cells: Sequence[float]) -> Formula:
    """The distance from where that condition fails."""
    return distance_from_set(terms.choose(region, terms.INFINITY, terms.ZERO), cells)


def _rises(level: Formula, cells: Sequence[float]) -> list[Formula]:
    """The most that it changes over half a cell, along each axis that it depends on."""
    rises = []
    for k, cell in enumerate(cells):
        if level.has(x := state_symbol(k)):
            moved = (terms.substitute(level, {x: x + step}) for step in (-cell / 2, cell / 2))
            rises.append(terms.call("max", [terms.call("abs", [each - level]) for each in moved]))
    return rises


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

"""Builds formulas, and takes them apart."""

import math
from collections.abc import Iterable, Mapping

from hjbpi.formulas.formula import (
    INFINITY,
    ONE,
    ZERO,
    Formula,
    add,
    constant,
    controls_in,
    multiply,
    power,
    symbol,
)
from hjbpi.formulas.functions import FUNCTIONS

__all__ = ["INFINITY", "ONE", "ZERO", "add", "constant", "multiply", "power", "symbol"]


def subtract(left: Formula, right: Formula) -> Formula:
    return left - right


def dot(left: Iterable[Formula | float], right: Iterable[Formula]) -> Formula:
    return add(first * second for first, second in zip(left, right, strict=True))


def call(function: str, arguments: list[Formula]) -> Formula:
    if FUNCTIONS[function].folds and len(arguments := list(dict.fromkeys(arguments))) == 1:
        return arguments[0]
    return Formula(function, tuple(arguments))


def truth(holds: bool) -> Formula:
    return Formula("truth", number=float(holds))


def compare(sign: str, left: Formula, right: Formula) -> Formula:
    return Formula(sign, (left, right))


def is_finite(formula: Formula) -> Formula:
    return compare("<", call("abs", [formula]), INFINITY)


def connect(word: str, conditions: list[Formula]) -> Formula:
    return Formula(word, tuple(conditions))


def choose(condition: Formula, if_true: Formula, if_false: Formula) -> Formula:
    return if_true if if_true == if_false else Formula("if", (condition, if_true, if_false))


def summands(formula: Formula) -> list[Formula]:
    """The terms of a sum. A product is multiplied out where that parts one control from another."""
    if formula.kind == "+":
        return [part for operand in formula.operands for part in summands(operand)]
    controlled = [factor for factor in formula.operands if controls_in(factor)] if formula.kind == "*" else []
    if len(controlled) != 1:
        return [formula]
    others = [factor for factor in formula.operands if factor is not controlled[0]]
    return [multiply([*others, part]) for part in summands(controlled[0])]


def magnitude(formula: Formula) -> Formula:
    """The size of its terms, to which its rounding error is proportional."""
    return add(call("abs", [part]) for part in summands(formula))


def degree(formula: Formula) -> float:
    """In all symbols, as written. It is infinite unless that is a polynomial."""
    if formula.kind == "symbol" or not formula.symbols:
        return len(formula.symbols)
    if formula.kind == "^":
        base, exponent = formula.operands
        is_whole = exponent.is_number and exponent.number.is_integer() and exponent.number > 0
        return exponent.number * degree(base) if is_whole else math.inf
    degrees = map(degree, formula.operands)
    return max(degrees) if formula.kind == "+" else sum(degrees) if formula.kind == "*" else math.inf


def substitute(formula: Formula, replacements: Mapping[Formula, Formula]) -> Formula:
    if formula.symbols.isdisjoint(replacements):
        return formula
    if formula.kind == "symbol":
        return replacements[formula]
    return formula.with_operands(substitute(operand, replacements) for operand in formula.operands)


def control_free_parts(formulas: Iterable[Formula]) -> list[Formula]:
    """The largest parts that depend on the states alone, each once. They need computing only once."""
    parts: dict[Formula, None] = {}
    for formula in formulas:
        kinds = {each.name[0] for each in formula.symbols}
        if kinds == {"x"}:
            parts[formula] = None
        elif "x" in kinds:
            parts |= dict.fromkeys(control_free_parts(formula.operands))
    return list(parts)

"""Differentiates a formula by the chain rule."""

import math
from typing import Any

from hjbpi.formulas.formula import ONE, ZERO, Formula, add, multiply
from hjbpi.formulas.terms import call

# By each argument. The functions that are missing have a corner or a jump.
_SLOPES: dict[str, Any] = {
    "+": lambda *terms: [ONE] * len(terms),
    "*": lambda *factors: [multiply(factors[:k] + factors[k + 1 :]) for k in range(len(factors))],
    "^": lambda x, y: [y * x ** (y - 1), x**y * call("log", [x])],
    "sin": lambda x: [call("cos", [x])],
    "cos": lambda x: [-call("sin", [x])],
    "tan": lambda x: [call("cos", [x]) ** -2],
    "asin": lambda x: [(ONE - x**2) ** -0.5],
    "acos": lambda x: [-((ONE - x**2) ** -0.5)],
    "atan": lambda x: [ONE / (1 + x**2)],
    "atan2": lambda y, x: [x / (x**2 + y**2), -y / (x**2 + y**2)],
    "sinh": lambda x: [call("cosh", [x])],
    "cosh": lambda x: [call("sinh", [x])],
    "tanh": lambda x: [call("cosh", [x]) ** -2],
    "asinh": lambda x: [(1 + x**2) ** -0.5],
    "exp": lambda x: [call("exp", [x])],
    "log": lambda x: [ONE / x],
    "log10": lambda x: [ONE / x / math.log(10)],
    "erf": lambda x: [2 / math.sqrt(math.pi) * call("exp", [-(x**2)])],
    "sqrt": lambda x: [0.5 * x**-0.5],
    "hypot": lambda x, y: [x / call("hypot", [x, y]), y / call("hypot", [x, y])],
}


def is_smooth(formula: Formula) -> bool:
    """Whether it is free of all that may have a corner or a jump."""
    return all(part.kind in _SLOPES or not part.operands for part in formula.parts())


def derivative(formula: Formula, variable: Formula) -> Formula:
    """Of a smooth formula."""
    if not formula.has(variable):
        return ZERO
    if formula == variable:
        return ONE
    pairs = zip(_SLOPES[formula.kind](*formula.operands), formula.operands, strict=True)
    return add(slope * derivative(operand, variable) for slope, operand in pairs if operand.has(variable))

"""Differentiates formulas by the chain rule."""

import math
from functools import lru_cache
from typing import Any

from hjbpi.formulas.formula import ONE, ZERO, Formula, add, state_symbol
from hjbpi.formulas.terms import call, choose, compare, substitute

# The partial derivative by each argument.
_SMOOTH: dict[str, Any] = {
    "+": lambda *terms: [ONE] * len(terms),
    "*": lambda x, y: [y, x],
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
_PIECEWISE: dict[str, Any] = {
    "abs": lambda x: [call("sign", [x])],
    "sign": lambda x: [ZERO],
    "floor": lambda x: [ZERO],
    "mod": lambda x, y: [ONE, -call("floor", [x / y])],
}


def is_smooth(formula: Formula) -> bool:
    """Whether it is free of all that may have a kink or a jump."""
    return all(part.kind in _SMOOTH or part.kind == "given" or not part.operands for part in formula.parts())


def jumps_in(formula: Formula) -> list[Formula]:
    """Formulas that change their value there."""
    return [part for part in formula.parts() if part.is_condition or part.kind in ("sign", "floor")]


def kinks_in(formula: Formula) -> list[Formula]:
    choices = [part for part in formula.parts() if part.kind in ("min", "max", "abs")]
    return [compare("==", part, each) for part in choices for each in part.operands]


@lru_cache(maxsize=4096)
def derivative(formula: Formula, variable: Formula) -> Formula:
    """Exact between kinks and jumps. At a kink it lies between the one-sided derivatives."""
    if formula.is_condition or not formula.has(variable):
        return ZERO
    if formula == variable:
        return ONE
    operands, middle = formula.operands, len(formula.operands) // 2
    if formula.kind in ("*", "min", "max") and len(operands) > 2:  # by halves, n operands give n log n parts
        halves = (operands[:middle], operands[middle:])
        operands = tuple(formula.with_operands(half) if half[1:] else half[0] for half in halves)
    inner = [derivative(each, variable) for each in operands]
    match formula.kind:
        case "if":
            return choose(operands[0], *inner[1:])
        case "min" | "max":
            return choose(compare("<=" if formula.kind == "min" else ">=", *operands), *inner)
        case "given":  # (φ⁻¹)'(y) = 1/φ'(φ⁻¹(y))
            forward, x = formula.function.__self__.formula, state_symbol(0)  # type: ignore[union-attr]
            return inner[0] / substitute(derivative(forward, x), {x: formula})
        case "table":
            slopes = map(formula.table.derivative, range(len(operands)))
            outer = [Formula("table", operands, name=f"{formula.name}′", function=each) for each in slopes]
        case kind:
            outer = (_SMOOTH.get(kind) or _PIECEWISE[kind])(*operands)
    return add(first * second for first, second in zip(outer, inner, strict=True) if second != 0)

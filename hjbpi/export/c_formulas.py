"""Prints formulas as C that computes what `hjbpi.formulas.numeric.evaluate` does.

SymPy's own printer would compare without slack, drop NaN in min and max, and use names outside C99.
"""

import math
from functools import reduce
from typing import Any

import sympy

from hjbpi.formulas import evaluate

_JOINED = {sympy.Add: " + ", sympy.Mul: " * ", sympy.And: " && ", sympy.Or: " || "}
_FOLDED = {sympy.Min: "smaller({}, {})", sympy.Max: "larger({}, {})"}
_IN_LIBM = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "exp", "log")
_APPLIED = {getattr(sympy, name): name + "({})" for name in _IN_LIBM} | {
    sympy.Pow: "pow({}, {})",
    sympy.cot: "(1.0 / tan({}))",
    sympy.atan2: "atan2({}, {})",
    sympy.Abs: "fabs({})",
    sympy.sign: "signum({})",
    sympy.Not: "(!{})",
    sympy.ITE: "({} ? {} : {})",
    sympy.LessThan: "at_most({}, {})",
    sympy.GreaterThan: "at_most({1}, {0})",
    sympy.StrictLessThan: "below({}, {})",
    sympy.StrictGreaterThan: "below({1}, {0})",
    sympy.Equality: "equal({}, {})",
    sympy.Unequality: "(!equal({}, {}))",
}


def c_number(number: float) -> str:
    """Reads back as the same double."""
    if math.isfinite(number):
        return repr(float(number))
    return "NAN" if math.isnan(number) else "INFINITY" if number > 0 else "-INFINITY"


def c_formula(node: Any) -> str:
    """An expression in the array `x`, and in the functions of c/formulas.c."""
    if node.is_Symbol:
        return f"x[{int(node.name[1:])}]"
    if node is sympy.true or node is sympy.false:
        return str(int(bool(node)))
    if node.is_Atom:
        return c_number(float(evaluate(node, [])))
    if isinstance(node, sympy.Piecewise):
        cases = (f"{c_formula(condition)} ? {c_formula(value)} : " for value, condition in node.args)
        return f"({''.join(cases)}NAN)"
    arguments = [c_formula(argument) for argument in node.args]
    if type(node) in _JOINED:
        return f"({_JOINED[type(node)].join(arguments)})"
    if type(node) in _FOLDED:
        return reduce(_FOLDED[type(node)].format, arguments)
    return _APPLIED[type(node)].format(*arguments)

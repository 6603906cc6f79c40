"""Prints bytecode as C99, which is also C++, that computes the same numbers, in the same order."""

import math
import re
from typing import Any

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas.bytecode import ADD, AT_MOST, CALLS, DIVIDE, LESS, MULTIPLY, POWER, SELECT
from hjbpi.formulas.functions import COMPARISON_SLACK, FUNCTIONS

# Each may call those after it.
_HELPERS = {
    "at_most": "static double at_most(double a, double b) { return a <= b || is_close(a, b); }",
    "below": "static double below(double a, double b) { return a < b && !is_close(a, b); }",
    "is_close": f"""\
/* Comparisons forgive rounding, so that a node on a boundary is on the side that the solver saw. */
static int is_close(double a, double b)
{{
    return isfinite(a - b) && fabs(a - b) <= {COMPARISON_SLACK} * fmin(fabs(a), fabs(b));
}}""",
    "smaller": "static double smaller(double a, double b) { return a < b || isnan(a) ? a : b; }",
    "larger": "static double larger(double a, double b) { return a > b || isnan(a) ? a : b; }",
    "signum": "static double signum(double a) { return a > 0.0 ? 1.0 : a < 0.0 ? -1.0 : a; }",
    "modulo": """\
static double modulo(double a, double b)
{
    const double rest = fmod(a, b);
    return rest != 0.0 && (rest < 0.0) != (b < 0.0) ? rest + b : rest;
}""",
}

_FORMS = {
    ADD: "{} + {}",
    MULTIPLY: "{} * {}",
    DIVIDE: "{} / {}",
    SELECT: "{} != 0.0 ? {} : {}",
    AT_MOST: "at_most({}, {})",
    LESS: "below({}, {})",
    POWER: "pow({}, {})",
} | {CALLS[name]: f"{each.c}({', '.join(['{}'] * each.arguments)})" for name, each in FUNCTIONS.items()}


def with_helpers(code: str) -> str:
    """Puts before it the helper functions that it calls. A compiler would warn of any other."""
    for name, definition in _HELPERS.items():
        if re.search(rf"\b{name}\(", code):
            code = f"{definition}\n\n{code}"
    return code


def c_number(number: float) -> str:
    """Reads back as the same double."""
    if math.isfinite(number):
        return repr(float(number))
    return "NAN" if math.isnan(number) else "INFINITY" if number > 0 else "-INFINITY"


def c_initialiser(values: Any) -> str:
    if np.ndim(values):
        return "{" + ", ".join(map(c_initialiser, values)) + "}"
    return str(values) if isinstance(values, np.integer) else c_number(values)


def c_statements(code: Integers, indent: int = 4) -> str:
    """Assignments within the array `r` of registers."""
    return "".join(
        f"{' ' * indent}r[{target}] = {_FORMS[operation].format(*(f'r[{each}]' for each in operands))};\n"
        for operation, target, *operands in code.tolist()
    )


def c_registers(initial_registers: Floats) -> str:
    """Declares `r`, with the constants in place."""
    numbers = ", ".join(map(c_number, np.trim_zeros(initial_registers, "b")))
    return f"double r[{len(initial_registers)}] = {{{numbers or '0.0'}}};"

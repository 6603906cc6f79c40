"""Prints bytecode as C99 that computes the same numbers, in the same order."""

import math
from typing import Any

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas.bytecode import ADD, AT_MOST, CALLS, DIVIDE, LESS, MULTIPLY, POWER, SELECT
from hjbpi.formulas.functions import COMPARISON_SLACK, FUNCTIONS

HELPERS = f"""\
/* Comparisons forgive rounding, so that a node on a boundary is on the side that the solver saw. */
static inline int is_close(double a, double b)
{{
    return isfinite(a - b) && fabs(a - b) <= {COMPARISON_SLACK} * fmin(fabs(a), fabs(b));
}}
static inline double at_most(double a, double b) {{ return a <= b || is_close(a, b); }}
static inline double below(double a, double b) {{ return a < b && !is_close(a, b); }}
static inline double smaller(double a, double b) {{ return a < b || isnan(a) ? a : b; }}
static inline double larger(double a, double b) {{ return a > b || isnan(a) ? a : b; }}
static inline double signum(double a) {{ return a > 0.0 ? 1.0 : a < 0.0 ? -1.0 : a; }}
static inline double modulo(double a, double b)
{{
    const double rest = fmod(a, b);
    return rest != 0.0 && (rest < 0.0) != (b < 0.0) ? rest + b : rest;
}}
"""

_FORMS = {
    ADD: "{} + {}",
    MULTIPLY: "{} * {}",
    DIVIDE: "{} / {}",
    SELECT: "{} != 0.0 ? {} : {}",
    AT_MOST: "at_most({}, {})",
    LESS: "below({}, {})",
    POWER: "pow({}, {})",
} | {CALLS[name]: f"{each.c}({', '.join(['{}'] * each.arguments)})" for name, each in FUNCTIONS.items()}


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
    constants = [f"[{k}] = {c_number(number)}" for k, number in enumerate(initial_registers) if number != 0]
    return f"double r[{len(initial_registers)}] = {{{', '.join(constants) or '0.0'}}};"

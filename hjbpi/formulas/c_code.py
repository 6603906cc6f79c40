"""Prints bytecode as C99, which is also C++, that computes the same numbers, in the same order."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas.bytecode import (
    ADD,
    AT_MOST,
    CALLS,
    CELL,
    DIVIDE,
    ENTRY,
    LESS,
    MULTIPLY,
    POWER,
    SELECT,
    arrays_in,
    instructions,
)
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
    "data_entry": "static double data_entry(const double *a, double i) { return isnan(i) ? i : a[(long)i]; }",
    "data_cell": """\
/* How many borders are at most x. The array has their count, the number of even buckets in a unit, the
 * borders, and how many of them precede each bucket. */
static double data_cell(const double *a, double x)
{
    if (isnan(x)) return x;
    const double *borders = a + 2;
    const double *starts = borders + (long)a[0] + (long)fmax(0.0, fmin((x - borders[0]) * a[1], a[0] - 1));
    long low = (long)starts[0], high = (long)starts[1];
    while (low < high) {
        const long middle = (low + high) / 2;
        if (borders[middle] <= x) low = middle + 1;
        else high = middle;
    }
    return (double)low;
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
    CELL: "data_cell(data_{label:x}, {})",
    ENTRY: "data_entry(data_{label:x}, {})",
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
    lines = []
    for operation, target, *operands in instructions(code).tolist():
        value = _FORMS[operation].format(*(f"r[{each}]" for each in operands), label=operands[-1])
        lines.append(f"{' ' * indent}r[{target}] = {value};\n")
    return "".join(lines)


def c_array(name: str, numbers: Floats | Integers) -> Iterator[str]:
    """Of doubles, or of words."""
    kind, spell, count = ("uint32_t", str, 12) if numbers.dtype == np.uint32 else ("double", c_number, 4)
    yield f"static const {kind} {name}[{len(numbers)}] = {{\n"
    for start in range(0, len(numbers), count):
        yield ",".join(map(spell, numbers[start : start + count].tolist())) + ",\n"
    yield "};\n\n"


def data_arrays(codes: Iterable[Integers]) -> dict[str, Floats]:
    """Those that the statements of these programs read, by their names in C."""
    return {f"data_{label:x}": array for code in codes for label, array in arrays_in(code)}


def c_registers(initial_registers: Floats) -> str:
    """Declares `r`, with the constants in place."""
    numbers = ", ".join(map(c_number, np.trim_zeros(initial_registers, "b")))
    return f"double r[{len(initial_registers)}] = {{{numbers or '0.0'}}};"

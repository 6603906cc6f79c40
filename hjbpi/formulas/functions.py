"""The functions that a formula may call. The parser and every form of a formula read this one table."""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Function(NamedTuple):
    on_numbers: Callable[..., Any]  # for constants, and for the bytecode: Numba must know it
    on_arrays: Callable[..., Any]
    c: str  # a function of C99's math.h, or a helper in `c_code`
    arguments: int = 1
    folds: bool = False  # whether it takes further arguments, one after another


def _erf_on_arrays(x: Any) -> Any:
    import scipy.special  # slow to import

    return scipy.special.erf(x)


FUNCTIONS = {
    "sin": Function(math.sin, np.sin, "sin"),
    "cos": Function(math.cos, np.cos, "cos"),
    "tan": Function(math.tan, np.tan, "tan"),
    "asin": Function(math.asin, np.arcsin, "asin"),
    "acos": Function(math.acos, np.arccos, "acos"),
    "atan": Function(math.atan, np.arctan, "atan"),
    "atan2": Function(math.atan2, np.arctan2, "atan2", 2),
    "sinh": Function(math.sinh, np.sinh, "sinh"),
    "cosh": Function(math.cosh, np.cosh, "cosh"),
    "tanh": Function(math.tanh, np.tanh, "tanh"),
    "asinh": Function(math.asinh, np.arcsinh, "asinh"),
    "exp": Function(math.exp, np.exp, "exp"),
    "log": Function(math.log, np.log, "log"),
    "log10": Function(math.log10, np.log10, "log10"),
    "erf": Function(math.erf, _erf_on_arrays, "erf"),
    "sqrt": Function(math.sqrt, np.sqrt, "sqrt"),
    "hypot": Function(math.hypot, np.hypot, "hypot", 2),
    "abs": Function(abs, np.abs, "fabs"),
    "sign": Function(np.sign, np.sign, "signum"),
    "floor": Function(np.floor, np.floor, "floor"),
    "mod": Function(operator.mod, np.mod, "modulo", 2),  # with the sign of the divisor
    "min": Function(np.minimum, np.minimum, "smaller", 2, folds=True),
    "max": Function(np.maximum, np.maximum, "larger", 2, folds=True),
}

# A node that lies on a region's boundary belongs to it, whichever way its coordinates were rounded.
COMPARISON_SLACK = 1e-14

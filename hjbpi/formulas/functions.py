"""The functions that a formula may call. The parser and every form of a formula read this one table."""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sympy


class Function(NamedTuple):
    node: Any  # the SymPy class
    on_numbers: Callable[..., Any]  # for constants, and for the bytecode: Numba must know it
    on_arrays: Callable[..., Any]
    c: str  # a function of C99's math.h, or of `c_code.HELPERS`
    arguments: int = 1
    folds: bool = False  # whether it takes further arguments, one after another


class _Real(sympy.Function):
    """A function that SymPy leaves as it was written."""

    is_real = True


class erf(_Real):
    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return 2 / math.sqrt(math.pi) * sympy.exp(-(self.args[0] ** 2))


class floor(_Real):
    pass


class mod(_Real):
    pass


class log10(_Real):
    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return 1 / (math.log(10) * self.args[0])


class hypot(_Real):
    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return self.args[argindex - 1] / self


def _erf_on_arrays(x: Any) -> Any:
    import scipy.special  # slow to import

    return scipy.special.erf(x)


FUNCTIONS = {
    "sin": Function(sympy.sin, math.sin, np.sin, "sin"),
    "cos": Function(sympy.cos, math.cos, np.cos, "cos"),
    "tan": Function(sympy.tan, math.tan, np.tan, "tan"),
    "asin": Function(sympy.asin, math.asin, np.arcsin, "asin"),
    "acos": Function(sympy.acos, math.acos, np.arccos, "acos"),
    "atan": Function(sympy.atan, math.atan, np.arctan, "atan"),
    "atan2": Function(sympy.atan2, math.atan2, np.arctan2, "atan2", 2),
    "sinh": Function(sympy.sinh, math.sinh, np.sinh, "sinh"),
    "cosh": Function(sympy.cosh, math.cosh, np.cosh, "cosh"),
    "tanh": Function(sympy.tanh, math.tanh, np.tanh, "tanh"),
    "asinh": Function(sympy.asinh, math.asinh, np.arcsinh, "asinh"),
    "exp": Function(sympy.exp, math.exp, np.exp, "exp"),
    "log": Function(sympy.log, math.log, np.log, "log"),
    "log10": Function(log10, math.log10, np.log10, "log10"),
    "erf": Function(erf, math.erf, _erf_on_arrays, "erf"),
    "sqrt": Function(sympy.sqrt, math.sqrt, np.sqrt, "sqrt"),  # SymPy writes it as a power
    "hypot": Function(hypot, math.hypot, np.hypot, "hypot", 2),
    "abs": Function(sympy.Abs, abs, np.abs, "fabs"),
    "sign": Function(sympy.sign, np.sign, np.sign, "signum"),
    "floor": Function(floor, np.floor, np.floor, "floor"),
    "mod": Function(mod, operator.mod, np.mod, "modulo", 2),  # with the sign of the divisor
    "min": Function(sympy.Min, np.minimum, np.minimum, "smaller", 2, folds=True),
    "max": Function(sympy.Max, np.maximum, np.maximum, "larger", 2, folds=True),
}
NAMES = {function.node: name for name, function in FUNCTIONS.items()}

# A node that lies on a region's boundary belongs to it, whichever way its coordinates were rounded.
COMPARISON_SLACK = 1e-14

"""Evaluates formulas on arrays by walking their trees. Nothing is ever run as Python."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from itertools import chain
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats

# A node that lies on a region's boundary belongs to it, whichever way its coordinates were rounded.
COMPARISON_SLACK = 1e-14


def _at_most(left: Floats, right: Floats) -> Any:
    return (left <= right) | (left - right <= COMPARISON_SLACK * np.minimum(abs(left), abs(right)))


def _equal(left: Floats, right: Floats) -> Any:
    return _at_most(left, right) & _at_most(right, left)


_SIZE = attrgetter("size")
_FOLDED: dict[type, Callable[..., Any]] = {
    sympy.Add: np.add,
    sympy.Mul: np.multiply,
    sympy.Min: np.minimum,
    sympy.Max: np.maximum,
    sympy.And: np.logical_and,
    sympy.Or: np.logical_or,
}
_APPLIED: dict[type, Callable[..., Any]] = {
    sympy.Pow: lambda base, exponent: base**exponent,
    sympy.sin: np.sin,
    sympy.cos: np.cos,
    sympy.tan: np.tan,
    sympy.cot: lambda x: 1 / np.tan(x),  # SymPy's rewriting of tan(x + pi/2)
    sympy.asin: np.arcsin,
    sympy.acos: np.arccos,
    sympy.atan: np.arctan,
    sympy.atan2: np.arctan2,
    sympy.sinh: np.sinh,
    sympy.cosh: np.cosh,
    sympy.tanh: np.tanh,
    sympy.asinh: np.arcsinh,
    sympy.exp: np.exp,
    sympy.log: np.log,
    sympy.Abs: np.abs,
    sympy.sign: np.sign,
    sympy.Not: np.logical_not,
    sympy.ITE: np.where,
    sympy.LessThan: _at_most,
    sympy.GreaterThan: lambda left, right: _at_most(right, left),
    sympy.StrictLessThan: lambda left, right: (left < right) & ~_at_most(right, left),
    sympy.StrictGreaterThan: lambda left, right: (left > right) & ~_at_most(left, right),
    sympy.Equality: _equal,
    sympy.Unequality: lambda left, right: ~_equal(left, right),
}


def evaluate(formula: sympy.Basic, coordinates: Sequence[ArrayLike]) -> Floats:
    """The formula's values, with one array of coordinates for each state.

    The result has the broadcast shape of the coordinates that the formula uses, so a constant is a scalar
    array. Conditions give 0 or 1. Undefined values are NaN, without a warning.
    """
    arrays = [np.asarray(coordinate, dtype=float) for coordinate in coordinates]
    with np.errstate(all="ignore"):
        return np.asarray(_evaluator(formula)(arrays), dtype=float)


def evaluate_table(formulas: Sequence[Any], points: Floats) -> Floats:
    """A vector or matrix of formulas at points[..., state]; the table's axes come last."""
    coordinates = [np.asarray(points[..., k], dtype=float) for k in range(points.shape[-1])]
    is_matrix = len(formulas) > 0 and isinstance(formulas[0], Sequence)
    shape = (len(formulas), len(formulas[0])) if is_matrix else (len(formulas),)
    values = np.empty((*points.shape[:-1], math.prod(shape)))
    with np.errstate(all="ignore"):
        for column, formula in enumerate(chain(*formulas) if is_matrix else formulas):
            values[..., column] = _evaluator(formula)(coordinates)
    return values.reshape(points.shape[:-1] + shape)


@lru_cache(maxsize=4096)
def _evaluator(node: Any) -> Callable[[list[Floats]], Any]:
    """Reading a SymPy tree is slow, so it is done once."""
    if node.is_Symbol:
        return itemgetter(int(node.name[1:]))
    if node.is_Atom:
        constant = _constant(node)
        return lambda coordinates: constant
    if isinstance(node, sympy.Piecewise):
        pieces = [(_evaluator(value), _evaluator(condition)) for value, condition in reversed(node.args)]

        def choose(coordinates: list[Floats]) -> Any:
            result: Any = np.nan
            for value, condition in pieces:
                result = np.where(condition(coordinates), value(coordinates), result)
            return result

        return choose
    arguments = [_evaluator(argument) for argument in node.args]
    if fold := _FOLDED.get(type(node)):
        # Small arrays first, so that few operations run on the whole grid.
        return lambda coordinates: reduce(fold, sorted([each(coordinates) for each in arguments], key=_SIZE))
    function = _APPLIED[type(node)]
    return lambda coordinates: function(*[each(coordinates) for each in arguments])


def _constant(atom: Any) -> np.generic:
    if atom is sympy.true or atom is sympy.false:
        return np.bool_(bool(atom))
    return np.float64(atom) if atom.is_extended_real else np.float64(np.nan)

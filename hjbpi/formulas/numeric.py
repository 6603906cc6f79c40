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
from hjbpi.formulas.functions import COMPARISON_SLACK, FUNCTIONS


def _at_most(left: Floats, right: Floats) -> Any:
    return (left <= right) | (left - right <= COMPARISON_SLACK * np.minimum(abs(left), abs(right)))


def _equal(left: Floats, right: Floats) -> Any:
    return _at_most(left, right) & _at_most(right, left)


_SIZE = attrgetter("size")
_FOLDED: dict[type, Callable[..., Any]] = {
    sympy.Add: np.add,
    sympy.Mul: np.multiply,
    sympy.And: np.logical_and,
    sympy.Or: np.logical_or,
} | {function.node: function.on_arrays for function in FUNCTIONS.values() if function.folds}
_APPLIED: dict[type, Callable[..., Any]] = {
    sympy.Pow: lambda base, exponent: base**exponent,
    sympy.cot: lambda x: 1 / np.tan(x),  # SymPy's rewriting of tan(x + pi/2)
    sympy.Not: np.logical_not,
    sympy.ITE: np.where,
    sympy.LessThan: _at_most,
    sympy.GreaterThan: lambda left, right: _at_most(right, left),
    sympy.StrictLessThan: lambda left, right: (left < right) & ~_at_most(right, left),
    sympy.StrictGreaterThan: lambda left, right: (left > right) & ~_at_most(left, right),
    sympy.Equality: _equal,
    sympy.Unequality: lambda left, right: ~_equal(left, right),
}
_APPLIED |= {function.node: function.on_arrays for function in FUNCTIONS.values()}


def evaluate(
    formula: sympy.Basic, coordinates: Sequence[ArrayLike], controls: Sequence[ArrayLike] = ()
) -> Floats:
    """The formula's values, with one array of coordinates for each state, and one for each control.

    The result has the broadcast shape of the coordinates that the formula uses, so a constant is a scalar
    array. Conditions give 0 or 1. Undefined values are NaN, without a warning.
    """
    arrays = [np.asarray(coordinate, dtype=float) for coordinate in (*coordinates, *controls[::-1])]
    with np.errstate(all="ignore"):
        return np.asarray(_evaluator(formula)(arrays), dtype=float)


def evaluate_table(formulas: Sequence[Any], points: Floats, controls: Floats | None = None) -> Floats:
    """A vector or matrix of formulas at points[..., state] and controls[..., control]; its axes come last."""
    columns = [points] if controls is None else [points, controls[..., ::-1]]
    coordinates = [np.asarray(each[..., k], dtype=float) for each in columns for k in range(each.shape[-1])]
    leading = np.broadcast_shapes(*(each.shape[:-1] for each in columns))
    is_matrix = len(formulas) > 0 and isinstance(formulas[0], Sequence)
    shape = (len(formulas), len(formulas[0])) if is_matrix else (len(formulas),)
    values = np.empty((*leading, math.prod(shape)))
    with np.errstate(all="ignore"):
        for column, formula in enumerate(chain(*formulas) if is_matrix else formulas):
            values[..., column] = _evaluator(formula)(coordinates)
    return values.reshape(leading + shape)


def can_evaluate(formula: sympy.Basic) -> bool:
    return all(node.is_Atom or type(node) in _FOLDED | _APPLIED for node in sympy.preorder_traversal(formula))


@lru_cache(maxsize=4096)
def _evaluator(node: Any) -> Callable[[list[Floats]], Any]:
    """Reading a SymPy tree is slow, so it is done once."""
    if node.is_Symbol:  # the controls follow the states, in reverse
        return itemgetter(int(node.name[1:]) if node.name[0] == "x" else -1 - int(node.name[1:]))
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
    function = _APPLIED.get(type(node)) or node.on_arrays  # a function that hjbpi made for one problem
    return lambda coordinates: function(*[each(coordinates) for each in arguments])


def _constant(atom: Any) -> np.generic:
    if atom is sympy.true or atom is sympy.false:
        return np.bool_(bool(atom))
    return np.float64(atom) if atom.is_extended_real else np.float64(np.nan)

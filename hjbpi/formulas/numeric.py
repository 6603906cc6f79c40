"""Evaluates formulas on arrays by walking their trees. Nothing is ever run as Python."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from itertools import chain
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats
from hjbpi.formulas.formula import Formula
from hjbpi.formulas.functions import COMPARISON_SLACK, FUNCTIONS


def _at_most(left: Floats, right: Floats) -> Any:
    return (left <= right) | (left - right <= COMPARISON_SLACK * np.minimum(abs(left), abs(right)))


def _equal(left: Floats, right: Floats) -> Any:
    return _at_most(left, right) & _at_most(right, left)


_REMEMBERED = 64
_SIZE = attrgetter("size")
_FOLDED: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "*": np.multiply,
    "and": np.logical_and,
    "or": np.logical_or,
} | {name: function.on_arrays for name, function in FUNCTIONS.items() if function.folds}
_APPLIED: dict[str, Callable[..., Any]] = {
    "^": lambda base, exponent: base**exponent,
    "not": np.logical_not,
    "if": np.where,
    "<=": _at_most,
    ">=": lambda left, right: _at_most(right, left),
    "<": lambda left, right: (left < right) & ~_at_most(right, left),
    ">": lambda left, right: (left > right) & ~_at_most(left, right),
    "==": _equal,
    "!=": lambda left, right: ~_equal(left, right),
}
_APPLIED |= {name: function.on_arrays for name, function in FUNCTIONS.items()}


def evaluate(
    formula: Formula, coordinates: Sequence[ArrayLike], controls: Sequence[ArrayLike] = ()
) -> Floats:
    """The formula's values, with one array of coordinates for each state, and one for each control.

    The result has the broadcast shape of the coordinates that the formula uses, so a constant is a scalar
    array. Conditions give 0 or 1. Undefined values are NaN, without a warning.
    """
    if formula.is_number:
        return np.array(formula.number, dtype=float)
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


@lru_cache(maxsize=4096)
def _evaluator(formula: Formula) -> Callable[[list[Floats]], Any]:
    """The stages of a step in time, and each mention of a table, ask for it at the same few times."""
    compute = _composed(formula)
    if len(formula.symbols) != 1 or all(part.kind != "table" for part in formula.parts()):
        return compute
    variable, known = _evaluator(*formula.symbols), dict[float, Any]()

    def remembering(coordinates: list[Floats]) -> Any:
        if (point := variable(coordinates)).ndim:
            return compute(coordinates)
        if (value := known.get(float(point))) is None:
            if len(known) > _REMEMBERED:
                known.clear()
            value = known[float(point)] = np.asarray(compute(coordinates))[()]
        return value

    return remembering


def _composed(formula: Formula) -> Callable[[list[Floats]], Any]:
    if formula.kind == "symbol":  # the controls follow the states, in reverse
        place = int(formula.name[1:])
        return itemgetter(place if formula.name[0] == "x" else -1 - place)
    if not formula.operands:
        constant = np.float64(formula.number)
        return lambda coordinates: constant
    arguments = [_evaluator(operand) for operand in formula.operands]
    function = _FOLDED.get(formula.kind) or formula.function or _APPLIED[formula.kind]
    if len(arguments) == 2:  # most are, and a small solve evaluates hundreds
        left, right = arguments
        return lambda coordinates: function(left(coordinates), right(coordinates))
    if formula.kind in _FOLDED:
        # Small arrays first, so that few operations run on the whole grid.
        return lambda coordinates: reduce(
            function, sorted([each(coordinates) for each in arguments], key=_SIZE)
        )
    return lambda coordinates: function(*[each(coordinates) for each in arguments])

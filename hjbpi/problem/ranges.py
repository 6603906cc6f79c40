"""Writes a control set as a range for each control, whose ends may depend on the controls before it."""

import math
from collections.abc import Iterator

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.formulas import Formula, control_symbol, terms
from hjbpi.problem.control_sets import Ball, Box, ControlSet, Polytope, Range

_ROUNDING = 8 * float(np.finfo(float).eps)  # by this share a slanted or round side is drawn in
_MOST_SIDES = 500


def nested_ranges(control_set: ControlSet) -> tuple[Range, ...]:
    if isinstance(control_set, Box):
        sides = zip(control_set.lower, control_set.upper, strict=True)
        return tuple(Range(terms.constant(lower), terms.constant(upper)) for lower, upper in sides)
    if isinstance(control_set, Ball):
        return tuple(_chords(control_set))
    return tuple(_eliminate(control_set))[::-1]


def _chords(ball: Ball) -> Iterator[Range]:
    radius = ball.radius - _ROUNDING * (ball.radius + abs(ball.center).sum())
    room = terms.constant(radius**2)
    for j, center in enumerate(map(terms.constant, ball.center)):
        half = terms.call("sqrt", [terms.call("max", [room, terms.ZERO])]) if j else terms.constant(radius)
        yield Range(terms.subtract(center, half), terms.add([center, half]))
        offset = terms.subtract(control_symbol(j), center)
        room = terms.subtract(room, terms.power(offset, terms.constant(2)))


def _eliminate(polytope: Polytope) -> Iterator[Range]:
    """Fourier-Motzkin elimination, from the last control to the first."""
    rows = np.column_stack([polytope.normals, polytope.offsets])
    sizes = np.nan_to_num(np.abs(polytope.bounds), posinf=0).max(axis=0)
    is_slanted = np.count_nonzero(polytope.normals, axis=1) > 1
    rows[:, -1] -= is_slanted * _ROUNDING * (abs(polytope.normals) @ sizes + abs(polytope.offsets))
    for j in reversed(range(polytope.normals.shape[1])):
        below, above = (side / abs(side[:, [j]]) for side in (rows[rows[:, j] < 0], rows[rows[:, j] > 0]))
        yield Range(_tightest("max", -below, j, -math.inf), _tightest("min", above, j, math.inf))
        sums = (below[:, None] + above).reshape(-1, rows.shape[1])
        sums[abs(sums) <= 1e-12 * (abs(below)[:, None] + abs(above)).reshape(sums.shape)] = 0
        rows = np.unique(np.vstack([rows[rows[:, j] == 0], sums]), axis=0)
        if len(rows) > _MOST_SIDES:
            raise InputError(
                "The polytope has too many sides to be searched. Use fewer, or a cost that is quadratic in "
                "the controls with dynamics that are affine in them.",
                key="constraints.polytope",
            )


def _tightest(function: str, rows: Floats, control: int, otherwise: float) -> Formula:
    """Each row has the coefficient 1 for the control, and its last entry is the right-hand side."""
    ends = [
        terms.add(
            [terms.constant(row[-1])]
            + [terms.multiply([terms.constant(-row[j]), control_symbol(j)]) for j in range(control)]
        )
        for row in rows
    ]
    if all(end.is_number for end in ends):
        return terms.constant({"min": min, "max": max}[function](map(float, ends), default=otherwise))
    return terms.call(function, ends)

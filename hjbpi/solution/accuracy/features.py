"""Finds features of the formulas that fall between the nodes. No comparison of grids can see them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.ndimage
import sympy

from hjbpi.arrays import Floats, Mask
from hjbpi.formulas import evaluate, state_symbol
from hjbpi.problem.grid import Grid
from hjbpi.problem.model import Problem
from hjbpi.solution.accuracy.fields import interpolate, scattered_points

_MATERIAL = 0.02  # of a formula's median size
_REACH = 2  # cells round a suspect point, in which its region's shape is compared
_WINDOW_POINTS, _MOST_WINDOWS = 30_000, 40


class Feature(NamedTuple):
    what: str  # such as "the cost"
    axes: tuple[int, ...]  # that the formula depends on
    place: Floats  # along those axes


def find_narrow_feature(problem: Problem, samples: int) -> Feature | None:
    """Each formula is sampled at so many points, over the states that it depends on."""
    for what, formula in _formulas(problem):
        axes = tuple(k for k in range(problem.grid.dimension) if formula.has(state_symbol(k)))
        if not axes or _is_plain(formula):
            continue
        section = _Section(problem, formula, axes)
        points = scattered_points(section.grid, min(samples, 200 * section.grid.size))
        place = (_spike if isinstance(formula, sympy.Expr) else _gap)(section, points)
        if place is not None:
            return Feature(what, axes, place)
    return None


def _formulas(problem: Problem) -> Iterator[tuple[str, sympy.Basic]]:
    for k, state in enumerate(problem.states):
        yield from (
            (f"the dynamics of {state}", each) for each in (problem.drift[k], *problem.input_matrix[k])
        )
        yield from ((f"the noise on {state}", each) for each in problem.noise[k])
    yield from (("the cost", each) for each in (problem.state_cost, *problem.linear_cost))
    for number, region in enumerate(problem.exits):
        yield f"the region of exits.{number}", region.where
        yield f"the cost of exits.{number}", region.cost
    if len(problem.exits) > 1:  # a door may be the gap between two obstacles
        yield (
            "the room between the exits",
            sympy.Or(*(region.where for region in problem.exits), evaluate=False),
        )


def _is_plain(formula: sympy.Basic) -> bool:
    """Polynomials have no narrow features."""
    if formula.is_Pow:
        return bool(formula.exp.is_Integer and formula.exp >= 0) and _is_plain(formula.base)
    return bool(formula.is_Atom or ((formula.is_Add or formula.is_Mul) and all(map(_is_plain, formula.args))))


class _Section:
    """A formula, on the axes that it depends on."""

    def __init__(self, problem: Problem, formula: sympy.Basic, axes: tuple[int, ...]) -> None:
        self.problem, self.formula, self.axes = problem, formula, axes
        self.grid = Grid(tuple(problem.grid.axes[k] for k in axes))
        self.table = np.broadcast_to(self.at(list(self.grid.mesh())), self.grid.shape)

    def at(self, coordinates: list[Floats]) -> Floats:
        given = dict(zip(self.axes, coordinates, strict=True))
        return evaluate(self.formula, [given.get(k, 0.0) for k in range(self.problem.grid.dimension)])

    def nearest_nodes(self, points: Floats) -> tuple[np.ndarray, ...]:
        return tuple(
            np.rint((points[:, k] - axis.lower) / axis.spacing).astype(int) % axis.points
            for k, axis in enumerate(self.grid.axes)
        )


def _spike(section: _Section, points: Floats) -> Floats | None:
    """A point where the formula departs from the nodes by more than their second differences can explain."""
    grid, table = section.grid, section.table
    if not np.isfinite(table).all():
        return None
    bends = np.zeros(grid.shape)
    for k, axis in enumerate(grid.axes):
        bend = abs(scipy.ndimage.correlate1d(table, [1, -2, 1], axis=k, mode="wrap"))
        bends += bend if axis.periodic else bend.take(np.arange(axis.points).clip(1, axis.points - 2), axis=k)
    allowed = 2 * scipy.ndimage.maximum_filter(bends, 3, mode=grid.filter_modes)
    allowed += _MATERIAL * np.median(abs(table)) + 1e-9 * abs(table).max()
    values, nearest = section.at(list(points.T)), section.nearest_nodes(points)
    suspects = abs(values - table[nearest]) > allowed[nearest]  # spares interpolating the rest
    points, values, room = points[suspects], values[suspects], allowed[nearest][suspects]
    excess = abs(values - interpolate(grid, table, points)) - room
    return points[excess.argmax()] if (excess > 0).any() else None


def _gap(section: _Section, points: Floats) -> Floats | None:
    """A point round which the region, or the space outside it, hangs together otherwise than on the nodes.

    Doors, thin walls and islands do. A rim that merely bulges between two nodes does not.
    """
    grid, inside = section.grid, section.table != 0
    cells = tuple(((points[:, k] - a.lower) / a.spacing).astype(int) for k, a in enumerate(grid.axes))
    is_in = np.broadcast_to(section.at(list(points.T)) != 0, len(points))
    some_corner_in, some_corner_out = (
        scipy.ndimage.maximum_filter(mask, 2, mode=grid.filter_modes, origin=-1) for mask in (inside, ~inside)
    )
    unseen = np.flatnonzero(np.where(is_in, ~some_corner_in[cells], ~some_corner_out[cells]))
    _, firsts, counts = np.unique(
        np.ravel_multi_index([cell[unseen] for cell in cells], grid.shape),
        return_index=True,
        return_counts=True,
    )
    for number in unseen[firsts[np.argsort(-counts)]][:_MOST_WINDOWS]:
        if _differs_from_nodes(section, points[number], [int(cell[number]) for cell in cells]):
            return points[number]
    return None


def _differs_from_nodes(section: _Section, point: Floats, cell: list[int]) -> bool:
    grid = section.grid
    steps = int(np.clip(_WINDOW_POINTS ** (1 / grid.dimension) / (2 * _REACH + 1), 2, 16))
    lines, nodes = [], []
    for axis, x, index in zip(grid.axes, point, cell, strict=True):
        first, last = index - _REACH, index + 1 + _REACH
        first, last = (first, last) if axis.periodic else (max(first, 0), min(last, axis.cells))
        offsets = np.linspace(first, last, steps * (last - first) + 1) * axis.spacing
        line = axis.lower + (offsets % axis.width if axis.periodic else offsets)
        nodes.append(line[::steps].copy())
        line[abs(offsets - (x - axis.lower)).argmin()] = x
        lines.append(line)
    fine, coarse = (section.at(list(np.ix_(*each))) != 0 for each in (lines, nodes))
    return any(_pieces(fine == state) != _pieces(coarse == state) for state in (True, False))


def _pieces(mask: Mask) -> int:
    return int(scipy.ndimage.label(mask, np.ones((3,) * mask.ndim))[1])

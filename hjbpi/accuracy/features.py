"""Finds features of the formulas that fall between the nodes. No comparison of grids can see them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from hjbpi.accuracy.fields import coordinates_at, scattered_positions
from hjbpi.arrays import Floats, Mask
from hjbpi.formulas import Formula, evaluate, state_symbol, terms
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem

_SIGNIFICANT = 0.02  # of a formula's median size
_REACH = 2  # cells round a suspect point, in which its region's shape is compared
_WINDOW_POINTS, _MOST_WINDOWS = 30_000, 40


class Feature(NamedTuple):
    what: str  # such as "the cost"
    axes: tuple[int, ...]  # that the formula depends on
    place: Floats  # along those axes


def find_narrow_feature(problem: GridProblem, samples: int) -> Feature | None:
    """The first feature that the nodes miss, from so many samples of each formula between them."""
    for what, formula in _formulas(problem.merged):
        axes = tuple(k for k in range(problem.grid.dimension) if formula.has(state_symbol(k)))
        if all(problem.grid.axes[k].is_discrete for k in axes) or terms.degree(formula) < np.inf:
            continue  # a polynomial has no narrow features
        section = _Section(problem, formula, axes)
        positions = np.array(scattered_positions(section.grid, min(samples, 200 * section.grid.size)))
        found = (_gap if formula.is_condition else _spike)(section, positions)
        if found is not None:
            return Feature(what, axes, np.concatenate(coordinates_at(section.grid, list(found[:, None]))))
    return None


def _formulas(problem: GridProblem) -> Iterator[tuple[str, Formula]]:
    """The parts of the problem's formulas that hold no control, each with its name for a message."""
    groups = {f"the {problem.objective}": [problem.running_cost]}
    for k, state in enumerate(problem.states):
        groups[f"the dynamics of {state}"] = [problem.dynamics[k]]
        groups[f"the noise on {state}"] = list(problem.noise[k])
    groups["a rate of switching"] = [switch.rate for switch in problem.switches]
    if problem.varying_discount is not None:
        groups["the discount"] = [problem.varying_discount]
    if problem.general is not None:
        groups["the constraints"] = [
            end for each in problem.general.ranges for end in (each.lower, each.upper)
        ]
    for region in problem.exits:
        groups[f"the region of {region.key}"] = [region.where]
        groups[f"the {problem.objective} of {region.key}"] = [region.cost]
    groups |= {f"the {problem.objective} of {key}": [cost] for key, cost in problem.stopping_costs.items()}
    if problem.horizon is not None:
        groups[f"the final {problem.objective}"] = [problem.horizon.cost]
    if problem.adversary is not None:
        groups["the adversary's terms"] = [problem.adversary.running_cost, *problem.adversary.dynamics]
    if len(problem.exits) > 1:  # a door may be the gap between two obstacles
        groups["the room between the exits"] = [
            terms.connect("or", [region.where for region in problem.exits])
        ]
    for what, formulas in groups.items():
        yield from ((what, part) for part in terms.control_free_parts(formulas))


class _Section:
    """A formula, on the axes that it depends on."""

    def __init__(self, problem: GridProblem, formula: Formula, axes: tuple[int, ...]) -> None:
        self.problem, self.formula, self.axes = problem, formula, axes
        self.grid = Grid(tuple(problem.grid.axes[k] for k in axes))
        self.table = np.broadcast_to(self._evaluate(self.grid.mesh()), self.grid.shape)

    def at(self, positions: Sequence[Floats]) -> Floats:
        """The formula at positions in cells, with an array for each axis."""
        return self._evaluate(coordinates_at(self.grid, positions))

    def _evaluate(self, coordinates: Sequence[Floats]) -> Floats:
        given = dict(zip(self.axes, coordinates, strict=True))
        return evaluate(self.formula, [given.get(k, 0.0) for k in range(self.problem.grid.dimension)])


def _spike(section: _Section, positions: Floats) -> Floats | None:
    """A place where the formula departs from the nodes by more than their second differences can explain."""
    grid, table = section.grid, section.table
    if not np.isfinite(table).all():
        return None
    curvature = np.zeros(grid.shape)
    for k, axis in enumerate(grid.axes):
        second = abs(scipy.ndimage.correlate1d(table, [1, -2, 1], axis=k, mode="wrap"))
        curvature += (
            second if axis.periodic else second.take(np.arange(axis.points).clip(1, axis.points - 2), axis=k)
        )
    allowed = 2 * scipy.ndimage.maximum_filter(curvature, 3, mode=grid.filter_modes)
    allowed += _SIGNIFICANT * np.median(abs(table)) + 1e-9 * abs(table).max()
    nearest = tuple(np.rint(positions).astype(int) % np.array(grid.shape)[:, None])
    between = scipy.ndimage.map_coordinates(table, positions, order=1, mode="grid-wrap")
    excess = np.nan_to_num(abs(section.at(list(positions)) - between) - allowed[nearest])
    return positions[:, excess.argmax()] if excess.max() > 0 else None


def _gap(section: _Section, positions: Floats) -> Floats | None:
    """A place round which the region, or the space outside it, hangs together otherwise than on the nodes.

    Doors, thin walls and islands do. A rim that merely bulges between two nodes does not.
    """
    grid, inside = section.grid, section.table != 0
    cells = np.ravel_multi_index(tuple(positions.astype(int)), grid.shape, mode="clip")
    some_corner_in, some_corner_out = (
        scipy.ndimage.maximum_filter(mask, 2, mode=grid.filter_modes, origin=-1).ravel()[cells]
        for mask in (inside, ~inside)
    )
    unseen = np.flatnonzero(np.where(section.at(list(positions)) != 0, ~some_corner_in, ~some_corner_out))
    _, firsts, counts = np.unique(cells[unseen], return_index=True, return_counts=True)
    suspects = positions.T[unseen[firsts[np.argsort(-counts)]][:_MOST_WINDOWS]]
    return next((place for place in suspects if _differs_from_nodes(section, place)), None)


def _differs_from_nodes(section: _Section, place: Floats) -> bool:
    steps = int(np.clip(_WINDOW_POINTS ** (1 / section.grid.dimension) / (2 * _REACH + 1), 2, 16))
    lines, nodes = [], []
    for axis, position in zip(section.grid.axes, place, strict=True):
        first, last = int(position) - _REACH, int(position) + 1 + _REACH
        first, last = (first, last) if axis.periodic else (max(first, 0), min(last, axis.cells))
        nodes.append(np.arange(first, last + 1.0))
        lines.append(np.union1d(np.linspace(first, last, steps * (last - first) + 1), [position]))
    fine, coarse = (section.at(np.ix_(*each)) != 0 for each in (lines, nodes))
    return any(_pieces(fine == state) != _pieces(coarse == state) for state in (True, False))


def _pieces(mask: Mask) -> int:
    return int(scipy.ndimage.label(mask, np.ones((3,) * mask.ndim))[1])

"""A finite final cost g that is too steep for the grid, as the limit of its Moreau envelopes.

The scheme smears the foot of such a cost just as it would that of an infinite one. Under the weight M the
envelope is the least of g(y) + M d², with d the cells from x to y. It keeps each local minimum of g, and
rises to g with M. Of a cost that is infinite outside a set, it is the plain penalty.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, controls_in, state_symbol
from hjbpi.formulas.derivatives import jumps_in, kinks_in
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.solver.analysis.exposure import bounded_controls, deciding_axes
from hjbpi.solver.analysis.zeros import descents
from hjbpi.solver.march.end_set.geometry import at_places, with_images
from hjbpi.solver.march.final_cost import kronecker

# A cost is steep if it rises from a foot by the first multiple of the running cost's sum within a cell.
# Without a bound or a kink V stays smooth, and only the time steps suffer: from the second, across the box.
_STEEP, _STEEP_IF_SMOOTH = 0.05, 4000
_LIGHTEST = 1e-6  # of that limit: a weight that only breaks ties
_STARTS = 4  # of searches for the foot, in each cell beside it


@dataclass(frozen=True, eq=False)
class SteepCost:
    """Its places are arrays [..., axis], in cells."""

    cost: Formula
    grid: Grid
    axes: list[int]  # y differs from x only along these
    limit: float  # of the rise over a cell

    @classmethod
    def of(cls, problem: GridProblem, size: float) -> "SteepCost | None":
        """`size` is that of the running cost's sum."""
        assert problem.horizon is not None
        cost, grid, timed = problem.horizon.cost, problem.grid, problem.timed
        is_rough = bool(jumps_in(cost) or kinks_in(cost))
        is_smooth = not (is_rough or any(bounded_controls(timed)))
        limit = size * (_STEEP_IF_SMOOTH * grid.cell_share**2 if is_smooth else _STEEP / (1 + is_rough))
        axes = [
            k
            for k in range(len(grid.continuous_axes))
            if any(controls_in(timed.dynamics[j]) for j in deciding_axes(timed, [state_symbol(k)]))
            and cls(cost, grid, [k], limit).rises.any()
        ]
        return cls(cost, grid, axes, limit) if axes else None

    @cached_property
    def rises(self) -> Floats:
        """At a foot, the mean rise to the two neighbours; elsewhere 0. A steep slope alone is no foot."""
        nodes = self._nodes(self.grid)
        neighbours = nodes + np.multiply.outer([-1, 1], self._along)[:, :, None]
        with np.errstate(invalid="ignore"):
            to_neighbours = self._at(neighbours) - self._at(nodes)
            rises = to_neighbours.mean(axis=0)
            is_foot = (rises > self.limit) & (to_neighbours.min(axis=0) > -2 * rises)
        return np.where(is_foot, rises, 0).max(axis=0)

    @property
    def finer_grid(self) -> Grid:
        """For a long step, which interpolates the envelope."""
        return self.grid.scaled((1 + 2 * self._along.sum(axis=0)).tolist())

    @property
    def least(self) -> float:
        return float(self._samples[1].min())

    def envelope(self, weight: float, grid: Grid) -> Floats:
        """On that grid's nodes. With √(g/M) as a further coordinate, the best sample is the nearest."""
        (places, costs), nodes = self._samples, self._nodes(grid)
        heights = np.sqrt((costs - self.least) / max(weight, _LIGHTEST * self.limit))
        units = np.where(self._along.any(axis=0), 1, heights.max() + sum(self.grid.shape))
        tree = scipy.spatial.KDTree(np.column_stack([places * units, heights]))
        best = tree.query(np.column_stack([nodes * units, np.zeros(len(nodes))]))[1]
        # Where g is smooth, y lies a little way on from there towards x.
        ways = nodes - places[best]
        lengths, least = np.linalg.norm(ways, axis=1), costs[best] + weight * (ways**2).sum(axis=1)
        for step in 0.5 ** np.arange(1, 7):
            shares = step / np.maximum(lengths, step)
            there = self._at(places[best] + shares[:, None] * ways)
            least = np.fmin(least, there + weight * ((1 - shares) * lengths) ** 2)
        return np.asarray(least)

    @cached_property
    def _samples(self) -> tuple[Floats, Floats]:
        """The nodes and the feet between them; and g there."""
        nodes, along = self._nodes(self.grid), self._along
        shifts = kronecker(_STARTS, len(along)) @ along
        starts = np.concatenate(nodes[self.grid.dilated(self.rises > 0)] + shifts[:, None])

        def penalised(offsets: list[Floats]) -> Floats:
            moves = np.stack(offsets, axis=-1)
            costs = self._at(self._inside(starts + moves @ along))
            return np.asarray(costs + _LIGHTEST * self.limit * (moves**2).sum(axis=-1))

        feet = self._inside(starts + descents(penalised, len(starts), len(along)) @ along)
        feet = feet[np.argsort(self._at(feet))]
        places = np.vstack(
            [nodes, feet[np.unique(np.rint(4 * _STARTS * feet), axis=0, return_index=True)[1]]]
        )
        is_defined = np.isfinite(costs := self._at(places))
        places = with_images(places[is_defined], self.grid)
        return places, np.resize(costs[is_defined], len(places))

    def _nodes(self, grid: Grid) -> Floats:
        shares = [
            own.cells / axis.cells if own != axis else 1.0
            for own, axis in zip(self.grid.axes, grid.axes, strict=True)
        ]
        return np.indices(grid.shape).reshape(grid.dimension, -1).T * shares

    @property
    def _along(self) -> Floats:
        return np.eye(self.grid.dimension)[self.axes]

    def _inside(self, places: Floats) -> Floats:
        is_periodic = [axis.periodic for axis in self.grid.axes]
        return np.where(is_periodic, places, places.clip(0, np.subtract(self.grid.shape, 1)))

    def _at(self, places: Floats) -> Floats:
        return at_places(self.cost, self.grid, np.moveaxis(places, -1, 0))

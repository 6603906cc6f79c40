"""The nodes where V is given: those in an exit, and the anchors where the state can rest free of cost."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.grid.grid import Axis, Grid
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.linearisation import QuadraticModel
from hjbpi.solver.analysis.a_priori import ProblemAnalysis
from hjbpi.solver.scheme.rims import round_small_targets


class OuterLayer(NamedTuple):
    """Nodes in obstacles that are solved for: see `start.obstacles`."""

    nodes: Integers = np.zeros(0, np.int64)
    values: Floats = np.zeros(0)  # the obstacles' costs
    points: Floats = np.zeros((0, 0))  # [state, node]: those of the rim that they stand for

    def only(self, kept: Mask) -> "OuterLayer":
        return OuterLayer(self.nodes[kept], self.values[kept], self.points[..., kept])


class Dirichlet(NamedTuple):
    nodes: Integers  # flat
    values: Floats
    is_anchor: Mask  # for each of `nodes`
    is_obstacle: Mask  # likewise
    in_exit: Mask | None  # on the grid
    outer_layer: OuterLayer = OuterLayer()  # left out of all these
    released: Integers = np.zeros(0, np.int64)  # former anchors, from which it seems better to move on
    released_values: Floats = np.zeros(0)  # they stay on offer

    def without(self, dropped: Mask) -> "Dirichlet":
        kept = {
            name: getattr(self, name)[~dropped] for name in ("nodes", "values", "is_anchor", "is_obstacle")
        }
        return self._replace(**kept)

    def with_outer_layer(self, layer: OuterLayer) -> "Dirichlet":
        """In place of the present one."""
        assert self.in_exit is not None
        old, in_exit = self.outer_layer, self.in_exit.copy()
        in_exit.flat[old.nodes], in_exit.flat[layer.nodes] = True, False
        whole = self._replace(
            nodes=np.append(self.nodes, old.nodes),
            values=np.append(self.values, old.values),
            is_anchor=np.append(self.is_anchor, np.zeros(len(old.nodes), bool)),
            is_obstacle=np.append(self.is_obstacle, np.ones(len(old.nodes), bool)),
            in_exit=in_exit,
            outer_layer=layer,
        )
        return whole.without(np.isin(whole.nodes, layer.nodes))


def dirichlet_nodes(analysis: ProblemAnalysis, grid: Grid, time: float | None = None) -> Dirichlet:
    nodes, values = _anchors(analysis, grid)
    if not analysis.problem.exits:
        return Dirichlet(nodes, values, np.ones(len(nodes), bool), np.zeros(len(nodes), bool), None)
    which, cost = _exit_nodes(analysis, grid, time)
    is_given = which >= 0
    is_given.ravel()[nodes] = True
    outside = which.ravel()[nodes] < 0
    cost.ravel()[nodes[outside]] = values[outside]
    is_anchor, is_obstacle = is_given & (which < 0), _is_obstacle(analysis, which, cost, values)
    if not analysis.problem.has_noise and analysis.problem.horizon is None:
        targets = (which >= 0) & ~is_obstacle & np.isfinite(cost)
        near, near_values = round_small_targets(analysis, analysis.problem.on(grid), targets, cost)
        is_new = ~is_given.ravel()[near]
        cost.ravel()[near[is_new]], is_given.ravel()[near] = near_values[is_new], True
    nodes = np.flatnonzero(is_given)
    return Dirichlet(
        nodes, cost.ravel()[nodes], is_anchor.ravel()[nodes], is_obstacle.ravel()[nodes], which >= 0
    )


def obstacle_nodes(analysis: ProblemAnalysis, grid: Grid) -> Mask:
    which, cost = locate_exits(analysis.problem.exits, grid.mesh())
    return _is_obstacle(analysis, which, cost, np.zeros(len(analysis.rest_points)))


def _is_obstacle(analysis: ProblemAnalysis, which: Integers, cost: Floats, anchors: Floats) -> Mask:
    """Whether each node is in an exit that costs far more than the best way to end."""
    if analysis.problem.has_noise:  # then the risk of a dear exit is real
        return np.zeros(which.shape, dtype=bool)
    least = np.array(
        [cost[which == number].min(initial=np.inf) for number in range(len(analysis.problem.exits))]
    )
    best = min(least.min(), anchors.min(initial=0.0 if analysis.discount > 0 else np.inf))
    is_dear = np.isinf(least) | (least > best + analysis.scales.cost * analysis.time / 2)
    return (which >= 0) & is_dear[which]


def _exit_nodes(analysis: ProblemAnalysis, grid: Grid, time: float | None) -> tuple[Integers, Floats]:
    """A region that slips between the nodes of a coarse grid is moved to a nearby one."""
    problem = analysis.problem
    which, cost = locate_exits(problem.exits, grid.mesh(time))
    if grid != problem.grid and len(missing := np.setdiff1d(range(len(problem.exits)), which)):
        fine_which, fine_cost = locate_exits(problem.exits, problem.grid.mesh())
        for number in missing:
            fine = np.nonzero(fine_which == number)
            nearest = tuple(
                np.rint(index * axis.cells / fine_axis.cells).astype(int) % axis.points
                for index, axis, fine_axis in zip(fine, grid.axes, problem.grid.axes, strict=True)
            )
            which[nearest], cost[nearest] = number, fine_cost[fine]
    return which, cost


def _anchors(analysis: ProblemAnalysis, grid: Grid) -> tuple[Integers, Floats]:
    cells = [_anchor_cell(analysis, grid, *point) for point in analysis.rest_points]
    free = analysis.free_set_search.nodes(grid) if analysis.free_set.is_extended else np.zeros(0, np.int64)
    nodes, values = (np.concatenate(parts) for parts in zip(*cells, (free, np.zeros(len(free))), strict=True))
    nodes, first = np.unique(nodes, return_index=True)
    return nodes, values[first]


def _anchor_cell(
    analysis: ProblemAnalysis, grid: Grid, point: Floats, model: QuadraticModel | None
) -> tuple[Integers, Floats]:
    """The corners of the cell round a rest point take the quadratic model's values."""
    cell = [_enclosing(axis, x) for axis, x in zip(grid.axes, point, strict=True)]
    nodes = np.ravel_multi_index(tuple(np.array(list(itertools.product(*cell))).T), grid.shape)
    if model is None:
        return nodes, np.zeros(len(nodes))
    return nodes, model.value(analysis.offsets(grid.coordinates(nodes), point)) - model.constant


def _enclosing(axis: Axis, x: float) -> list[int]:
    position = (x - axis.lower) / axis.spacing
    return sorted({math.floor(position + 1e-6) % axis.points, math.ceil(position - 1e-6) % axis.points})

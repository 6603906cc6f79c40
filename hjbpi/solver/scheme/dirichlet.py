"""The nodes where V is given: those in an exit, and the anchors where the state can rest free of cost."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.formulas import evaluate
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.grid import Axis, Grid
from hjbpi.problem.minimisers.sampling import nearest_controls
from hjbpi.solver.analysis.a_priori import ProblemAnalysis


class Dirichlet(NamedTuple):
    nodes: Integers  # flat
    values: Floats
    exits: Integers  # for each of `nodes`, the number of its exit; -1 for an anchor
    in_exit: Mask | None  # on the grid


def dirichlet_nodes(analysis: ProblemAnalysis, grid: Grid) -> Dirichlet:
    nodes, values = _anchors(analysis, grid)
    if not analysis.problem.exits:
        return Dirichlet(nodes, values, np.full(len(nodes), -1), None)
    which, cost = _exit_nodes(analysis, grid)
    outside = which.ravel()[nodes] < 0
    cost.ravel()[nodes[outside]] = values[outside]
    nodes = np.union1d(nodes, np.flatnonzero(which >= 0))
    return Dirichlet(nodes, cost.ravel()[nodes], which.ravel()[nodes], which >= 0)


def _exit_nodes(analysis: ProblemAnalysis, grid: Grid) -> tuple[Integers, Floats]:
    """A region that slips between the nodes of a coarse grid is moved to a nearby one."""
    problem = analysis.problem
    which, cost = locate_exits(problem.exits, grid.mesh())
    missing = [number for number in range(len(problem.exits)) if not (which == number).any()]
    if missing and grid != problem.grid:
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
    has_idle_nodes = analysis.discount == 0 and analysis.costs_are_nonnegative
    idle = _idle_nodes(analysis, grid) if has_idle_nodes else np.zeros(0, np.int64)
    cells = [_anchor_cell(point, grid) for point in analysis.anchored_points]
    nodes, values = (np.concatenate(parts) for parts in zip((idle, np.zeros(len(idle))), *cells, strict=True))
    nodes, first = np.unique(nodes, return_index=True)
    return nodes, values[first]


def _anchor_cell(analysis: ProblemAnalysis, grid: Grid) -> tuple[Integers, Floats]:
    """The corners of the cell round the equilibrium take the quadratic model's values."""
    cell = [_enclosing(axis, center) for axis, center in zip(grid.axes, analysis.local.center, strict=True)]
    nodes = np.ravel_multi_index(tuple(np.array(list(itertools.product(*cell))).T), grid.shape)
    if analysis.model is None:
        return nodes, np.zeros(len(nodes))
    return nodes, analysis.model.value(analysis.offsets(grid.coordinates(nodes))) - analysis.model.constant


def _enclosing(axis: Axis, x: float) -> list[int]:
    position = (x - axis.lower) / axis.spacing
    return sorted({math.floor(position + 1e-6) % axis.points, math.ceil(position - 1e-6) % axis.points})


def _idle_nodes(analysis: ProblemAnalysis, grid: Grid) -> Integers:
    """Where doing nothing costs nothing and moves nothing. At λ = 0, V is otherwise undetermined."""
    problem, scales, mesh = analysis.problem, analysis.scales, grid.mesh()
    zero = [0.0] * len(problem.controls)
    if problem.control_set.slack(np.zeros(len(problem.controls))) < 0:
        return np.zeros(0, np.int64)
    idle = np.broadcast_to(abs(evaluate(analysis.at_rest[0], mesh)) <= 1e-24 * scales.cost, grid.shape)
    for control in nearest_controls(problem, mesh, zero) if problem.general else ():
        idle = idle & (control == 0)
    nodes = np.flatnonzero(idle)
    for drift, noise, speed in zip(analysis.at_rest[1:], problem.noise, scales.speeds, strict=True):
        for formula in (drift, *noise):
            still = abs(evaluate(formula, grid.coordinates(nodes), zero)) <= 1e-12 * speed
            nodes = nodes[np.broadcast_to(still, nodes.shape)]
    return nodes

"""Evaluates the value function and the law on arrays of any length, in chunks that bound the memory."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.grid import Axis
from hjbpi.problem.minimisers.hamiltonian import choose_minimiser
from hjbpi.problem.model import Problem
from hjbpi.solution.lattice import make_lattice
from hjbpi.solution.law import Law
from hjbpi.solution.rim_values import continued_into_exits
from hjbpi.solution.stop_rule import stop_rule
from hjbpi.solution.values import interpolate_values
from hjbpi.solver.records import GridResult

CHUNK = 2**14


class Evaluator:
    """Without a horizon, the time makes no difference."""

    def __init__(self, problem: Problem, result: GridResult) -> None:
        self.problem, self.result, self.lattice = problem, result, make_lattice(problem.grid.even)
        self._times = None if result.timeline is None else result.timeline.times
        self._tables = result.tables if result.timeline is None else result.timeline.tables
        self._snapshot = lru_cache(maxsize=2)(self._take_snapshot)

    @cached_property
    def law(self) -> Law:
        return Law(
            self.problem.grid, choose_minimiser(self.problem.clocked), self._tables.gradient, self._times
        )

    @cached_property
    def opposing_law(self) -> Law | None:
        if self.problem.joint is not None:  # the same search, on the same table
            return replace(self.law, minimiser=choose_minimiser(self.problem.clocked, opposing=True))
        opponent, table = self.problem.clocked.opponent, self._tables.opposing_gradient
        if opponent is None or table is None:
            return None
        return Law(self.problem.grid, choose_minimiser(opponent), table, self._times)

    @cached_property
    def stop_rule(self) -> Law | None:
        stops = self._tables.stops
        return None if stops is None else stop_rule(self.problem, stops, self._times)

    def node_values(self, time: float) -> Floats:
        """Linear between the times that are kept."""
        if self._times is None:
            return self.result.value
        later = int(np.searchsorted(self._times, time))
        if self._times[later] == time:
            return self._tables.value[later]
        (start, end), (first, last) = (
            self._times[later - 1 : later + 1],
            self._tables.value[later - 1 : later + 1],
        )
        return ((end - time) * first + (time - start) * last) / (end - start)

    def _take_snapshot(self, time: float) -> tuple[Problem, Floats]:
        problem = self.problem.at(time) if time else self.problem
        return problem, np.require(continued_into_exits(problem, self.node_values(time)), float, ["C", "W"])

    def values(self, points: Floats, time: float = 0.0) -> Floats:
        """V at points[point, axis]."""
        values, (problem, table) = np.empty(len(points)), self._snapshot(time)
        for start in range(0, len(points), CHUNK):
            states = problem.grid.nearest(points[start : start + CHUNK].T)
            which_exit, exit_cost = locate_exits(problem.exits, list(states))
            even = np.array(list(map(_on_even_nodes, problem.grid.axes, states)))
            inside = interpolate_values(self.lattice, table, even)
            for key, cost in reversed(problem.stopping_costs.items()):
                inside = (np.fmin if key == "stopping" else np.fmax)(inside, evaluate(cost, list(states)))
            chunk = np.where(which_exit < 0, inside, exit_cost)
            values[start : start + CHUNK] = np.where(np.isnan(states).any(axis=0), np.nan, chunk)
        return values


def _on_even_nodes(axis: Axis, x: Floats) -> Floats:
    return axis.lower + axis.position(x) * axis.spacing if axis.is_discrete else axis.to_even(x)


def controls_at(law: Law | None, points: Floats, time: float) -> Floats:
    """At points[point, axis]. Where there is no law, there are no controls."""
    if law is None:
        return np.empty((len(points), 0))
    controls = np.empty((len(points), law.minimiser.control_count))
    for start in range(0, len(points), CHUNK):
        controls[start : start + CHUNK] = _apply(law, points[start : start + CHUNK].T, time)
    return controls


def controls_on_nodes(law: Law, time: float) -> Floats:
    grid = law.grid
    controls, nodes = np.empty((grid.size, law.minimiser.control_count)), [axis.nodes for axis in grid.axes]
    for start in range(0, grid.size, CHUNK):
        indices = np.unravel_index(np.arange(start, min(start + CHUNK, grid.size)), grid.shape)
        states = np.array([axis[index] for axis, index in zip(nodes, indices, strict=True)])
        controls[start : start + CHUNK] = _apply(law, states, time)
    return controls.reshape(*grid.shape, law.minimiser.control_count)


def _apply(law: Law, states: Floats, time: float) -> Floats:
    return law.controls(states if law.times is None else np.vstack([states, np.full(states.shape[1], time)]))

"""Evaluates the value function and the law on arrays of any length, in chunks that bound the memory."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate
from hjbpi.grid.grid import Grid
from hjbpi.grid.interpolation import interpolate, resample
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.minimisers.hamiltonian import choose_minimiser
from hjbpi.solution.law import Law
from hjbpi.solution.rim_values import continued_into_exits
from hjbpi.solution.stop_rule import stop_rule
from hjbpi.solver.records import GridResult

CHUNK = 2**14


class Evaluator:
    """V and the laws of one result, at any point and time. Without a horizon the time is ignored."""

    def __init__(self, problem: GridProblem, result: GridResult) -> None:
        self.problem, self.result = problem, result
        self._times = None if result.timeline is None else result.timeline.times
        self.tables = result.tables if result.timeline is None else result.timeline.tables
        self._snapshot = lru_cache(maxsize=2)(self._take_snapshot)

    @cached_property
    def law(self) -> Law:
        problem = self.problem
        ridge_axes = () if problem.has_diffusion else problem.controlled_axes
        return Law(
            problem.grid, choose_minimiser(problem.clocked), self.tables.gradient, self._times, ridge_axes
        )

    @cached_property
    def opposing_law(self) -> Law | None:
        if self.problem.joint is not None:  # the same search, on the same table
            return replace(self.law, minimiser=choose_minimiser(self.problem.clocked, opposing=True))
        opponent, table = self.problem.clocked.opponent, self.tables.opposing_gradient
        if opponent is None or table is None:
            return None
        return Law(self.problem.grid, choose_minimiser(opponent), table, self._times)

    @cached_property
    def stop_rule(self) -> Law | None:
        stops = self.tables.stops
        return None if stops is None else stop_rule(self.problem, stops, self.tables.value, self._times)

    def node_values(self, time: float) -> Floats:
        """V on the nodes, linear in time between the levels that are kept."""
        if self._times is None:
            return self.result.value
        later = int(np.searchsorted(self._times, time))
        if self._times[later] == time:
            return self.tables.value[later]
        (start, end), (first, last) = (
            self._times[later - 1 : later + 1],
            self.tables.value[later - 1 : later + 1],
        )
        return ((end - time) * first + (time - start) * last) / (end - start)

    @cached_property
    def continued_levels(self) -> Floats:
        """V[time, *grid] as it is interpolated: continued a little way into the exits."""
        levels = self.tables.value.reshape(-1, *self.problem.grid.shape)
        times = [0.0] if self._times is None else self._times.tolist()
        return np.array([self._take_snapshot(time)[1] for time in times]) if self.problem.exits else levels

    def _take_snapshot(self, time: float) -> tuple[GridProblem, Floats]:
        problem = self.problem.at(time) if time else self.problem
        return problem, continued_into_exits(problem, self.node_values(time))

    def values(self, points: Floats, time: float = 0.0) -> Floats:
        """V at points[point, axis], or at the nearest points of the box."""
        values, (problem, table) = np.empty(len(points)), self._snapshot(time)
        for start in range(0, len(points), CHUNK):
            states = problem.grid.nearest(points[start : start + CHUNK].T)
            chunk = _with_endings(problem, list(states), interpolate(table, problem.grid, states))
            values[start : start + CHUNK] = np.where(np.isnan(states).any(axis=0), np.nan, chunk)
        return values

    def values_on(self, grid: Grid) -> Floats:
        """V at t = 0, at the nodes of a grid on the same box."""
        problem, table = self._snapshot(0.0)
        if grid == problem.grid:
            return self.result.value
        return _with_endings(problem, grid.mesh(), resample(table, problem.grid, grid))


def _with_endings(problem: GridProblem, states: Sequence[Floats], values: Floats) -> Floats:
    """The costs of stopping and of the exits are known between the nodes too."""
    for key, cost in reversed(problem.stopping_costs.items()):
        values = (np.fmin if key == "stopping" else np.fmax)(values, evaluate(cost, states))
    which_exit, exit_cost = locate_exits(problem.exits, states)
    return np.where(which_exit < 0, values, exit_cost)


def controls_at(law: Law | None, points: Floats, time: float) -> Floats:
    """The controls[point, control] at points[point, axis]. Without a law there are none."""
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

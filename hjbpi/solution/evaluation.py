"""Evaluates the value function and the law on arrays of any length, in chunks that bound the memory."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate_table
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.filling import fill_from_nearest
from hjbpi.problem.model import Problem
from hjbpi.runtime.threads import parallel_map
from hjbpi.solution.feedback import apply_law, move_into_box, pack_law
from hjbpi.solution.law import make_law_workspace
from hjbpi.solution.values import interpolate_values
from hjbpi.solver.records import GridResult

CHUNK = 2**14


class Evaluator:
    def __init__(self, problem: Problem, result: GridResult) -> None:
        self.problem = problem
        self.law = pack_law(problem, result.gradient)
        self.result = result
        self.drift = _tabulate(problem.drift if len(self.law.wall_axes) else ())
        self.input_matrix = _tabulate(problem.input_matrix)
        self.linear_cost = _tabulate(problem.linear_cost)

    @cached_property
    def _values_outside_exits(self) -> Floats:
        """Without noise V jumps at an obstacle's rim, so its cost must not enter the cells there."""
        value = self.result.value
        if self.problem.exits and not self.problem.has_noise:
            in_exit = locate_exits(self.problem.exits, self.problem.grid.mesh())[0] >= 0
            value = np.minimum(value, fill_from_nearest(value, in_exit))
        return np.require(value, float, ["C", "W"])

    def values(self, points: Floats) -> Floats:
        """V at points[point, axis]."""
        values = np.empty(len(points))
        for start in range(0, len(points), CHUNK):
            states = self._nearest(points[start : start + CHUNK])
            which_exit, exit_cost = locate_exits(self.problem.exits, list(states))
            inside = interpolate_values(self.law.lattice, self._values_outside_exits, states)
            chunk = np.where(which_exit < 0, inside, exit_cost)
            values[start : start + CHUNK] = np.where(np.isnan(states).any(axis=0), np.nan, chunk)
        return values

    def controls(self, points: Floats) -> Floats:
        """The law at points[point, axis]."""
        controls = np.empty((len(points), len(self.problem.controls)))
        for start in range(0, len(points), CHUNK):
            controls[start : start + CHUNK] = self._controls(self._nearest(points[start : start + CHUNK]))
        return controls

    def node_controls(self) -> Floats:
        grid = self.problem.grid
        controls = np.empty((grid.size, len(self.problem.controls)))
        nodes = [axis.nodes for axis in grid.axes]

        def fill(start: int) -> None:
            indices = np.unravel_index(np.arange(start, min(start + CHUNK, grid.size)), grid.shape)
            states = np.array([axis[index] for axis, index in zip(nodes, indices, strict=True)])
            controls[start : start + CHUNK] = self._controls(states)

        parallel_map(fill, range(0, grid.size, CHUNK))
        return controls.reshape(*grid.shape, len(self.problem.controls))

    def _nearest(self, points: Floats) -> Floats:
        """The nearest points of the box, as [axis, point]."""
        states = np.array(points.T, dtype=float, order="C")
        move_into_box(self.law, states, len(points), states)
        return states

    def _controls(self, states: Floats) -> Floats:
        count = states.shape[1]
        controls = np.empty((len(self.problem.controls), count))
        coefficients = self.drift(states), self.input_matrix(states), self.linear_cost(states)
        apply_law(self.law, states, *coefficients, count, controls, make_law_workspace(self.law))
        return controls.T


def _tabulate(formulas: Sequence[Any]) -> Callable[[Floats], Floats]:
    """A function from states[axis, point] to the formulas' values, with a last axis over the points.

    If no formula depends on the state, that axis has length one.
    """

    def values_at(states: Floats) -> Floats:
        return np.moveaxis(evaluate_table(formulas, states.T), 0, -1).copy()

    if any(formula.free_symbols for formula in np.array(formulas, dtype=object).flat):
        return values_at
    constants = values_at(np.empty((0, 1)))
    return lambda states: constants

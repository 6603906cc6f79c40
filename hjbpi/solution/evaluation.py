"""Evaluates the value function and the law on arrays of any length, in chunks that bound the memory."""

from functools import cached_property

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.filling import fill_from_nearest
from hjbpi.problem.minimisers.hamiltonian import choose_minimiser
from hjbpi.problem.model import Problem
from hjbpi.runtime.threads import parallel_map
from hjbpi.solution.lattice import make_lattice
from hjbpi.solution.law import Law
from hjbpi.solution.values import interpolate_values
from hjbpi.solver.records import GridResult

CHUNK = 2**14


class Evaluator:
    def __init__(self, problem: Problem, result: GridResult) -> None:
        self.problem, self.result, self.lattice = problem, result, make_lattice(problem.grid.even)

    @cached_property
    def law(self) -> Law:
        return Law(self.problem.grid, choose_minimiser(self.problem), self.result.gradient)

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
            states = self.problem.grid.nearest(points[start : start + CHUNK].T)
            which_exit, exit_cost = locate_exits(self.problem.exits, list(states))
            even = np.array([axis.to_even(x) for axis, x in zip(self.problem.grid.axes, states, strict=True)])
            inside = interpolate_values(self.lattice, self._values_outside_exits, even)
            chunk = np.where(which_exit < 0, inside, exit_cost)
            values[start : start + CHUNK] = np.where(np.isnan(states).any(axis=0), np.nan, chunk)
        return values

    def controls(self, points: Floats) -> Floats:
        """The law at points[point, axis]."""
        controls = np.empty((len(points), len(self.problem.controls)))
        for start in range(0, len(points), CHUNK):
            controls[start : start + CHUNK] = self.law.controls(points[start : start + CHUNK].T)
        return controls

    def node_controls(self) -> Floats:
        grid, law = self.problem.grid, self.law
        controls = np.empty((grid.size, len(self.problem.controls)))
        nodes = [axis.nodes for axis in grid.axes]

        def fill(start: int) -> None:
            indices = np.unravel_index(np.arange(start, min(start + CHUNK, grid.size)), grid.shape)
            states = np.array([axis[index] for axis, index in zip(nodes, indices, strict=True)])
            controls[start : start + CHUNK] = law.controls(states)

        parallel_map(fill, range(0, grid.size, CHUNK))
        return controls.reshape(*grid.shape, len(self.problem.controls))

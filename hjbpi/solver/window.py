"""The box as a window: the problem that is really solved, and its result on the user's nodes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, controls_in, evaluate, terms
from hjbpi.grid.grid import Grid
from hjbpi.grid.interpolation import on_nodes
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.domain import Side
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.model import Horizon
from hjbpi.solver.analysis.bounds import least_effort
from hjbpi.solver.analysis.scales import sample_points
from hjbpi.solver.analysis.sides import truncating_sides
from hjbpi.solver.idle_states import along_axes, idle_axes, without_axes
from hjbpi.solver.own_axes import ending_at, own_ends
from hjbpi.solver.records import GridResult, Progress, SolverOptions, Tables, Timeline
from hjbpi.solver.snapping import with_nodes_on_rims

Offset = Callable[[Any], Any]  # of the time
NO_OFFSET: Offset = np.zeros_like


@dataclass(frozen=True, eq=False)
class Window:
    given: GridProblem
    idle: list[int]  # its axes that the solver's problem lacks
    problem: GridProblem  # on the solver's own grid, and without the constant part of its cost
    offset: Offset  # what that constant adds to V

    @classmethod
    def of(cls, given: GridProblem, options: SolverOptions) -> "Window":
        needed = without_axes(given, idle := [] if options.initial_control else idle_axes(given))
        # With a set dt the iterates are the paper's, and a constant is part of them.
        problem, offset = _without_constant_cost(needed) if options.dt is None else (needed, NO_OFFSET)
        problem = ending_at(problem, ends) if (ends := own_ends(needed)) else problem
        return cls(given, idle, with_nodes_on_rims(problem), offset)

    @property
    def grid(self) -> Grid:
        return self.given.grid

    @property
    def has_own_nodes(self) -> bool:
        return self.problem.grid != self.grid

    @property
    def _differs(self) -> bool:
        return self.has_own_nodes or self.offset is not NO_OFFSET

    def reporting(self, progress: Callable[[Progress], None] | None) -> Callable[[Progress], None] | None:
        if progress is None or not self._differs:
            return progress
        return lambda each: progress(replace(each, value=self._value(each.value)))

    def result(self, result: GridResult) -> GridResult:
        if not self._differs:
            return result
        timeline = result.timeline
        timeline = timeline and Timeline(timeline.times, self._tables(timeline.tables, timeline.times))
        tables = timeline.first if timeline else self._tables(result.tables, np.zeros(()))
        nodes = self._seen(np.arange(result.residual.size).reshape(result.residual.shape))
        residual = result.residual.ravel()[nodes]
        if not result.converged:  # wherever the fault lies, it spoils V in the box
            residual = np.maximum(abs(residual), abs(result.residual).mean())
        return replace(result, **tables._asdict(), residual=residual, timeline=timeline)

    def _tables(self, tables: Tables, times: Floats) -> Tables:
        return Tables(
            self._value(tables.value, times), *(self._seen(each, times.ndim) for each in tables[1:])
        )

    def _value(self, table: Any, times: Any = 0.0) -> Any:
        if table is None:
            return None
        offsets = np.reshape(self.offset(times), np.shape(times) + (1,) * self.grid.dimension)
        value = self._seen(table, np.ndim(times)) + offsets
        if self.given.exits and self.has_own_nodes:  # V may jump at their rims
            exits = self.given.timed.exits
            for level, time in zip(value.reshape(-1, *self.grid.shape), np.ravel(times), strict=True):
                which, cost = locate_exits(exits, self.grid.mesh(time))
                np.copyto(level, cost, where=which >= 0)
        return value

    def _seen(self, table: Any, first: int = 0) -> Any:
        """A table whose axes from the `first` on are the solver's."""
        axes = (axis for k, axis in enumerate(self.grid.axes) if k not in self.idle)
        for k, (own, axis) in enumerate(zip(self.problem.grid.axes, axes, strict=True)):
            if table is not None and own != axis:
                table = on_nodes(table, first + k, own, axis)
        return along_axes(table, self.grid, self.idle, first)


def cut_sides(problem: GridProblem) -> list[Side]:
    """The sides beyond which some of the problem is left out, however fine the grid is."""
    idle = idle_axes(problem)
    sides = [side for side in truncating_sides(problem) if side.axis not in idle]
    ends = own_ends(problem) if sides else {}
    return [side for side in sides if side not in ends or ends[side].pole is None]


def _without_constant_cost(problem: GridProblem) -> tuple[GridProblem, Offset]:
    """All policies pay a constant alike. Left in, it would set the scales and loosen every tolerance."""
    horizon, rate, timed = problem.horizon, problem.discount, problem.timed
    ends_early = bool(problem.ending_costs) and (horizon is not None or rate == 0)
    if ends_early or problem.varying_discount is not None or problem.joint or problem.is_average:
        return problem, NO_OFFSET
    running = _level(problem, _state_terms(problem.running_cost)) if rate or horizon else 0.0
    if running and not problem.general and any(term != 0 for term in problem.linear_cost):
        running += float(least_effort(problem, list(problem.equilibrium)))  # as in (u - 1000)², which is free
    final = 0.0 if horizon is None else _level(problem, horizon.cost)
    if running == final == 0:
        return problem, NO_OFFSET
    form: Any = timed.form
    key = "running_cost" if problem.general else "state_cost"
    timed = replace(timed, form=replace(form, **{key: getattr(form, key) - running}))
    if horizon is not None:
        shifted = replace(timed, horizon=Horizon(horizon.time, horizon.cost - final, timed)).at(0.0)
        return (
            shifted,
            lambda t: (
                (horizon.time - t) * scipy.special.exprel(rate * (t - horizon.time)) * running
                + np.exp(rate * (t - horizon.time)) * final
            ),
        )
    total, adversary = running / rate, problem.adversary
    if adversary is not None and adversary.stopping is not None:
        adversary = replace(adversary, stopping=adversary.stopping + total)
    exits = tuple(replace(region, cost=region.cost - total) for region in problem.exits)
    stopping = None if problem.stopping is None else problem.stopping - total
    return replace(timed, exits=exits, stopping=stopping, adversary=adversary), lambda t: total + 0 * t


def _state_terms(cost: Formula) -> Formula:
    return terms.add(part for part in terms.summands(cost) if not controls_in(part))


def _level(problem: GridProblem, cost: Formula) -> float:
    """Its value at the equilibrium or mid-box, if that is its least or outweighs its spread."""
    samples, center = evaluate(cost, list(sample_points(problem).T)), problem.equilibrium
    if problem.grid.is_outside(center[None])[0]:
        center = np.array(
            [
                axis.nodes[axis.points // 2] if axis.is_discrete else axis.at_shares(0.5)
                for axis in problem.grid.axes
            ]
        )
    level, samples = float(evaluate(cost, list(center))), samples[np.isfinite(samples)]
    if not (samples.size and np.isfinite(level)):
        return 0.0
    return level if level <= samples.min() or abs(level) > 2 * np.ptp(samples) else 0.0

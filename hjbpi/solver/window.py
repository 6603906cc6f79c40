"""The box as a window: the problem that is really solved, and its result on the user's nodes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hjbpi.errors import InputError
from hjbpi.formulas import evaluate, state_symbol, terms
from hjbpi.grid.checks import check_on_grid
from hjbpi.grid.grid import Grid
from hjbpi.grid.interpolation import on_nodes
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.domain import Side
from hjbpi.problem.model import AffineQuadratic, Exit
from hjbpi.solver.analysis.scales import sample_points
from hjbpi.solver.analysis.sides import truncating_sides
from hjbpi.solver.own_axes import End, own_ends, own_grid
from hjbpi.solver.records import GridResult, Progress, SolverOptions, Tables, Timeline


@dataclass(frozen=True, eq=False)
class Window:
    grid: Grid  # the user's
    problem: GridProblem  # on the solver's own grid, and without the constant part of its cost
    offset: float  # what that constant adds to V

    @classmethod
    def of(cls, given: GridProblem, options: SolverOptions) -> "Window":
        # With a set dt the iterates are the paper's, and a constant is part of them.
        problem, offset = _without_constant_cost(given) if options.dt is None else (given, 0.0)
        if ends := own_ends(given):
            wider = _ending_at(problem, ends)
            try:
                check_on_grid(wider)
                problem = wider
            except InputError:  # such as bounds that cross out there. The error estimate covers the edges.
                pass
        return cls(given.grid, problem, offset)

    @property
    def is_wider(self) -> bool:
        return self.problem.grid.has_window

    def reporting(self, progress: Callable[[Progress], None] | None) -> Callable[[Progress], None] | None:
        if progress is None or not (self.is_wider or self.offset):
            return progress
        return lambda each: progress(replace(each, value=self._value(each.value)))

    def result(self, result: GridResult) -> GridResult:
        if not (self.is_wider or self.offset):
            return result
        timeline = result.timeline
        timeline = timeline and Timeline(timeline.times, self._tables(timeline.tables, 1))
        tables = timeline.first if timeline else self._tables(result.tables, 0)
        nodes = self._seen(np.arange(result.residual.size).reshape(result.residual.shape))
        residual = result.residual.ravel()[nodes]
        if not result.converged:  # wherever the fault lies, it spoils V in the box
            residual = np.maximum(abs(residual), abs(result.residual).mean())
        return replace(result, **tables._asdict(), residual=residual, timeline=timeline)

    def _tables(self, tables: Tables, first: int) -> Tables:
        return Tables(self._value(tables.value, first), *(self._seen(each, first) for each in tables[1:]))

    def _value(self, table: Any, first: int = 0) -> Any:
        return None if table is None else self._seen(table, first) + self.offset

    def _seen(self, table: Any, first: int = 0) -> Any:
        """A table whose axes from the `first` on are the solver's."""
        for k, (own, axis) in enumerate(zip(self.problem.grid.axes, self.grid.axes, strict=True)):
            if table is not None and own != axis:
                table = on_nodes(table, first + k, own, axis)
        return table


def cut_sides(problem: GridProblem) -> list[Side]:
    """The sides beyond which some of the problem is left out, however fine the grid is."""
    sides = truncating_sides(problem)
    ends = own_ends(problem) if sides else {}
    return [side for side in sides if side not in ends or ends[side].pole is None]


def _ending_at(problem: GridProblem, ends: dict[Side, End]) -> GridProblem:
    grid, exits = own_grid(problem.grid, ends), list(problem.exits)
    for (k, way), end in ends.items():
        if end.absorbs:
            place = terms.constant(grid.axes[k].upper if way > 0 else grid.axes[k].lower)
            where = terms.compare(">=" if way > 0 else "<=", state_symbol(k), place)
            exits.append(Exit(where, terms.ZERO, f"grid.{grid.axes[k].name}.edge"))
    horizon, center = problem.horizon, problem.equilibrium
    if horizon is not None:
        horizon = replace(horizon, timed=problem.timed.on(own_grid(problem.timed.grid, ends)))
    if problem.is_average:  # V is zero there
        center = problem.grid.nearest(center[:, None])[:, 0]
    return replace(problem, domain=grid, exits=tuple(exits), horizon=horizon, equilibrium=center)


def _without_constant_cost(problem: GridProblem) -> tuple[GridProblem, float]:
    """A run that never ends pays the least cost whatever it does. Left in, that would set the scales."""
    form, is_plain = problem.form, problem.horizon is None and problem.varying_discount is None
    if not (isinstance(form, AffineQuadratic) and is_plain and problem.discount) or problem.ending_costs:
        return problem, 0.0
    least = float(evaluate(form.state_cost, list(problem.equilibrium)))
    if not 0 < abs(least) < np.inf or problem.joint:
        return problem, 0.0
    if not least <= evaluate(form.state_cost, list(sample_points(problem).T)).min():
        return problem, 0.0
    return replace(problem, form=replace(form, state_cost=form.state_cost - least)), least / problem.discount

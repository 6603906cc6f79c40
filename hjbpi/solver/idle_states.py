"""Leaves out the states that no cost or constraint depends on, however indirectly."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hjbpi.formulas import Formula, state_symbol, terms
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.model import General, Horizon
from hjbpi.solver.analysis.exposure import deciding_axes


def idle_axes(problem: GridProblem) -> list[int]:
    """Ascending. None if no continuous state would be left."""
    needed = deciding_axes(problem.timed, _what_matters(problem))
    idle = [k for k in range(problem.grid.dimension) if k not in needed]
    return idle if len(idle) < len(problem.grid.continuous_axes) else []


def _what_matters(problem: GridProblem) -> Iterator[Formula]:
    timed = problem.timed
    yield from (problem.horizon.cost,) if problem.horizon else ()
    yield from (timed.varying_discount or terms.ZERO, *(each.rate for each in timed.switches))
    for k, axis in enumerate(timed.grid.axes):
        if axis.is_discrete or "constrain" in axis.edges or axis.slopes != (0, 0):
            yield from (state_symbol(k), *axis.slopes)
    for player in filter(None, (timed, timed.merged, timed.opponent)):
        yield from (player.running_cost, *player.ending_costs, *(each.where for each in player.exits))
        yield from map(state_symbol, player.controlled_axes)  # the law has a column for each
        for allowed in player.general.ranges if player.general else ():
            yield from (allowed.lower, allowed.upper)


def without_axes(problem: GridProblem, idle: Sequence[int]) -> GridProblem:
    if not idle:
        return problem
    kept = [k for k in range(problem.grid.dimension) if k not in idle]
    names = {state_symbol(old): state_symbol(new) for new, old in enumerate([*kept, problem.grid.dimension])}

    def renamed(formula: Formula) -> Formula:
        return terms.substitute(formula, names)

    def rows(each: Sequence[Any]) -> Any:
        return tuple(each[k] for k in kept)

    def shorter_form(form: Any) -> Any:
        fields = ("dynamics",) if isinstance(form, General) else ("drift", "input_matrix")
        return form and replace(form, **{name: rows(getattr(form, name)) for name in fields})

    def shorter(player: GridProblem) -> GridProblem:
        return replace(
            player,
            domain=Grid(rows(player.grid.axes)),
            form=shorter_form(player.form),
            joint=shorter_form(player.joint),
            noise=rows(player.noise),
            equilibrium=player.equilibrium[kept],
            switches=tuple(
                replace(each, axis=kept.index(each.axis), target=renamed(each.target))
                for each in player.switches
            ),
            adversary=player.opponent and shorter(player.opponent),
        )

    reduced = shorter(problem.timed).with_formulas(renamed)
    if (horizon := problem.horizon) is not None:
        reduced = replace(reduced, horizon=Horizon(horizon.time, renamed(horizon.cost), reduced)).at(0.0)
    return replace(reduced, margin=problem.margin)


def along_axes(table: Any, grid: Grid, idle: Sequence[int], first: int = 0) -> Any:
    """A table without the idle axes, repeated along them. Those of the grid begin at its `first` axis."""
    for k in idle if table is not None else ():
        table = np.expand_dims(table, first + k).repeat(grid.shape[k], first + k)
    return table

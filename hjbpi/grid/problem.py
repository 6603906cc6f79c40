"""A problem whose domain has nodes."""

from dataclasses import dataclass, fields, replace
from typing import Self

from hjbpi.config import Config
from hjbpi.grid.grid import Axis, Grid
from hjbpi.problem.build import build_problem
from hjbpi.problem.domain import StateRange
from hjbpi.problem.model import Problem

_FIRST_POINTS = (65, 33, 17, 13, 9, 7)  # where `solver.accuracy` starts, by the number of states


@dataclass(frozen=True, eq=False)
class GridProblem(Problem):
    domain: Grid
    margin: float = 0.0  # widths of the box by which the solver must reach beyond each `open` side

    @property
    def grid(self) -> Grid:
        return self.domain

    def on(self, grid: Grid) -> Self:
        return replace(self, domain=grid)


def grid_problem(config: Config, margin: float = 0.0) -> GridProblem:
    """On the grid that the config gives. It is symbolic, and so cheap whatever the number of nodes."""

    def with_nodes(state: StateRange) -> Axis:
        given = config.grid[state.name].points if state.values is None else len(state.values)
        own = {each.name: getattr(state, each.name) for each in fields(state)}
        return Axis(**own, points=given or _FIRST_POINTS[: len(config.drifts)][-1])

    problem = build_problem(config)
    grid = Grid(tuple(map(with_nodes, problem.domain.axes)))
    return replace(GridProblem.posed_on(problem, grid), margin=margin)

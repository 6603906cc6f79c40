"""The grid on which the search for `solver.accuracy` begins."""

import math

import numpy as np

from hjbpi.accuracy.margins import possible_margins
from hjbpi.config import Config
from hjbpi.errors import InputError
from hjbpi.formulas import evaluate
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.domain import open_sides

_MOST_NODES = 5_000_000
_ROOM = 0.1  # of the width, beyond a start that lay outside the box


def default_max_nodes(problem: GridProblem) -> int:
    """So many as take a few minutes. A search for the control costs more, and time is like an axis."""
    nodes, axes = _MOST_NODES / (10 if problem.general else 1), max(len(problem.grid.continuous_axes), 1)
    return round(nodes if problem.horizon is None else min(nodes, 5 * nodes ** (axes / (axes + 1))))


def first_grid(config: Config, problem: GridProblem) -> Grid:
    """A grid that holds the starts and has a node in each exit, if `solver.max_nodes` allows."""
    limit = config.solver.max_nodes or max(default_max_nodes(problem), problem.grid.size)
    grid = _holding(problem, np.array(config.simulation.initial_states, dtype=float))
    is_free = all(axis.points is None for axis in config.grid.values())
    while grid.size > limit:
        smaller = grid.scaled(1 / 2)
        if smaller == grid or (grid == problem.grid and not is_free):
            raise InputError(
                f"The first grid has {grid.size:,} nodes, and the limit is {limit:,}. Raise the limit, or "
                "give fewer `points`.",
                key="solver.max_nodes",
            )
        grid = smaller
    finer = grid
    while finer.size <= limit:
        if all(evaluate(region.where, finer.mesh()).any() for region in problem.exits):
            return finer
        finer = finer.scaled(2)
    return grid


def _holding(problem: GridProblem, starts: np.ndarray) -> Grid:
    grid, margins = problem.grid, {}
    for side in open_sides(grid) if len(starts) else ():
        axis = grid.axes[side.axis]
        with np.errstate(invalid="ignore"):  # `uniform_in` may be undefined at a start
            beyond = side.direction * (
                axis.position(starts[:, side.axis]) - axis.cells * (side.direction > 0)
            )
        if (furthest := np.nan_to_num(beyond, posinf=0).max()) > 1e-9:
            margins[side] = math.ceil(furthest + _ROOM * axis.cells)
    return grid.widened(possible_margins(problem, margins)) if margins else grid

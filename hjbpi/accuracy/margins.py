"""How far to widen the box, and how far the formulas allow it."""

import math
from collections.abc import Mapping, Sequence

from hjbpi.errors import InputError
from hjbpi.grid.grid import Axis, Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.domain import Side
from hjbpi.solver.own_axes import check_up_to_poles

_MOST_GROWTH = 8  # of the nodes, which doubles three axes


def wanted_margins(grid: Grid, sides: Sequence[Side]) -> dict[Side, int]:
    """The cells to add on each side to double its axis, or fewer where over three axes grow."""
    axes = [side.axis for side in sides]
    growth = min(2, _MOST_GROWTH ** (1 / max(len(set(axes)), 1)))
    return {
        side: max(2, math.floor((growth - 1) * grid.axes[side.axis].cells / axes.count(side.axis)))
        for side in sides
    }


def possible_margins(problem: GridProblem, wanted: Mapping[Side, int]) -> dict[Side, int]:
    """The wanted margins, each halved until the formulas are defined on all nodes. It may end at 0."""
    if _is_defined(problem, wanted):
        return dict(wanted)
    margins: dict[Side, int] = {}
    for side, cells in wanted.items():
        margins[side] = cells
        while margins[side] and not _is_defined(problem, margins):
            margins[side] //= 2
    return margins


def _is_defined(problem: GridProblem, margins: Mapping[Side, int]) -> bool:
    grid = problem.grid.widened(margins)
    if not all(0 < axis.width < 1e100 for axis in grid.axes):
        return False
    if problem.general is not None and any(map(_nears_zero, problem.grid.axes, grid.axes)):
        return False
    try:
        check_up_to_poles(problem.on(grid))
    except InputError:
        return False
    return True


def _nears_zero(axis: Axis, wider: Axis) -> bool:
    """A range that leaves out zero, as of wealth or a stock, seldom means anything at or beyond it."""
    if axis.uniform_in is not None:
        return False
    return (axis.lower > 0 and wider.lower < axis.lower / 4) or (
        axis.upper < 0 and wider.upper > axis.upper / 4
    )

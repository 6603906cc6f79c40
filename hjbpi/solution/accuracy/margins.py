"""Which sides of the box truncate the problem, and how far the formulas reach beyond them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hjbpi.errors import InputError
from hjbpi.formulas import evaluate
from hjbpi.problem.checks import check_on_grid
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.grid import Grid
from hjbpi.problem.model import Problem
from hjbpi.solution.accuracy.grids import Side, open_sides, widened_grid

_MOST_GROWTH = 8  # of the nodes, which doubles three axes
_ROUNDING = 1e-12


def truncating_sides(problem: Problem) -> list[Side]:
    """The `open` sides that some control, or the noise, can cross. The world beyond the others is idle."""
    return [side for side in open_sides(problem.grid) if _can_cross(problem, side)]


def wanted_margins(grid: Grid, sides: Sequence[Side]) -> dict[Side, int]:
    """In cells: those that double each axis, or less where more than three axes would."""
    axes = [side.axis for side in sides]
    growth = min(2, _MOST_GROWTH ** (1 / max(len(set(axes)), 1)))
    return {
        side: max(2, math.floor((growth - 1) * grid.axes[side.axis].cells / axes.count(side.axis)))
        for side in sides
    }


def possible_margins(problem: Problem, wanted: Mapping[Side, int]) -> dict[Side, int]:
    """Each is halved until the formulas are defined on all nodes, and may end at 0."""
    if _is_defined(problem, wanted):
        return dict(wanted)
    margins: dict[Side, int] = {}
    for side, cells in wanted.items():
        margins[side] = cells
        while margins[side] and not _is_defined(problem, margins):
            margins[side] //= 2
    return margins


def _is_defined(problem: Problem, margins: Mapping[Side, int]) -> bool:
    try:
        check_on_grid(replace(problem, grid=widened_grid(problem.grid, margins)))
    except InputError:
        return False
    return True


def _can_cross(problem: Problem, side: Side) -> bool:
    k, mesh = side.axis, list(problem.grid.mesh())
    # The face comes first. The middle of the axis tells what is small.
    mesh[k] = mesh[k].take([0 if side.direction < 0 else -1, mesh[k].size // 2], axis=k)
    is_free = locate_exits(problem.exits, mesh)[0] < 0
    outward = side.direction * evaluate(problem.drift[k], mesh)
    for formula, lower, upper in zip(problem.input_matrix[k], *problem.control_set.bounds, strict=True):
        gain = side.direction * evaluate(formula, mesh)
        outward = outward + gain * np.where(
            abs(gain) > _ROUNDING * abs(gain).max(), np.where(gain > 0, upper, lower), 0
        )
    for speed in (outward, *(abs(evaluate(formula, mesh)) for formula in problem.noise[k])):
        size = abs(np.nan_to_num(speed, posinf=0, neginf=0)).max()
        if (is_free & (speed > _ROUNDING * size)).take(0, axis=k).any():
            return True
    return False

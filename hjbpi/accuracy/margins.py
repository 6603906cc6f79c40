"""Which sides of the box truncate the problem, and how far the formulas reach beyond them."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.formulas import evaluate
from hjbpi.grid.checks import check_on_grid
from hjbpi.grid.grid import Axis, Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.domain import Side, open_sides
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.model import General

_MOST_GROWTH = 8  # of the nodes, which doubles three axes
_ROUNDING = 1e-12
_TRIED_CONTROLS = 32
_TIMES = 24  # few periods fit into the gaps between these


def truncating_sides(problem: GridProblem) -> list[Side]:
    """The `open` sides that some control, or the noise, can cross. Only these cut the problem off."""
    snapshots = problem.sampled_in_time(_TIMES).values()
    movers = [
        each for snapshot in snapshots for each in (snapshot.merged, snapshot.opponent) if each is not None
    ]
    return [side for side in open_sides(problem.grid) if any(_can_cross(each, side) for each in movers)]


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
        check_on_grid(problem.on(grid))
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


def _can_cross(problem: GridProblem, side: Side) -> bool:
    k, mesh = side.axis, list(problem.grid.mesh())
    # The face comes first. The middle of the axis tells what is small.
    mesh[k] = mesh[k].take([0 if side.direction < 0 else -1, mesh[k].size // 2], axis=k)
    is_free = locate_exits(problem.exits, mesh)[0] < 0
    for speed in _outward_speeds(problem, side, mesh):
        size = np.where(np.isfinite(speed), abs(speed), 0).max()
        if (is_free & (speed > _ROUNDING * size)).take(0, axis=k).any():
            return True
    return False


def _outward_speeds(problem: GridProblem, side: Side, mesh: list[Floats]) -> Iterator[Floats]:
    """The outward drift and the noise, under the most outward control or a sample of a general U."""
    k = side.axis
    if problem.general is not None:
        for controls in _sampled_controls(problem.general, mesh):
            yield side.direction * evaluate(problem.dynamics[k], mesh, controls)
            yield from (abs(evaluate(formula, mesh, controls)) for formula in problem.noise[k])
        return
    outward = side.direction * evaluate(problem.drift[k], mesh)
    for formula, lower, upper in zip(problem.input_matrix[k], *problem.control_set.bounds, strict=True):
        gain = side.direction * evaluate(formula, mesh)
        acts = abs(gain) > _ROUNDING * abs(gain).max()
        outward = outward + gain * np.where(acts, np.where(gain > 0, upper, lower), 0)
    yield outward
    yield from (abs(evaluate(formula, mesh)) for formula in problem.noise[k])


def _sampled_controls(form: General, mesh: list[Floats]) -> Iterator[list[Floats]]:
    """Random controls, with the ends of each range, or several magnitudes where it has none."""
    generator = np.random.default_rng(0)
    for _ in range(_TRIED_CONTROLS):
        controls: list[Floats] = []
        for each in form.ranges:
            if each.choices:
                controls.append(np.array(generator.choice(each.choices)))
                continue
            steps = (
                [0, 1, generator.random()] if each.is_bounded else generator.normal(size=1) * [1e-3, 1, 1e3]
            )
            origin, span = (evaluate(formula, mesh, controls) for formula in each.frame)
            controls.append(origin + span * np.clip(generator.choice(steps), *each.extent))
        yield controls

"""What several kinds of plot tell the reader beside their data."""

from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes

from hjbpi.arrays import Floats
from hjbpi.plots.scales import finite, padded_range
from hjbpi.plots.sheet import Album, Sheet
from hjbpi.plots.style import GUIDE
from hjbpi.problem.control_sets import ControlSet
from hjbpi.problem.model import Problem
from hjbpi.solution import Solution

_IDLE_BOUND = 20  # a bound so many times beyond every control would only flatten the curves
_LEAST_RANGE = 0.1  # of a control's size


class BoundedControl(NamedTuple):
    name: str
    allowed: ControlSet  # its player's
    number: int  # among that player's controls


def bounded_controls(problem: Problem) -> list[BoundedControl]:
    """The controller's, and then the adversary's."""
    players = [(problem, "")] + ([] if problem.adversary is None else [(problem.adversary, " (adversary)")])
    return [
        BoundedControl(name + remark, player.control_set, number)
        for player, remark in players
        for number, name in enumerate(player.controls)
    ]


def album_for(solution: Solution, folder: str | Path | None, image_format: str) -> Album:
    """Whatever is drawn from an unconverged solution says so."""
    warning = None if solution.converged else f"NOT CONVERGED: the solution {solution.shortfall}"
    return Album(folder, image_format, warning)


def draw_bounds(sheet: Sheet, panel: Axes, allowed: ControlSet, number: int, values: Floats) -> None:
    """Draw one control's bounds, and fit the vertical axis to them and the values."""
    values = finite(values)
    bounds = finite([side[number] for side in allowed.bounds])
    if values.any():
        bounds = bounds[abs(bounds) <= _IDLE_BOUND * abs(values).max()]
    for bound in bounds:
        panel.axhline(bound, **GUIDE)
        sheet.explain("bound", **GUIDE)
    panel.set_ylim(
        padded_range([*bounds, *([values.min(), values.max()] if values.size else [])], _LEAST_RANGE)
    )

"""Phase portraits: the paths in planes of two states, or with one state, its rate against itself."""

import numpy as np
from matplotlib.axes import Axes

from hjbpi.arrays import Floats, Mask
from hjbpi.formulas import evaluate_table
from hjbpi.grid.problem import GridProblem
from hjbpi.grid.sections import Section
from hjbpi.plots.exits import Exits
from hjbpi.plots.paths import SINGLE_PATHS, Paths
from hjbpi.plots.regions import draw_regions
from hjbpi.plots.scales import padded_range, value_levels
from hjbpi.plots.sheet import Sheet
from hjbpi.plots.style import Style
from hjbpi.simulation.joint import joint_problem
from hjbpi.solution import GridSolution

_START: Style = {
    "color": "black",
    "linestyle": "none",
    "marker": "o",
    "markersize": 3.5,
    "zorder": 4,
}
_EXIT: Style = {"linestyle": "none", "marker": "x", "zorder": 4}
_LEVELS: Style = {"color": "#C8C8C8", "linewidth": 0.5}


def draw_phase_portrait(
    sheet: Sheet, solution: GridSolution, sections: list[Section], controllers: list[Paths]
) -> None:
    exits = Exits(solution)
    if len(solution.states) == len(sections[0].shown) == 2:
        _draw_levels(sheet, solution, sections[0], exits)
    for panel, regions in zip(sheet.panels, exits.projected(sections), strict=True):
        draw_regions(sheet, panel, regions)
    for panel, section in zip(sheet.panels, sections, strict=True):
        drawn = [_draw_paths(sheet, panel, solution.problem, section, paths) for paths in controllers]
        ranges = [padded_range(side) for side in np.concatenate(drawn).T]
        for k, axis in enumerate(section.axes):
            # The whole box gives the context, unless the paths would shrink to a speck in it.
            if axis.periodic and np.ptp(ranges[k]) > axis.width / 3:
                ranges[k] = axis.lower, axis.upper
            elif solution.problem.exits or np.ptp(ranges[k]) > axis.width / 3:
                ranges[k] = min(ranges[k][0], axis.lower), max(ranges[k][1], axis.upper)
        names = [axis.name for axis in section.axes]
        up = names[1] if len(names) == 2 else f"drift of {names[0]}"
        panel.set(xlabel=names[0], ylabel=up, xlim=ranges[0], ylim=ranges[1])


def _draw_paths(sheet: Sheet, panel: Axes, problem: GridProblem, section: Section, paths: Paths) -> Floats:
    """Returns the points to keep in view."""
    few = np.s_[:, :SINGLE_PATHS]
    points = paths.states[few][..., list(section.shown)]
    jumps: Mask | bool = False
    if len(section.shown) == 1:
        jumps = (np.diff(paths.states[few][..., 1:], axis=2) != 0).any(axis=-1)  # the drift's, at a switch
        drift = evaluate_table(
            joint_problem(problem).dynamics[:1], paths.clocked_states[few], paths.controls[few]
        )
        points = np.concatenate([points, drift], axis=-1)
    width = 0.6 if paths.is_random else paths.width
    paths.draw_lines(
        panel, points[..., 0], points[..., 1], (*section.axes, None), jumps=jumps, linewidth=width
    )
    panel.plot(*points[:, 0, 0].T, **_START)
    sheet.explain("start", **_START)
    last = np.isfinite(paths.states[few][..., 0]).sum(axis=-1) - 1
    ends = np.take_along_axis(points, last[..., None, None], axis=2)[paths.exited[few], 0]
    if len(ends):
        panel.plot(*ends.T, color=paths.pen.colour, **_EXIT)
        sheet.explain("exit or stop" if problem.stopping_costs else "exit", color="grey", **_EXIT)
    return points[paths.in_view[few]]


def _draw_levels(sheet: Sheet, solution: GridSolution, section: Section, exits: Exits) -> None:
    samples = section.samples(120)
    values = np.ma.masked_invalid(solution.value(section.points(samples)))
    values[exits.cover(section, samples)] = np.ma.masked
    if values.count():
        levels = value_levels(values.compressed())
        style = {"colors": _LEVELS["color"], "linewidths": _LEVELS["linewidth"], "zorder": 1}
        sheet.panels[0].contour(*samples, values.T, levels, **style)
        sheet.explain("levels of V at t = 0" if solution.problem.horizon else "levels of V", **_LEVELS)

"""The plots of a law: each state's marginal, the joint density of pairs, and the moments in time."""

from pathlib import Path
from typing import overload

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hjbpi.grid.sections import Section, projections
from hjbpi.plots.fields import Bands, frame, panel_size
from hjbpi.plots.sampling import panel_axes, warning_of
from hjbpi.plots.sheet import Album, Figures, Sheet, curve_size
from hjbpi.plots.style import ALARM, ERROR_COLOURS, GUIDE, PENS
from hjbpi.solution import GridSolution
from hjbpi.stationary.records import Course, Density, cell_widths, marginal

_VISIBLE_MASS = 1e-4


@overload
def plot_density(
    solution: GridSolution, law: Density, folder: str | Path, *, image_format: str = ...
) -> list[Path]: ...
@overload
def plot_density(solution: GridSolution, law: Density, folder: None = ...) -> Figures: ...
def plot_density(
    solution: GridSolution, law: Density, folder: str | Path | None = None, *, image_format: str = "png"
) -> list[Path] | Figures:
    """Write the plots of a law and return their paths, or without a folder the figures."""
    album, grid = Album(folder, image_format, warning_of(solution)), law.grid
    sections = projections(solution.problem.on(grid))
    with album.sheet("density", grid.dimension, curve_size(grid.dimension)) as sheet:
        sheet.notes.extend([*law.warnings, *([] if law.time is None else [law.title])])
        for k, panel in enumerate(sheet.panels):
            _draw_marginal(sheet, panel, Section(grid, (k,), sections[0].point), law)
    if planes := [each for each in sections if len(each.shown) == 2]:
        with album.sheet("joint_density", len(planes), panel_size(2, len(planes))) as sheet:
            for panel, plane in zip(sheet.panels, planes, strict=True):
                heights = marginal(law.masses, *plane.shown) / np.outer(*map(cell_widths, plane.axes))
                levels = np.asarray(MaxNLocator(10).tick_values(0, heights.max() or 1))
                bands = Bands(levels, ERROR_COLOURS, heights)
                bands.tile(panel, panel_axes(plane), heights)
                bands.add_bar(sheet, panel, "density")
                _frame_the_mass(panel, plane, law)
    if law.course is not None and law.time:
        panels = grid.dimension + bool(law.exited)
        with album.sheet("density_in_time", panels, curve_size(panels)) as sheet:
            _draw_course(sheet, law, law.course)
    return album.contents


def _draw_course(sheet: Sheet, law: Density, course: Course) -> None:
    times, pen = course.times, PENS["hjb"]
    band = {"color": pen.colour, "alpha": 0.2}
    sheet.explain("mean", **pen.line)
    sheet.explain("± one standard deviation", linewidth=8, **band)
    for name, panel, means, spreads in zip(
        law.marginals, sheet.panels, *(each.T for each in course[1:3]), strict=False
    ):
        panel.plot(times, means, **pen.line)
        panel.fill_between(times, means - spreads, means + spreads, linewidth=0, **band)
        panel.set(xlabel="time", ylabel=name, xlim=(0, law.time))
    if law.exited:
        sheet.panels[-1].plot(times, course.exited, **pen.line)
        sheet.panels[-1].set(xlabel="time", ylabel="probability of having ended", xlim=(0, law.time))


def _draw_marginal(sheet: Sheet, panel: Axes, line: Section, law: Density) -> None:
    (axis,) = line.axes
    masses, atoms = law.marginals[axis.name], law.atoms[axis.name]
    if axis.is_discrete:
        labels = [f"{value:.4g}" for value in axis.nodes]
        panel.bar(range(axis.points), masses, tick_label=labels, color=PENS["hjb"].colour, width=0.5)
        panel.set(xlabel=axis.name, ylabel="probability")
        return
    masses[[0, -1]] -= atoms
    heights = masses.clip(0) / cell_widths(axis)
    panel.plot(axis.nodes, heights, **PENS["hjb"].line)
    panel.axvline(law.means[axis.name], **GUIDE)
    sheet.explain("mean", **GUIDE)
    for place, atom in zip((axis.lower, axis.upper), atoms, strict=True):
        if atom > _VISIBLE_MASS:
            panel.axvline(place, color=ALARM, linewidth=3, clip_on=False)
            sheet.explain(f"probability {atom:.3g} at {axis.describe(place)}", color=ALARM, linewidth=3)
    panel.set(ylabel="density", ylim=(0, 1.05 * heights.max() or 1))
    _frame_the_mass(panel, line, law)


def _frame_the_mass(panel: Axes, section: Section, law: Density) -> None:
    """Leave out the ends of each range that hold next to no mass."""
    frame(panel, panel_axes(section))
    for axis, limits in zip(section.axes, ("xlim", "ylim"), strict=False):
        below = np.cumsum(law.marginals[axis.name]) / (law.masses.sum() or 1)
        first, last = np.searchsorted(below, [_VISIBLE_MASS, 1 - _VISIBLE_MASS])
        margin = 2 + (last - first) // 20
        if not axis.periodic:
            panel.set(**{limits: axis.nodes.take([first - margin, last + margin], mode="clip")})

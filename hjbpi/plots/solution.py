"""The plots of a solution: V, the control law, the residual and the convergence."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hjbpi.arrays import Floats, Mask
from hjbpi.plots.fields import Bands, frame, panel_size
from hjbpi.plots.guides import album_for, draw_bounds
from hjbpi.plots.node_fields import draw_magnitudes
from hjbpi.plots.regions import Exits, shade
from hjbpi.plots.scales import compress_if_wide, number_text, signed_levels, use_log_scale, value_levels
from hjbpi.plots.sections import Section, choose_sections
from hjbpi.plots.sheet import Album, Sheet, curve_size
from hjbpi.plots.style import GUIDE, PENS
from hjbpi.problem.control_sets import Box, ControlSet
from hjbpi.solution import Solution

_SAMPLES = {1: 800, 2: 120}  # at least so many cells along a line, and along each side of a plane
_ON_BOUND = 1e-9


def plot_solution(
    solution: Solution,
    folder: str | Path,
    *,
    image_format: str = "png",
    slice_at: Mapping[str, float] | None = None,
) -> list[Path]:
    """Write the plots of a solution, and return their paths.

    Beyond two states they show slices through the equilibrium, or with the states held as in `slice_at`.
    """
    album = album_for(solution, folder, image_format)
    sections = choose_sections(solution.problem, slice_at)
    exits = Exits(solution)
    views = [_View(solution, section, exits) for section in sections]
    with album.sheet("value", len(views), panel_size(sections, len(views))) as sheet:
        _draw_value(sheet, views)
    if solution.controls:
        panels = len(solution.controls) * len(views)
        columns = len(views) if len(views) > 1 else None
        with album.sheet("control_law", panels, panel_size(sections, panels), columns) as sheet:
            for number, name in enumerate(solution.controls):
                _draw_control(sheet, views, number, name, solution.problem.control_set)
    with album.sheet("residual", len(views), panel_size(sections, len(views))) as sheet:
        # The worst node decides convergence, so none may hide behind a slice that the user did not ask for.
        held = [solution.states.index(name) for name in slice_at or {}]
        draw_magnitudes(sheet, sections, exits, solution.node_residuals, "relative HJB residual", held)
    _plot_convergence(album, solution)
    return album.paths


class _View:
    """V and the controls on one section, with NaN inside the exits and where no cost is finite."""

    def __init__(self, solution: Solution, section: Section, exits: Exits) -> None:
        self.section, self.exits = section, exits
        self.is_line = len(section.shown) == 1
        self.samples = section.samples(_SAMPLES[len(section.shown)])
        points = section.points(self.samples)
        value, stopped = solution.value(points), exits.cover(section, self.samples)
        self.hopeless = np.isposinf(value) & ~stopped
        blank = stopped | ~np.isfinite(value)
        self.value = np.where(blank, np.nan, value)
        self.controls = np.where(blank[..., None], np.nan, solution.control(points))

    def finish(self, sheet: Sheet, panel: Axes) -> None:
        shade(sheet, panel, self.samples, self.hopeless, "no finite cost")
        self.exits.draw_cut(sheet, panel, self.section)
        frame(panel, self.section)
        panel.set_title(self.section.title)


def _draw_value(sheet: Sheet, views: list[_View]) -> None:
    values = np.concatenate([view.value.ravel() for view in views])
    if views[0].is_line:
        sheet.panels[0].plot(*views[0].samples, values, **PENS["hjb"].line)
        sheet.panels[0].set_ylabel("value V")
        compress_if_wide(sheet.panels[0], values)
    else:
        bands = Bands(value_levels(values), "viridis", values)
        bands.add_bar(sheet, sheet.panels[-1], "value V")
        for panel, view in zip(sheet.panels, views, strict=True):
            bands.contour(panel, view.samples, view.value)
    for panel, view in zip(sheet.panels, views, strict=True):
        view.finish(sheet, panel)


def _draw_control(sheet: Sheet, views: list[_View], number: int, name: str, allowed: ControlSet) -> None:
    panels = sheet.panels[number * len(views) : (number + 1) * len(views)]
    values = np.concatenate([view.controls[..., number].ravel() for view in views])
    if views[0].is_line:
        panels[0].plot(*views[0].samples, values, **PENS["hjb"].line)
        panels[0].set_ylabel(name)
        draw_bounds(sheet, panels[0], allowed, number, values)
    else:
        bands = Bands(signed_levels(values), "RdBu_r", values)
        bands.add_bar(sheet, panels[-1], name)
        for panel, view in zip(panels, views, strict=True):
            bands.contour(panel, view.samples, view.controls[..., number])
            for saturated in _saturated(allowed, view.controls, number):
                _outline(sheet, panel, view.samples, saturated)
    for panel, view in zip(panels, views, strict=True):
        view.finish(sheet, panel)


def _saturated(allowed: ControlSet, controls: Floats, number: int) -> list[Mask]:
    """The two sides of a box stay apart, so that the switching curve of a bang-bang law is drawn."""
    margin = _ON_BOUND * np.nanmax(np.abs(controls), initial=0)
    if not isinstance(allowed, Box):
        return [allowed.slack(controls) <= margin]
    control = controls[..., number]
    return [control <= allowed.lower[number] + margin, control >= allowed.upper[number] - margin]


def _outline(sheet: Sheet, panel: Axes, samples: list[Floats], saturated: Mask) -> None:
    if not saturated.any():
        return
    indicator = saturated.T.astype(float)
    panel.contourf(*samples, indicator, [0.5, 1.5], colors="none", hatches=["///"])
    panel.contour(*samples, indicator, [0.5], colors="black", linewidths=0.8)
    sheet.legend.setdefault("saturated", Patch(fill=False, hatch="///", linewidth=0.8))


def _plot_convergence(album: Album, solution: Solution) -> None:
    discounts, *columns = np.array(solution.history, dtype=float).T
    labels = ["largest relative residual", "largest change in V", "largest change in control"]
    labels = labels if solution.controls else labels[:-1]
    iterations, tolerance = np.arange(1, len(discounts) + 1), solution.config.solver.tolerance
    with album.sheet("convergence", len(labels), curve_size(len(labels))) as sheet:
        for panel, label, column in zip(sheet.panels, labels, columns, strict=False):
            use_log_scale(panel, np.append(column, tolerance) if panel is sheet.panels[0] else column)
            panel.plot(iterations, column, marker="." if len(column) <= 60 else "", **PENS["hjb"].line)
            panel.set(xlabel="iteration", ylabel=label, xlim=(0, len(column) + 1))
            panel.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
            for last in np.flatnonzero(np.diff(discounts)):
                panel.axvline(last + 1.5, color="grey", linewidth=0.6)
                schedule = " → ".join(map(number_text, dict.fromkeys(discounts)))
                sheet.explain(f"next discount ({schedule})", color="grey", linewidth=0.6)
        sheet.panels[0].axhline(tolerance, **GUIDE)
        sheet.explain("tolerance", **GUIDE)

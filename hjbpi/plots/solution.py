"""The plots of a solution: V, the control law, the residual and the convergence."""

from collections.abc import Mapping
from pathlib import Path
from typing import overload

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from hjbpi.arrays import Floats, Mask
from hjbpi.plots.fields import Bands, panel_size
from hjbpi.plots.guides import BoundedControl, album_for, bounded_controls, draw_bounds
from hjbpi.plots.in_time import plot_value_in_time
from hjbpi.plots.node_fields import draw_magnitudes
from hjbpi.plots.regions import Exits
from hjbpi.plots.scales import signed_levels, use_log_scale, use_whole_numbers
from hjbpi.plots.sheet import Figures, Sheet, curve_size
from hjbpi.plots.style import CONTROL_COLOURS, GUIDE, PENS, Style
from hjbpi.plots.views import View, draw_value
from hjbpi.problem.control_sets import Box, ControlSet
from hjbpi.problem.sections import choose_sections
from hjbpi.solution import Solution

_ON_BOUND = 1e-9
_MEASURES: dict[str, Style] = {
    "relative residual": {"color": "black", "marker": "o", "markersize": 3},
    "change in V": {"color": "#CC79A7", "marker": "s", "markersize": 3, "linewidth": 1},
    "change in control": {"color": "#E69F00", "marker": "^", "markersize": 3, "linewidth": 1},
}


@overload
def plot_solution(
    solution: Solution,
    folder: str | Path,
    *,
    image_format: str = ...,
    slice_at: Mapping[str, float] | None = ...,
    time: float = ...,
) -> list[Path]: ...
@overload
def plot_solution(
    solution: Solution, folder: None = ..., *, slice_at: Mapping[str, float] | None = ..., time: float = ...
) -> Figures: ...
def plot_solution(
    solution: Solution,
    folder: str | Path | None = None,
    *,
    image_format: str = "png",
    slice_at: Mapping[str, float] | None = None,
    time: float = 0,
) -> list[Path] | Figures:
    """Write the plots of a solution and return their paths, or without a folder the figures.

    Beyond two states they show slices through the equilibrium, or with the states held as in `slice_at`.
    With a horizon they show that `time`, and one more shows how V changes.
    """
    album = album_for(solution, folder, image_format)
    sections = choose_sections(solution.problem, slice_at)
    views = [View(solution, section, solution.checked_time(time)) for section in sections]
    with album.sheet("value", len(views), panel_size(sections, len(views))) as sheet:
        draw_value(sheet, views)
    if controls := bounded_controls(solution.problem):
        panels = len(controls) * len(views)
        columns = len(views) if 1 < len(views) <= 3 else None
        with album.sheet("control_law", panels, panel_size(sections, panels), columns) as sheet:
            for number, control in enumerate(controls):
                _draw_control(sheet, views, number, control)
    if solution.problem.horizon is not None:  # a march has no residual, and nothing to converge
        plot_value_in_time(album, solution, sections)
        return album.contents
    with album.sheet("residual", len(views), panel_size(sections, len(views))) as sheet:
        # The worst node decides convergence, so none may hide behind a slice that the user did not ask for.
        held = [
            solution.states.index(name) for name in [*(slice_at or ()), *(solution.config.switching or ())]
        ]
        draw_magnitudes(
            sheet, sections, Exits(solution), solution.node_residuals, "relative HJB residual", held
        )
    with album.sheet("convergence", 1, curve_size(1)) as sheet:
        _draw_convergence(sheet, solution)
    return album.contents


def _draw_control(sheet: Sheet, views: list[View], number: int, control: BoundedControl) -> None:
    name, allowed, own = control
    first = number - own  # of this player's controls
    panels = sheet.panels[number * len(views) : (number + 1) * len(views)]
    values = np.concatenate([view.controls[..., number].ravel() for view in views])
    if views[0].is_line:
        for panel, view in zip(panels, views, strict=True):
            panel.plot(*view.samples, view.controls[..., number], **PENS["hjb"].line)
            panel.set_ylabel(name)
            draw_bounds(sheet, panel, allowed, own, values)
    else:
        bands = Bands(signed_levels(values), CONTROL_COLOURS, values)
        bands.add_bar(sheet, panels[-1], name)
        for panel, view in zip(panels, views, strict=True):
            bands.contour(panel, view.samples, view.controls[..., number])
            for saturated in _saturated(
                allowed, view.controls[..., first : first + len(allowed.bounds[0])], own
            ):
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


def _draw_convergence(sheet: Sheet, solution: Solution) -> None:
    discounts, *measures = np.array(solution.history, dtype=float).T
    measures = measures if solution.controls else measures[:-1]
    panel, tolerance = sheet.panels[0], solution.config.solver.tolerance
    use_log_scale(panel, np.append(measures, tolerance), decades=40)
    for (label, style), measure in zip(_MEASURES.items(), measures, strict=False):
        panel.plot(np.arange(len(measure)) + 1, measure, markevery=1 + len(measure) // 40, **style)
        sheet.explain(label, **style)
    panel.axhline(tolerance, **GUIDE)
    sheet.explain("tolerance", **GUIDE)
    for last in np.flatnonzero(np.diff(discounts)):
        panel.axvline(last + 1.5, color="grey", linewidth=0.6)
        sheet.explain("next discount", color="grey", linewidth=0.6)
    panel.set(xlabel="iteration", ylabel="largest over the nodes", xlim=(0, len(discounts) + 1))
    use_whole_numbers(panel.xaxis)

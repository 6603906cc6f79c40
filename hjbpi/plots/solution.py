"""The plots of a solution: V, the control law, the residual and the convergence."""

from collections.abc import Mapping
from pathlib import Path
from typing import overload

import numpy as np

from hjbpi.accuracy.error_bar import describe_error
from hjbpi.grid.sections import choose_sections
from hjbpi.gridless.solution import AnySolution, GridlessSolution, need_grid
from hjbpi.plots.actions import plot_actions
from hjbpi.plots.fields import panel_size
from hjbpi.plots.in_time import plot_control_in_time, plot_value_in_time
from hjbpi.plots.many_states import plot_trial
from hjbpi.plots.node_fields import draw_magnitudes
from hjbpi.plots.records import Convergence
from hjbpi.plots.sampling import sample_solution, warning_of
from hjbpi.plots.scales import use_log_scale, use_whole_numbers
from hjbpi.plots.sheet import Album, Figures, Sheet, curve_size
from hjbpi.plots.style import GUIDE, Style
from hjbpi.plots.tables import plot_tables
from hjbpi.plots.views import draw_law, draw_value

_MEASURES: dict[str, Style] = {
    "relative residual": {"color": "black", "marker": "o", "markersize": 3},
    "change in V": {"color": "#CC79A7", "marker": "s", "markersize": 3, "linewidth": 1},
    "change in control": {"color": "#E69F00", "marker": "^", "markersize": 3, "linewidth": 1},
}


@overload
def plot_solution(
    solution: AnySolution,
    folder: str | Path,
    *,
    image_format: str = ...,
    slice_at: Mapping[str, float] | None = ...,
    time: float = ...,
) -> list[Path]: ...
@overload
def plot_solution(
    solution: AnySolution,
    folder: None = ...,
    *,
    slice_at: Mapping[str, float] | None = ...,
    time: float = ...,
) -> Figures: ...
def plot_solution(
    solution: AnySolution,
    folder: str | Path | None = None,
    *,
    image_format: str = "png",
    slice_at: Mapping[str, float] | None = None,
    time: float = 0,
) -> list[Path] | Figures:
    """Write the plots of a solution and return their paths, or without a folder the figures.

    Beyond two states they show slices through the equilibrium, or with the states held as in `slice_at`.
    With a horizon they show that `time`, and others show how V and the law change.
    """
    if slice_at:
        need_grid(solution.config, "A slice", "Leave it out, or plot a simulation.")
    if isinstance(solution, GridlessSolution):
        return _plot_gridless(solution, Album(folder, image_format, warning_of(solution)))
    sampled = sample_solution(solution, slice_at, time)
    album, views, laws = Album(folder, image_format, sampled.warning), sampled.views, sampled.laws
    count, states = len(views), len(views[0].axes)
    with album.sheet("value", count, panel_size(states, count)) as sheet:
        draw_value(sheet, views)
        sheet.notes.append(describe_error(solution))
    if panels := len(laws) * count:
        with album.sheet(
            "control_law", panels, panel_size(states, panels), count if 1 < count <= 3 else None
        ) as sheet:
            for number, law in enumerate(laws):
                draw_law(sheet, sheet.panels[number * count : (number + 1) * count], views, law)
    if solution.actions:
        plot_actions(album, solution, choose_sections(solution.problem, slice_at), views, time)
    if sampled.evolution:
        plot_value_in_time(album, sampled.evolution)
    if sampled.evolution and sampled.evolution.laws:
        plot_control_in_time(album, sampled.evolution)
    if solution.config.tables:
        plot_tables(album, solution.config)
    if sampled.residuals:
        with album.sheet("residual", count, panel_size(states, count)) as sheet:
            draw_magnitudes(sheet, sampled.residuals, "relative HJB residual")
    if sampled.convergence:
        with album.sheet("convergence", 1, curve_size(1)) as sheet:
            _draw_convergence(sheet, sampled.convergence)
    return album.contents


def _plot_gridless(solution: GridlessSolution, album: Album) -> list[Path] | Figures:
    plot_trial(album, solution)
    if solution.config.tables:
        plot_tables(album, solution.config)
    with album.sheet("convergence", 1, curve_size(1)) as sheet:
        discounts, *measures = np.transpose(solution.history)
        _draw_convergence(sheet, Convergence(discounts, measures, np.nan))
        sheet.panels[0].set_ylabel("over the sampled starts")
    return album.contents


def _draw_convergence(sheet: Sheet, convergence: Convergence) -> None:
    panel, (discounts, measures, tolerance) = sheet.panels[0], convergence
    use_log_scale(panel, np.append(measures, tolerance), decades=40)
    for (label, style), measure in zip(_MEASURES.items(), measures, strict=False):
        panel.plot(np.arange(len(measure)) + 1, measure, markevery=1 + len(measure) // 40, **style)
        sheet.explain(label, **style)
    if tolerance > 0:
        panel.axhline(tolerance, **GUIDE)
        sheet.explain("tolerance", **GUIDE)
    for last in np.flatnonzero(np.diff(discounts)):
        panel.axvline(last + 1.5, color="grey", linewidth=0.6)
        sheet.explain("next discount", color="grey", linewidth=0.6)
    panel.set(xlabel="iteration", ylabel="largest over the nodes", xlim=(0, len(discounts) + 1))
    use_whole_numbers(panel.xaxis)

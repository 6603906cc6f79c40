"""The plots of a verification, one for each of its four questions."""

from itertools import cycle
from pathlib import Path
from typing import overload

import numpy as np
from matplotlib.axes import Axes

from hjbpi.grid.sections import Section, choose_sections, projections
from hjbpi.plots.exits import Exits
from hjbpi.plots.fields import frame, panel_size
from hjbpi.plots.node_fields import draw_cuts, draw_magnitudes
from hjbpi.plots.records import Cut
from hjbpi.plots.regions import draw_regions
from hjbpi.plots.sampling import magnitudes, panel_axes, warning_of
from hjbpi.plots.scales import compress_if_wide, finite
from hjbpi.plots.sheet import Album, Figures, Sheet, curve_size
from hjbpi.plots.style import ALARM, GUIDE, PENS, Style
from hjbpi.solution import GridSolution
from hjbpi.verification.records import Samples, Verification

_SHARE_LEVELS = np.array([0, 0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 1])
_STAR: Style = {
    "linestyle": "none",
    "marker": "*",
    "markersize": 9,
    "markeredgewidth": 0.7,
    "zorder": 5,
}
_VERDICTS: dict[bool, tuple[str, Style]] = {
    True: ("trusted start", _STAR | {"markerfacecolor": "white", "markeredgecolor": "black"}),
    False: ("untrusted start", _STAR | {"markerfacecolor": ALARM, "markeredgecolor": "black"}),
}
_MISSED: Style = {"color": "#999999", "linestyle": "none", "marker": "x", "markersize": 3.5}


@overload
def plot_verification(
    solution: GridSolution, verification: Verification, folder: str | Path, *, image_format: str = ...
) -> list[Path]: ...
@overload
def plot_verification(solution: GridSolution, verification: Verification, folder: None = ...) -> Figures: ...
def plot_verification(
    solution: GridSolution,
    verification: Verification,
    folder: str | Path | None = None,
    *,
    image_format: str = "png",
) -> list[Path] | Figures:
    """Write the plots of a verification and return their paths, or without a folder the figures."""
    album, exits = Album(folder, image_format, warning_of(solution)), Exits(solution)
    sections = choose_sections(solution.problem)
    size = panel_size(len(sections[0].shown), len(sections))
    with album.sheet("error_estimate", len(sections), size) as sheet:
        errors = magnitudes(sections, exits, verification.node_errors, held=range(len(solution.states)))
        draw_magnitudes(sheet, errors, "estimated error of V")
        _mark_starts(sheet, sections, verification)
    with album.sheet("edge_dependence", len(sections), size) as sheet:
        shares = [
            Cut(panel_axes(each), each.title, exits.cut(each), each.cut(verification.node_edge_shares))
            for each in sections
        ]
        draw_cuts(sheet, shares, _SHARE_LEVELS, "share of V from the edge")
        for panel, section in zip(sheet.panels, sections, strict=True):
            if len(section.shown) == 1:
                panel.set_ylim(-0.05, 1.05)
        _mark_starts(sheet, sections, verification)
    with album.sheet("cost_against_value", 2, curve_size(2)) as sheet:
        _draw_costs(sheet, verification)
    sections = projections(solution.problem)
    panels = len(sections) * len(verification.samples.reached)
    columns = len(sections) if len(sections) > 1 else panels
    with album.sheet(
        "region_of_attraction", panels, panel_size(len(sections[0].shown), panels), columns
    ) as sheet:
        _draw_attraction(sheet, sections, verification.samples)
        for panel, regions in zip(sheet.panels, cycle(exits.projected(sections))):
            draw_regions(sheet, panel, regions)
    return album.contents


def _mark_starts(sheet: Sheet, sections: list[Section], verification: Verification) -> None:
    """Starts are projected on each plane, and stand on the foot of a curve's panel."""
    for panel, section in zip(sheet.panels, sections, strict=True):
        for start in verification.starts:
            axes = enumerate(section.grid.axes)
            if any(
                a.is_discrete and a.position(start.state[k]) != a.position(section.point[k]) for k, a in axes
            ):
                continue
            label, style = _VERDICTS[start.trusted]
            place = [start.state[k] for k in section.shown]
            if len(place) == 1:
                panel.plot(*place, 0.04, transform=panel.get_xaxis_transform(), **style)
            else:
                panel.plot(*place, **style)
            sheet.explain(label + " (projected)" * bool(section.hidden), **style)


def _draw_costs(sheet: Sheet, verification: Verification) -> None:
    samples, (costs, gaps) = verification.samples, sheet.panels
    values = np.where(np.isfinite(samples.value), samples.value, np.nan)
    for name, cost in reversed(samples.cost.items()):
        costs.plot(values, cost, markersize=3, markeredgewidth=0.6, **PENS[name].dots)
    for name, cost in samples.cost.items():
        unbounded = np.count_nonzero(np.isinf(cost))
        sheet.explain(PENS[name].label + f" ({unbounded} infinite)" * bool(unbounded), **PENS[name].dots)
    with np.errstate(all="ignore"):
        excess = 100 * (samples.cost["hjb"] - values) / abs(values)
    gaps.plot(values, excess, markersize=3, markeredgewidth=0.6, **PENS["hjb"].dots)
    for start in verification.starts:
        label, style = _VERDICTS[start.trusted]
        costs.plot(start.value, start.closed_loop_cost, **style)
        if np.isfinite(start.value) and start.value:
            gaps.plot(start.value, 100 * (start.closed_loop_cost - start.value) / abs(start.value), **style)
        sheet.explain(label, **style)
    diagonal = np.sort(finite([*values, *(start.value for start in verification.starts)]))
    costs.plot(diagonal, diagonal, **GUIDE)
    gaps.axhline(0, **GUIDE)
    sheet.explain("cost = V", **GUIDE)
    compress_if_wide(costs, np.concatenate(list(samples.cost.values())), typical=values)
    compress_if_wide(gaps, excess)
    for panel in sheet.panels:
        compress_if_wide(panel, values, side="x")
    costs.set(xlabel="value V", ylabel="closed-loop cost")
    gaps.set(xlabel="value V", ylabel="HJB's cost above V (%)")


def _draw_attraction(sheet: Sheet, sections: list[Section], samples: Samples) -> None:
    projected = ", projected" * bool(sections[0].hidden)
    sheet.notes.append(f"Region of attraction: a sampled estimate{projected}")
    panels = iter(sheet.panels)
    for name, reached in samples.reached.items():
        arrived: Style = {
            "color": PENS[name].colour,
            "linestyle": "none",
            "marker": PENS[name].marker,
            "markersize": 3,
        }
        sheet.explain(f"{PENS[name].label} arrives", **arrived)
        for section, panel in zip(sections, panels, strict=False):
            points = samples.states[:, list(section.shown)]
            if len(section.shown) == 1:
                points = np.column_stack([points, reached])
                _label_outcomes(panel)
            panel.plot(*points[reached].T, **arrived)
            panel.plot(*points[~reached].T, **_MISSED)
            frame(panel, panel_axes(section))
            panel.set_title(f"{PENS[name].label}: {np.count_nonzero(reached)} of {len(reached)}")
    sheet.explain("does not arrive", **_MISSED)


def _label_outcomes(panel: Axes) -> None:
    panel.set_yticks([0, 1], ["no", "yes"])
    panel.set(ylabel="arrives", ylim=(-0.5, 1.5))

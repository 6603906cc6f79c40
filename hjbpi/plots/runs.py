"""The plots of a simulation: states, controls, costs and phase portraits."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats
from hjbpi.plots.fields import panel_size
from hjbpi.plots.guides import album_for, draw_bounds
from hjbpi.plots.paths import BAND, Paths, chatters, moving_average
from hjbpi.plots.phase import draw_phase_portrait
from hjbpi.plots.scales import compress_if_wide, padded_range
from hjbpi.plots.sections import choose_sections
from hjbpi.plots.sheet import Sheet, Size, curve_size
from hjbpi.plots.style import PENS, Style
from hjbpi.problem.formulas import evaluate
from hjbpi.problem.model import Problem
from hjbpi.simulation.records import Runs
from hjbpi.solution import Solution

_MOST_STARTS, _MOST_NOISY_STARTS = 12, 3  # more curves than these cannot be told apart
_REACH = 3  # times HJB's range: how far beyond it an axis follows the comparisons
_MOST_IDLE_TIME = 1.15  # over the time by which nearly all paths have stopped


def plot_runs(solution: Solution, runs: Runs, folder: str | Path, *, image_format: str = "png") -> list[Path]:
    """Write the plots of a simulation of the solution, and return their paths."""
    album, problem = album_for(solution, folder, image_format), solution.problem
    starts, paths_kept = runs["hjb"].states.shape[:2]
    shown = min(starts, _MOST_NOISY_STARTS if paths_kept > 1 else _MOST_STARTS)
    controllers = [Paths.select(name, run, problem.grid, shown) for name, run in runs.items()]
    last_stop = max(np.quantile(run.stop_time[:shown], 0.95, axis=1).max() for run in runs.values())
    end = min(runs["hjb"].time[-1], _MOST_IDLE_TIME * last_stop or np.inf)

    @contextmanager
    def run_sheet(stem: str, panels: int, size: Size | None = None) -> Iterator[Sheet]:
        with album.sheet(stem, panels, size or curve_size(panels)) as sheet:
            for paths in controllers:
                sheet.explain(paths.pen.label, **paths.pen.line)
            if shown < starts:
                sheet.notes.append(f"Curves from the first {shown} of {starts} starts")
            if size is None:
                for panel in sheet.panels:
                    panel.set(xlabel="time", xlim=(0, end))
                if paths_kept > 1:
                    _explain_noise(sheet)
            yield sheet

    with run_sheet("states", len(problem.states)) as sheet:
        for k, (panel, axis) in enumerate(zip(sheet.panels, problem.grid.axes, strict=True)):
            drawn = [paths.draw(panel, paths.states[..., k], axis) for paths in controllers]
            panel.set(ylabel=axis.name, ylim=padded_range(_joined(drawn)))
    if problem.controls:
        with run_sheet("controls", len(problem.controls)) as sheet:
            for k, (panel, name) in enumerate(zip(sheet.panels, problem.controls, strict=True)):
                drawn = [_draw_control(sheet, panel, paths, paths.controls[..., k]) for paths in controllers]
                bounds = [side[k] for side in problem.control_set.bounds]
                draw_bounds(sheet, panel, problem.control_set, k, _near_hjb(drawn, bounds))
                panel.set_ylabel(name)
    with run_sheet("costs", 3) as sheet:
        _draw_costs(sheet, problem, controllers)
        _draw_total_costs(sheet, sheet.panels[2], solution, runs)
    sections = choose_sections(problem)
    with run_sheet("phase_portrait", len(sections), panel_size(sections, len(sections))) as sheet:
        draw_phase_portrait(sheet, solution, sections, controllers)
    return album.paths


def _explain_noise(sheet: Sheet) -> None:
    sheet.explain("mean", color="grey")
    sheet.explain("single paths", color="grey", linewidth=0.4)
    sheet.legend[f"{100 * BAND[0]:g}–{100 * BAND[1]:g} % of paths"] = Patch(
        color="grey", alpha=0.3, linewidth=0
    )


def running_cost(problem: Problem, states: Floats, controls: Floats) -> Floats:
    """ℓ + q·u + uᵀRu, not discounted."""
    coordinates = list(np.moveaxis(states, -1, 0))
    with np.errstate(all="ignore"):
        cost = evaluate(problem.state_cost, coordinates) + (controls @ problem.control_weight * controls).sum(
            -1
        )
        for k, coefficient in enumerate(problem.linear_cost):
            cost = cost + evaluate(coefficient, coordinates) * controls[..., k]
    return np.where(np.isnan(states[..., 0]), np.nan, cost)


def _draw_control(sheet: Sheet, panel: Axes, paths: Paths, values: Floats) -> Floats:
    """A control that chatters would be a solid block. Its moving average is the one that the state feels."""
    if paths.is_random or not chatters(values):
        return paths.draw(panel, values)
    paths.draw_lines(panel, paths.time, values, (None, None), linewidth=0.3, alpha=0.15)
    paths.draw(panel, moving_average(values))
    sheet.notes[:] = dict.fromkeys([*sheet.notes, "Pale: a chattering control. Dark: its moving average"])
    return values


def _draw_costs(sheet: Sheet, problem: Problem, controllers: list[Paths]) -> None:
    running, accrued = sheet.panels[:2]
    drawn = [
        paths.draw(running, running_cost(problem, paths.states, paths.controls)) for paths in controllers
    ]
    running.set(ylabel="running cost", ylim=padded_range(_near_hjb(drawn)))
    drawn = [paths.draw(accrued, paths.accrued_cost) for paths in controllers]
    accrued.set(ylabel="discounted cost so far", ylim=padded_range(_near_hjb(drawn)))


def _near_hjb(drawn: list[Floats], bounds: ArrayLike = ()) -> Floats:
    """The drawn values, cut off some way beyond the bounds and HJB's own, which come first."""
    low, high = padded_range(np.append(drawn[0], bounds))
    return np.clip(_joined(drawn), low - _REACH * (high - low), high + _REACH * (high - low))


def _draw_total_costs(sheet: Sheet, panel: Axes, solution: Solution, runs: Runs) -> None:
    """For every start, each controller's cost beside V. An infinite cost is an arrow at the top."""
    values = solution.value(runs["hjb"].initial_states)
    numbers = np.arange(1, len(values) + 1)
    size = 4.5 if len(values) <= _MOST_STARTS else 2
    panel.plot([numbers - 0.4, numbers + 0.4], [values, values], color="black", linewidth=0.8)
    for shift, (name, run) in zip(np.arange(len(runs)) - (len(runs) - 1) / 2, runs.items(), strict=True):
        pen, places, bounded = PENS[name], numbers + 0.16 * shift, np.isfinite(run.mean_cost)
        errors = run.standard_error[bounded]
        panel.errorbar(
            places[bounded],
            run.mean_cost[bounded],
            errors if errors.any() else None,
            markersize=size,
            **pen.dots,
        )
        sheet.legend[pen.label].set(marker=pen.marker, markerfacecolor="none")
        if not bounded.all():
            arrows: Style = {"linestyle": "none", "marker": "^", "clip_on": False}
            top = np.ones(np.count_nonzero(~bounded))
            panel.plot(
                places[~bounded], top, color=pen.colour, transform=panel.get_xaxis_transform(), **arrows
            )
            sheet.explain("infinite", color="grey", **arrows)
    sheet.explain("V", color="black", linewidth=0.8)
    compress_if_wide(panel, [run.mean_cost for run in runs.values()], typical=runs["hjb"].mean_cost)
    panel.set(xlabel="start", ylabel="cost up to the horizon", xlim=(0.4, len(values) + 0.6))
    panel.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def _joined(arrays: list[Floats]) -> Floats:
    return np.concatenate([array.ravel() for array in arrays])

"""The plots of a simulation: states, controls, costs, definitions and phase portraits."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import overload

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula
from hjbpi.grid.sections import projections
from hjbpi.gridless.solution import AnySolution, GridlessSolution
from hjbpi.plots.costs import draw_total_costs, running_cost
from hjbpi.plots.fields import panel_size
from hjbpi.plots.guides import draw_bounds
from hjbpi.plots.many_states import MOST_PANELS, plot_fields
from hjbpi.plots.paths import BAND, Paths, chatters, defined_quantities, moving_average, summarise
from hjbpi.plots.phase import draw_phase_portrait
from hjbpi.plots.sampling import bounded_controls, warning_of
from hjbpi.plots.scales import padded_range
from hjbpi.plots.sheet import Album, Figures, Sheet, curve_size
from hjbpi.simulation.joint import joint_problem
from hjbpi.simulation.records import Runs
from hjbpi.simulation.tails import with_tails_judged
from hjbpi.solution import GridSolution

_MOST_STARTS, _MOST_NOISY_STARTS = 12, 3  # more curves than these cannot be told apart
_MOST_DEFINITIONS = 24
_REACH = 3  # times HJB's range: how far beyond it an axis follows the comparisons
_MOST_IDLE_TIME = 1.15  # over the time by which nearly all paths have stopped
_CHATTER_NOTE = "Pale: a chattering control. Dark: its moving average"


@overload
def plot_runs(
    solution: AnySolution, runs: Runs, folder: str | Path, *, image_format: str = ...
) -> list[Path]: ...
@overload
def plot_runs(solution: AnySolution, runs: Runs, folder: None = ...) -> Figures: ...
def plot_runs(
    solution: AnySolution, runs: Runs, folder: str | Path | None = None, *, image_format: str = "png"
) -> list[Path] | Figures:
    """Write the plots of a simulation and return their paths, or without a folder the figures."""
    plots = _RunPlots(
        Album(folder, image_format, warning_of(solution)), solution, with_tails_judged(solution, runs)
    )
    for kind in ("states", "controls"):
        if solution.config.is_gridless and len(getattr(runs.labels, kind)) > MOST_PANELS:
            plot_fields(plots.album, runs, kind)
        elif getattr(runs.labels, kind):
            getattr(plots, kind)()
    plots.costs()
    if isinstance(solution, GridlessSolution):
        return plots.album.contents
    plots.phase_portrait(solution)
    if defined := defined_quantities(solution.config):
        plots.definitions(defined)
    return plots.album.contents


class _RunPlots:
    def __init__(self, album: Album, solution: AnySolution, runs: Runs) -> None:
        self.album, self.solution, self.problem, self.runs = album, solution, solution.problem, runs
        self.starts, paths_kept = runs["hjb"].states.shape[:2]
        self.shown = min(self.starts, _MOST_NOISY_STARTS if paths_kept > 1 else _MOST_STARTS)
        self.controllers = [
            Paths.select(name, run, self.problem.grid, self.shown) for name, run in runs.items()
        ]

    def states(self) -> None:
        with self._time_sheet("states", len(self.problem.states)) as sheet:
            for k, (panel, axis) in enumerate(zip(sheet.panels, self.problem.grid.axes, strict=True)):
                drawn = [paths.draw(panel, paths.states[..., k], axis) for paths in self.controllers]
                panel.set(ylabel=axis.name, ylim=padded_range(np.concatenate(drawn, axis=None)))

    def controls(self) -> None:
        controls = bounded_controls(self.problem)
        with self._time_sheet("controls", len(controls)) as sheet:
            for k, (panel, control) in enumerate(zip(sheet.panels, controls, strict=True)):
                drawn = [_draw_control(sheet, panel, paths, k) for paths in self.controllers]
                draw_bounds(sheet, panel, control.bounds, _near_hjb(drawn, control.bounds))
                panel.set_ylabel(control.name)

    def definitions(self, defined: dict[str, Formula]) -> None:
        with self._time_sheet("definitions", min(len(defined), _MOST_DEFINITIONS)) as sheet:
            for panel, (name, formula) in zip(sheet.panels, defined.items(), strict=False):
                drawn = [paths.draw(panel, paths.along(formula)) for paths in self.controllers]
                panel.set(ylabel=name, ylim=padded_range(_near_hjb(drawn)))
            if len(defined) > _MOST_DEFINITIONS:
                sheet.notes.append(f"The first {_MOST_DEFINITIONS} of {len(defined)} definitions")

    def costs(self) -> None:
        with self._time_sheet("costs", 3) as sheet:
            running, accrued, total = sheet.panels
            joint = joint_problem(self.problem)
            drawn = [
                paths.draw(running, running_cost(joint, paths.clocked_states, paths.controls))
                for paths in self.controllers
            ]
            running.set(ylabel=f"running {self.problem.objective}", ylim=padded_range(_near_hjb(drawn)))
            drawn = [paths.draw(accrued, paths.accrued_cost) for paths in self.controllers]
            totals = summarise(self.controllers[0].accrued_cost[..., -1:])  # with what exits and stops cost
            drawn[0] = np.append(drawn[0], totals)
            accrued.set(ylabel=f"{self.problem.objective} so far", ylim=padded_range(_near_hjb(drawn)))
            draw_total_costs(sheet, total, self.solution, self.runs)

    def phase_portrait(self, solution: GridSolution) -> None:
        sections = projections(self.problem)
        size = panel_size(len(sections[0].shown), len(sections))
        with self.album.sheet("phase_portrait", len(sections), size) as sheet:
            self._introduce(sheet)
            draw_phase_portrait(sheet, solution, sections, self.controllers)

    @contextmanager
    def _time_sheet(self, stem: str, panels: int) -> Iterator[Sheet]:
        stop = max(np.quantile(run.stop_time[: self.shown], 0.95, axis=1).max() for run in self.runs.values())
        end = min(self.runs["hjb"].time[-1], _MOST_IDLE_TIME * stop or np.inf)
        with self.album.sheet(stem, panels, curve_size(panels)) as sheet:
            self._introduce(sheet)
            for panel in sheet.panels:
                panel.set(xlabel="time", xlim=(0, end))
            if self.controllers[0].is_random:
                sheet.explain("mean", color="grey")
                sheet.explain("single paths", color="grey", linewidth=0.4)
                band = f"{100 * BAND[0]:g}–{100 * BAND[1]:g} % of paths"
                sheet.legend[band] = Patch(color="grey", alpha=0.3, linewidth=0)
            yield sheet

    def _introduce(self, sheet: Sheet) -> None:
        for paths in self.controllers:
            sheet.explain(paths.pen.label, **paths.pen.line)
        if self.shown < self.starts:
            sheet.notes.append(f"Curves from the first {self.shown} of {self.starts} starts")


def _draw_control(sheet: Sheet, panel: Axes, paths: Paths, number: int) -> Floats:
    """A control that chatters would be a solid block. Its moving average is the one that the state feels."""
    values = paths.controls[..., number]
    if paths.is_random or not chatters(values):
        return paths.draw(panel, values)
    paths.draw_lines(panel, paths.time, values, (None, None), linewidth=0.3, alpha=0.15)
    paths.draw(panel, moving_average(values))
    if _CHATTER_NOTE not in sheet.notes:
        sheet.notes.append(_CHATTER_NOTE)
    return values


def _near_hjb(drawn: list[Floats], bounds: ArrayLike = ()) -> Floats:
    """The drawn values, cut off some way beyond the bounds and HJB's own, which come first."""
    low, high = padded_range(np.append(drawn[0], bounds))
    reach = _REACH * (high - low)
    return np.clip(np.concatenate(drawn, axis=None), low - reach, high + reach)

"""Charts of the closed loop: each state, each control, each definition and the cost against the time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.grid.grid import Axis
from hjbpi.plots.paths import Paths, chatters, defined_quantities, moving_average, summarise
from hjbpi.plots.style import PENS
from hjbpi.report.charts import GUIDE, Gallery, Trace, chart, curve
from hjbpi.report.packing import packed, spread
from hjbpi.report.results import Results
from hjbpi.simulation.records import Runs, Trajectories
from hjbpi.solution.wording import point

_MOST_STARTS, _MOST_NOISY_STARTS, _MOST_CONTROLS = 12, 4, 6
_MOST_DEFINITIONS = 24
_MOST_POINTS = 100_000  # in all curves together
_MOST_TIMES = 1001
_IDLE_TIME = 1.1  # times that at which the last path has ended
_RUNAWAY = 3  # a comparison is cut off this many times HJB's range beyond it
_DASHES = {"hjb": "solid", "unconstrained": "dash", "lqr": "dashdot", "uncontrolled": "dot"}


class ClosedLoop:
    def __init__(self, results: Results, runs: Runs) -> None:
        self.solution, self.clock, self.runs = results.solution, results.clock, runs
        self.count, self.kept = runs["hjb"].states.shape[:2]
        self.starts = min(self.count, _MOST_NOISY_STARTS if self.kept > 1 else _MOST_STARTS)
        self.controls = runs.labels.controls[:_MOST_CONTROLS]
        self.defined = list(defined_quantities(self.solution.config).items())
        grid = self.solution.problem.grid
        self.paths = {key: Paths.select(key, run, grid, self.starts) for key, run in runs.items()}
        self._remarks: dict[str, None] = {}

    def gallery(self) -> Gallery:
        if self.kept > 1:
            self._remark(f"The mean of {self.kept:,} paths while they run, and the band from 10 % to 90 %.")
        if self.starts < self.count:
            self._remark(f"The first {self.starts} of {self.count:,} starts.")
        if self.controls != self.runs.labels.controls:
            self._remark(f"The first {len(self.controls)} controls.")
        if len(self.defined) > _MOST_DEFINITIONS:
            self._remark(f"The first {_MOST_DEFINITIONS} definitions.")
        places = self.runs["hjb"].initial_states[: self.starts]
        pages = {f"{k + 1}: {point(place)}": list(self._charts(k)) for k, place in enumerate(places)}
        return Gallery("The closed loop", " ".join(self._remarks), pages, "Start")

    def phase_paths(self) -> Iterator[dict[str, Any]]:
        """The first path from each start, along the axes of the slices."""
        problem = self.solution.problem
        for start in range(self.starts):
            times = self._times(start, _MOST_TIMES // 2)
            for key, paths in self.paths.items():
                clock = [] if problem.horizon is None else [paths.time[times]]
                states = map(_with_seams, paths.states[start, 0, times].T, problem.grid.axes)
                style = {"name": PENS[key].label, "line": _line(key), "showlegend": start == 0}
                style["visible"] = key == "hjb" or "legendonly"
                yield {"style": style, "coordinates": [packed(each) for each in (*clock, *states)]}

    def _remark(self, sentence: str) -> None:
        self._remarks[sentence] = None

    def _times(self, start: int, most: int) -> Integers:
        end = _IDLE_TIME * max(run.stop_time[start].max() for run in self.runs.values())
        time = self.runs["hjb"].time
        return spread(min(int(np.searchsorted(time, end)) + 2, len(time)), most)

    def _charts(self, start: int) -> Iterator[dict[str, Any]]:
        problem, defined = self.solution.problem, self.defined[:_MOST_DEFINITIONS]
        curves = self.starts * len(self.paths) * (len(problem.states) + len(self.controls) + len(defined) + 1)
        times = self._times(start, min(_MOST_POINTS // (curves * min(self.kept, 3)), _MOST_TIMES))
        if len(times) <= times[-1]:
            self._remark("The curves are thinned in time.")
        for k, axis in enumerate(problem.grid.axes):
            states = {key: paths.states[start, ..., k] for key, paths in self.paths.items()}
            yield self._chart(axis.name, states, times, axis)
        for k, name in enumerate(self.controls):
            controls = {key: self._felt(paths.controls[start, ..., k]) for key, paths in self.paths.items()}
            yield self._chart(name, controls, times)
        for name, formula in defined:
            yield self._chart(
                name, {key: paths.along(formula)[start] for key, paths in self.paths.items()}, times
            )
        accrued = {key: paths.accrued_cost[start] for key, paths in self.paths.items()}
        total = self._chart(f"{problem.objective} so far", accrued, times)
        if not problem.is_average:
            hjb = self.runs["hjb"]
            value = self.solution.value(hjb.initial_states[start])
            total["data"].append(curve(hjb.time[times[[0, -1]]], [value, value], "V", line=GUIDE))
        labels = {PENS[key].label: _why_no_total(run, start) for key, run in self.runs.items()}
        for trace in total["data"]:
            if reason := labels.get(trace.get("name")):
                trace["name"] += f" ({reason})"
        yield total

    def _felt(self, control: Floats) -> Floats:
        if self.kept > 1 or not chatters(control):
            return control
        self._remark("A control that chatters is drawn as its moving average.")
        return moving_average(control)

    def _chart(
        self, name: str, signals: dict[str, Floats], times: Integers, axis: Axis | None = None
    ) -> dict[str, Any]:
        """Each signal is shaped (path, time)."""
        time = self.runs["hjb"].time[times]
        traces = [each for key in signals for each in _traces(key, time, signals[key][:, times], axis)]
        return chart(traces, self.clock, name, yaxis=_range(signals["hjb"]), hovermode="x")


def _why_no_total(run: Trajectories, start: int) -> str:
    """Why the end of the curve cannot be compared with V, if so."""
    if run.broke_constraint[start].any():
        return "broke a constraint"
    return "unfinished" if run.is_cut_short[start] else "infinite" * bool(np.isinf(run.mean_cost[start]))


def _line(controller: str) -> dict[str, Any]:
    width = 2.6 if controller == "hjb" else 1.5  # both show where a comparison coincides with it
    return {"color": PENS[controller].colour, "dash": _DASHES.get(controller, "longdashdot"), "width": width}


def _traces(controller: str, time: Floats, signal: Floats, axis: Axis | None) -> Iterator[Trace]:
    pen, middle = PENS[controller], signal[0]
    if len(signal) > 1:
        middle, low, high = (each[0] for each in summarise(signal[None], axis))
        known = np.isfinite(low) & np.isfinite(high)
        rim = np.append(time[known], time[known][::-1]), np.append(low[known], high[known][::-1])
        yield curve(*rim, mode="none", fill="toself", fillcolor=pen.colour, opacity=0.15, hoverinfo="skip")
    rank = list(PENS).index(controller)
    yield curve(time, _with_seams(middle, axis), pen.label, line=_line(controller), legendrank=rank)


def _with_seams(path: Floats, axis: Axis | None) -> Floats:
    """With a gap where it passes from one end of a periodic axis to the other."""
    if axis is None or not axis.periodic:
        return path
    return np.where(abs(np.diff(path, prepend=path[:1])) > axis.width / 2, np.nan, path)


def _range(hjb: Floats) -> dict[str, Any]:
    """So that a comparison which runs away does not flatten the rest."""
    known = hjb[np.isfinite(hjb)]
    low, high = float(known.min(initial=np.inf)), float(known.max(initial=-np.inf))
    limits = {"clipmin": low - _RUNAWAY * (high - low), "clipmax": high + _RUNAWAY * (high - low)}
    return {"autorangeoptions": limits} if low < high and np.isfinite([*limits.values()]).all() else {}

"""The page on a sweep: its table, and the comparison of its points."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from hjbpi.config import Config
from hjbpi.config.expressions import Constants, resolve
from hjbpi.errors import InputError
from hjbpi.report.charts import COLOURS, Gallery, Trace, chart, curve, plain
from hjbpi.report.findings import Verdict
from hjbpi.report.packing import packed, spread
from hjbpi.report.page import Page
from hjbpi.report.repeating import repeat_sweep
from hjbpi.report.settings import display_grid, display_solver
from hjbpi.report.statement import state_problem
from hjbpi.solution.display import Display, give_or_take
from hjbpi.solution.wording import point
from hjbpi.storage import names
from hjbpi.storage.reading import opening, read_number
from hjbpi.storage.solution_file import read_header
from hjbpi.sweep.summary import read_summary

_DASHES = ("solid", "dash", "dot", "dashdot")
_SYMBOLS = ("circle-open", "x-thin-open")
_MOST_STARTS, _MOST_CURVES = 6, len(COLOURS) * len(_DASHES)
_LOGARITHMIC_SPAN = 50
_MOST_MARKS = 4000  # in all charts together: a browser takes long to draw more
_SHORT_LEGEND = 3  # entries
_CHART_HEIGHT, _LEGEND_LINE = 272, 19  # pixels

Row = dict[str, str]


def sweep_page(summary: Path) -> Page:
    sweep = _Sweep(summary)
    config, variations = sweep.config, sweep.variations
    caption = "No point has left its config in the folder, so the problem cannot be stated or repeated."
    if config is not None:
        caption = f"As at {sweep.label(sweep.example)}. The other points differ only in the varied keys."
    varied = Display("Varied", [], [[key, ", ".join(values)] for key, values in variations.items()])
    return Page(
        title=f"{config.name}: a sweep" if config else "A sweep",
        subtitle=f"{len(sweep.rows):,} points, over {', '.join(variations)}",
        verdict=sweep.verdict(),
        problem=state_problem(config) if config else [],
        problem_caption=caption,
        tables=[sweep.table()],
        galleries=list(sweep.comparison()),
        settings=[varied, display_grid(config), display_solver(config, {})] if config else [varied],
        recipe=repeat_sweep(config, variations) if config else None,
    )


class _Sweep:
    def __init__(self, summary: Path) -> None:
        self.rows = read_summary(summary)
        columns = list(self.rows[0])
        keys = columns[: columns.index("converged")]
        self.variations = {
            key: list(dict.fromkeys(row[key] for row in self.rows if row[key])) for key in keys
        }
        self.starts = len(list(takewhile(lambda start: f"value_{start}" in columns, count(1))))
        stored = (
            (row, config)
            for row in self.rows
            if row["status"] != "outdated"
            for config in _configs(summary.parent, row)
        )
        first: tuple[Row, Config | None] = next(stored, None) or ({}, None)
        self.example, self.config = first
        self.objective = self.config.objective[0] if self.config else "cost"

    def label(self, row: Row, without: str = "") -> str:
        return ", ".join(f"{key} = {row[key]}" for key in self.variations if key != without and row[key])

    def verdict(self) -> Verdict:
        statuses = Counter(row["status"] for row in self.rows)
        failures_first = sorted(self.rows, key=_has_converged)
        warnings = [f"{self.label(row)}: {row['message']}" for row in failures_first if row["message"]]
        converged = statuses.pop("converged", 0)
        headline = f"{converged:,} of {len(self.rows):,} points converged"
        if statuses:
            others = ", ".join(f"{number:,} {status}" for status, number in statuses.items())
            return Verdict("bad", f"{headline}; {others}.", warnings, [])
        headline += f", {len(warnings) or 'none'} of them with warnings."
        return Verdict("doubtful" if warnings else "good", headline, warnings, [])

    def table(self) -> Display:
        figures = {"average": ("average", "average_error")} if "average" in self.rows[0] else {}
        for start in range(1, min(self.starts, _MOST_STARTS) + 1):
            figures[f"V at {self._start(start)}"] = f"value_{start}", f"error_{start}"
            figures[f"{self.objective} from {self._start(start)}"] = f"cost_{start}", ""
        rows = [
            [
                *(row[key] for key in self.variations),
                row["status"] + (", with warnings" if _has_converged(row) and row["message"] else ""),
                *(_cell(row, *columns) for columns in figures.values()),
                *(row.get(column) or "–" for column in ("nodes", "iterations")),
                f"{_number(row, 'seconds'):.3g}" if row["seconds"] else "–",
            ]
            for row in self.rows
        ]
        notes = []
        if self.starts > _MOST_STARTS:
            notes.append(f"The first {_MOST_STARTS} of {self.starts} starts. {names.SWEEP_SUMMARY} has all.")
        if not self.starts:
            notes.append("The config names no starts, so there is no V to compare.")
        header = [*self.variations, "status", *figures, "nodes", "iterations", "seconds"]
        return Display("The points", header, rows, notes=notes)

    def comparison(self) -> Iterator[Gallery]:
        across = max(self.variations, key=lambda key: len(self.variations[key]))
        curves: dict[str, list[Row]] = {}
        for row in self.rows:
            if row[across] and row["status"] != "outdated":
                curves.setdefault(self.label(row, without=across), []).append(row)
        curves = {label: rows for label, rows in curves.items() if any(map(_has_converged, rows))}
        shown = dict(list(curves.items())[:_MOST_CURVES])
        panels = {"long-run average": ("average", "average_error", "")} if "average" in self.rows[0] else {}
        for start in range(1, min(self.starts, _MOST_STARTS) + 1):
            panels[f"V at {self._start(start)}"] = f"value_{start}", f"error_{start}", f"cost_{start}"
        places, axis = _places(self.variations[across])
        most = _MOST_MARKS // max(len(shown) * len(panels), 1)
        for label, rows in shown.items():
            rows.sort(key=lambda row: places[row[across]])
            shown[label] = [rows[k] for k in spread(len(rows), most)]
        charts = [
            chart(
                list(_traces(shown, across, places, *columns)),
                across,
                title,
                xaxis=axis,
                **_legend(len(shown)),
            )
            for title, columns in panels.items()
        ]
        caption = (
            f"Circles are V with its estimated error, and crosses the closed loop's {self.objective} up to "
            "the horizon. Points that did not converge are not drawn."
        )
        if len(shown) < len(curves):
            caption += f" The first {len(shown)} of {len(curves):,} curves."
        if len(places) > most:
            caption += f" Each is thinned to {most:,} of its {len(places):,} points."
        if charts and curves:
            yield Gallery("The comparison", caption, {"": charts})

    def _start(self, number: int) -> str:
        """Its number, unless it is surely the same state at all points."""
        written = self.config.simulation.initial_states if self.config else ()
        if not self.config or len(written) != self.starts or self._moves_starts(self.config):
            return f"start {number}"
        state = point(written[number - 1])
        return state if written.count(written[number - 1]) == 1 else f"start {number}"

    def _moves_starts(self, config: Config) -> bool:
        starts = yaml.safe_load(config.to_yaml())["simulation"]["initial_states"]
        follows_parameters = any(isinstance(entry, str) for start in starts for entry in start)
        causes = ("simulation", "parameters") if follows_parameters else ("simulation",)
        return any(key.startswith(causes) for key in self.variations)


def _configs(folder: Path, row: Row) -> Iterator[Config]:
    """That of the row's own solve. The point's folder may hold another, which took another time to solve."""
    for name in (names.SOLUTION, names.UNCONVERGED):
        path = folder / Path(row["folder"]).name / name
        try:
            with opening(path, "") as file:
                seconds = read_number(file, "seconds")
            if seconds == _number(row, "seconds"):
                yield read_header(path).request
        except InputError:
            continue


def _legend(curves: int) -> dict[str, Any]:
    """A long one gets room of its own, or it would flatten the chart."""
    if curves <= _SHORT_LEGEND:
        return {}
    return {"height": _CHART_HEIGHT + _LEGEND_LINE * min(curves, _CHART_HEIGHT // _LEGEND_LINE)}


def _has_converged(row: Row) -> bool:
    return row["status"] == "converged"


def _number(row: Row, column: str) -> float:
    try:
        return float(row.get(column, ""))
    except ValueError:
        return math.nan


def _cell(row: Row, column: str, error: str) -> str:
    return give_or_take(_number(row, column), _number(row, error)) if row.get(column) else "–"


def _places(settings: list[str]) -> tuple[dict[str, float], dict[str, Any]]:
    """Where each setting stands, and the axis. Numbers stand at their value, and words equally apart."""
    try:
        numbers = np.array([resolve(setting, Constants({}, {})).number for setting in settings])
    except InputError:
        numbers = np.array([math.nan])
    if np.isfinite(numbers).all():
        is_wide = 0 < _LOGARITHMIC_SPAN * numbers.min() < numbers.max()
        return dict(zip(settings, numbers.tolist(), strict=True)), {"type": "log" if is_wide else "linear"}
    ticks = {"tickvals": list(range(len(settings))), "ticktext": list(map(plain, settings))}
    return {setting: place for place, setting in enumerate(settings)}, ticks


def _traces(
    curves: dict[str, list[Row]], across: str, places: dict[str, float], value: str, error: str, cost: str
) -> Iterator[Trace]:
    for number, (label, rows) in enumerate(curves.items()):
        colour = COLOURS[number % len(COLOURS)]
        x = [places[row[across]] for row in rows]
        values, errors, costs = (
            np.array([_number(row, key) for row in rows]) for key in (value, error, cost)
        )
        bars = {"array": packed(np.where(np.isfinite(errors), errors, 0)), "thickness": 1, "color": colour}
        line = {"color": colour, "width": 1.5, "dash": _DASHES[number // len(COLOURS)]}
        circles, crosses = ({"symbol": each, "size": 8, "color": colour} for each in _SYMBOLS)
        yield curve(x, values, label, mode="lines+markers", line=line, marker=circles, error_y=bars)
        yield curve(x, costs, mode="markers", marker=crosses)

"""summary.csv and the comparison plot: a row for each point of a sweep."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import hjbpi.plots
from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.storage import names
from hjbpi.storage.atomic import replacing
from hjbpi.storage.folder import ResultFolder
from hjbpi.storage.names import SWEEP_PLOTS
from hjbpi.sweep.points import Point
from hjbpi.sweep.records import Outcome

Outcomes = Mapping[Point, Outcome]

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def rows(outcomes: Outcomes) -> list[dict[str, Any]]:
    """All with the same columns. None stands for a figure that a point does not have."""
    starts = _start_count(outcomes)
    extras = ("average", "average_error") if any(point.config.is_average for point in outcomes) else ()
    return [
        {
            **point.settings,
            "converged": outcome.converged,
            "iterations": outcome.iterations,
            "seconds": outcome.seconds,
            **_by_start("value", outcome.values, starts),
            **_by_start("cost", outcome.costs, starts),
            "residual": outcome.residual,
            "status": outcome.status,
            "folder": point.name,
            "message": outcome.message,
            "nodes": outcome.nodes,
            **_by_start("error", outcome.errors, starts),
            **{name: getattr(outcome, name) for name in extras},
            **({} if outcome.time is None else {"time": outcome.time}),
            **_by_start("value_at_time", outcome.values_at_time, 0 if outcome.time is None else starts),
        }
        for point, outcome in outcomes.items()
    ]


def write_summary(outcomes: Outcomes, folder: ResultFolder, *, interim: bool = False) -> Path:
    table, path = rows(outcomes), folder.path / names.SWEEP_SUMMARY
    text = io.StringIO()
    csv.writer(text).writerows([map(cell, table[0]), *(map(cell, row.values()) for row in table)])
    with replacing(path, obsolete=folder.pictures(SWEEP_PLOTS), expendable=interim) as temporary:
        temporary.write_bytes(text.getvalue().encode())
    return path


def plot_comparison(outcomes: Outcomes, folder: Path) -> list[Path]:
    starts = _start_count(outcomes)
    return hjbpi.plots.plot_sweep(
        list(next(iter(outcomes)).settings),
        [list(point.settings.values()) for point in outcomes],
        _padded([outcome.values for outcome in outcomes.values()], starts),
        _padded([outcome.costs for outcome in outcomes.values()], starts),
        folder,
    )


def cell(entry: object) -> str:
    """An apostrophe keeps a spreadsheet from taking text such as -x or 8/3 for a formula or a date."""
    if not isinstance(entry, str):
        return "" if entry is None else str(entry).lower()
    return f"'{entry}" if _is_mistakable(entry) else entry


def read_summary(path: Path) -> list[dict[str, str]]:
    """The rows, with each text as it was before `cell`."""
    remedy = "Run the sweep again, which writes a new one."
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *lines = [[_unguarded(entry) for entry in line] for line in csv.reader(file) if line]
        table = [dict(zip(header, line, strict=True)) for line in lines]
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path} is damaged, or is no table in UTF-8. {remedy}") from error
    if not table or not {"converged", "seconds", "status", "folder", "message"} <= set(header[1:]):
        raise InputError(f"{path} is not the summary of a sweep. {remedy}")
    return table


def _unguarded(entry: str) -> str:
    is_quoted_yaml = entry.endswith("'")
    return entry[1:] if entry.startswith("'") and _is_mistakable(entry[1:]) and not is_quoted_yaml else entry


def _is_mistakable(text: str) -> bool:
    return bool(re.match(r"[\s\d=+\-@＝＋－＠]", text)) and not _NUMBER.fullmatch(text)


def _start_count(outcomes: Outcomes) -> int:
    return max(len(point.config.simulation.initial_states) for point in outcomes)


def _by_start(name: str, figures: Sequence[float], starts: int) -> dict[str, float | None]:
    return {
        f"{name}_{start + 1}": figures[start] if start < len(figures) else None for start in range(starts)
    }


def _padded(figures: Sequence[Sequence[float]], starts: int) -> Floats:
    return np.array([[*row, *[np.nan] * (starts - len(row))] for row in figures])

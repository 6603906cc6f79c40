"""summary.csv and the comparison plot: a row for each point of a sweep."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import hjbpi.plots
from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.storage import names
from hjbpi.storage.atomic import replacing
from hjbpi.storage.folder import ResultFolder
from hjbpi.storage.names import SWEEP_PLOTS
from hjbpi.storage.ownership import place_for
from hjbpi.sweep.records import Outcome

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


class Row(NamedTuple):
    settings: dict[str, str]  # each varied key with its value, as typed
    folder: str
    outcome: Outcome
    starts: int
    is_average: bool = False


def tabulate(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """All with the same columns. None stands for a figure that a point does not have."""
    keys, starts = dict.fromkeys(key for row in rows for key in row.settings), max(row.starts for row in rows)
    has_time = any(row.outcome.time is not None for row in rows)
    has_average = any(row.is_average or row.outcome.average is not None for row in rows)
    extras = ["average", "average_error"] * has_average + ["time"] * has_time
    return [
        {
            **keys,
            **settings,
            "converged": outcome.converged,
            "iterations": outcome.iterations,
            "seconds": outcome.seconds,
            **_by_start("value", outcome.values, starts),
            **_by_start("cost", outcome.costs, starts),
            "residual": outcome.residual,
            "status": outcome.status,
            "folder": folder,
            "message": outcome.message,
            "nodes": outcome.nodes,
            **_by_start("error", outcome.errors, starts),
            **{name: getattr(outcome, name) for name in extras},
            **_by_start("value_at_time", outcome.values_at_time, starts * has_time),
            **_by_start("failed", outcome.failures, max(len(row.outcome.failures) for row in rows)),
        }
        for settings, folder, outcome, *_ in rows
    ]


def write_summary(rows: Sequence[Row], folder: ResultFolder, *, interim: bool = False) -> Path:
    table, path = tabulate(rows), place_for(folder.path / names.SWEEP_SUMMARY)
    text = io.StringIO()
    csv.writer(text).writerows([map(cell, table[0]), *(map(cell, row.values()) for row in table)])
    with replacing(path, obsolete=folder.pictures(SWEEP_PLOTS), expendable=interim) as temporary:
        temporary.write_bytes(text.getvalue().encode())
    return path


def plot_comparison(rows: Sequence[Row], folder: Path) -> list[Path]:
    """Of the rows that are up to date, and vary the same keys as the last one."""
    keys = list(rows[-1].settings)
    rows = [row for row in rows if row.settings.keys() == set(keys) and row.outcome.status != "outdated"]
    starts, outcomes = max(row.starts for row in rows), [row.outcome for row in rows]
    return hjbpi.plots.plot_sweep(
        keys,
        [[row.settings[key] for key in keys] for row in rows],
        _padded([outcome.values for outcome in outcomes], starts),
        _padded([outcome.costs for outcome in outcomes], starts),
        folder,
        errors=_padded([outcome.errors for outcome in outcomes], starts),
        failures=_padded([outcome.failures for outcome in outcomes], starts),
        warned=sum(outcome.converged and bool(outcome.message) for outcome in outcomes),
    )


def cell(entry: object) -> str:
    """An apostrophe keeps a spreadsheet from taking text such as -x or 8/3 for a formula or a date."""
    if not isinstance(entry, str):
        return "" if entry is None else str(entry).lower()
    return f"'{entry}" if _is_mistakable(entry) else entry


def read_summary(path: Path) -> list[dict[str, str]]:
    """The rows, with each text as it was before `cell`."""
    remedy = "Move it away and run the sweep again, which writes a new one."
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


def _by_start(name: str, figures: Sequence[float], starts: int) -> dict[str, float | None]:
    return {
        f"{name}_{start + 1}": figures[start] if start < len(figures) else None for start in range(starts)
    }


def _padded(figures: Sequence[Sequence[float]], starts: int) -> Floats:
    return np.array([[*row, *[np.nan] * (starts - len(row))] for row in figures])

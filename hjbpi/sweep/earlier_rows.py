"""The rows that other sweeps have left in a folder's summary, which the present one keeps."""

from collections.abc import Callable, Collection, Iterator
from itertools import takewhile
from pathlib import Path

from pydantic import ValidationError

from hjbpi.config import Config
from hjbpi.errors import InputError
from hjbpi.storage import names
from hjbpi.storage.ownership import is_ours, own_path
from hjbpi.sweep.records import Outcome
from hjbpi.sweep.store import earlier_outcome
from hjbpi.sweep.summary import Row, read_summary

_OUTDATED = (
    "It was solved with another config or release of hjbpi, or its files have changed. "
    "Sweep over it again, or delete its folder."
)
_LISTS = {
    "values": "value",
    "errors": "error",
    "costs": "cost",
    "failures": "failed",
    "values_at_time": "value_at_time",
}


def earlier_rows(
    folder: Path, present: Collection[str], configure: Callable[[list[str]], Config]
) -> Iterator[Row]:
    """Of the points that still have a folder and are not among those `present`.

    `configure` gives the config that a point with these assignments would have now.
    """
    path = own_path(folder / names.SWEEP_SUMMARY)
    try:
        rows = list(map(_parsed, read_summary(path))) if is_ours(path) else []
    except (InputError, ValidationError) as error:
        raise InputError(f"The rows of {path} cannot be read, and would be lost. Move it away.") from error
    for row in rows:
        if row.folder not in present and (folder / row.folder).is_dir():
            is_solved = row.outcome.status in ("converged", "outdated")
            yield _checked(row, folder / row.folder, configure) if is_solved else row


def _checked(row: Row, folder: Path, configure: Callable[[list[str]], Config]) -> Row:
    """Figures of another problem must not pass for those of this one."""
    update: dict[str, object] = {"status": "outdated", "message": _OUTDATED}
    try:
        stored = earlier_outcome(configure(list(map("=".join, row.settings.items()))), folder)
        update = stored.model_dump() if stored.converged else update
    except InputError:
        pass
    return row._replace(outcome=row.outcome.model_copy(update=update))


def _parsed(cells: dict[str, str]) -> Row:
    keys = takewhile(lambda column: column != "converged", cells)
    settings = {key: cells[key] for key in keys if cells[key]}
    figures = {name: text for name, text in cells.items() if text and name not in settings}
    lists = {
        field: [text for name, text in figures.items() if name.rpartition("_")[0] == column]
        for field, column in _LISTS.items()
    }
    return Row(
        settings, Path(cells["folder"]).name, Outcome.model_validate(figures | lists), len(lists["values"])
    )

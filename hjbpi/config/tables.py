"""Finds the numbers of each entry of `tables`: in the config, in a file, or among those already held."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from hjbpi.arrays import Floats, Integers
from hjbpi.config import limits
from hjbpi.config.fields import describe
from hjbpi.config.messages import first_error
from hjbpi.config.names import quoted, suggestion
from hjbpi.config.reader import decoded
from hjbpi.config.sections import SECONDS, TableSection
from hjbpi.config.source import Source, child_key
from hjbpi.errors import InputError
from hjbpi.formulas.table import Data, Table

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")


class TableLoader:
    """An entry whose numbers stand elsewhere has their `checksum`, by which those `held` are found again."""

    def __init__(self, source: Source, held: Iterable[Data]) -> None:
        self.source, self.held = source, {data.checksum: data for data in held}
        self._room = limits.WRITTEN_NUMBERS

    def release(self, entries: Any, changed: str) -> None:
        """Before a key changes what an entry's numbers are, frees it from its checksum."""
        section, name, key = [*changed.split("."), "", ""][:3]
        entry = entries.get(name) if section == "tables" and isinstance(entries, dict) else None
        if isinstance(entry, dict) and key != "interpolation":
            data = self.held.get(str(entry.pop("checksum", None)))
            if data is not None and entry.get("file") is None and key != "file":
                entry |= {"inputs": list(data.inputs), "output": data.output}

    def load(self, name: str, entry: Any, number: Callable[[Any], float]) -> Table:
        """Leaves in the entry what a stored config should say. `number` computes an expression."""
        key = f"tables.{name}"
        try:
            section = TableSection.model_validate(entry)
        except ValidationError as failure:
            error = first_error(failure)
            raise InputError(str(error), key=child_key(key, error.key) if error.key else key) from None
        if section.checksum in self.held:
            data = self.held[section.checksum]
        elif section.file is not None:
            data = _from_file(self._path(section.file, f"{key}.file"), section)
        else:
            data = _from_numbers(section, number)
        if section.checksum not in (None, data.checksum):
            raise InputError("The table's numbers have changed. To use the new ones, remove its 'checksum'.")
        _check_size(data.output.size, section.interpolation == "cubic" and len(data.inputs) > 1)
        if section.file is not None:
            entry["checksum"] = data.checksum
        else:
            entry |= self._stored_form(entry, data)
        return Table(data, section.interpolation)

    def _stored_form(self, entry: dict[str, Any], data: Data) -> dict[str, Any]:
        """Its numbers or its expressions, as long as the whole text stays short enough to be read again."""
        size, has_expressions = data.output.size + sum(map(len, data.inputs)), any(expressions_in(entry))
        if size > self._room:
            if has_expressions:
                raise InputError(
                    f"The tables have more than {limits.WRITTEN_NUMBERS:,} numbers, so this one cannot hold "
                    "expressions. Apply those where it is used."
                )
            return {"inputs": None, "output": None, "unit": None, "checksum": data.checksum}
        self._room -= size
        inputs, output = (
            (entry["inputs"], entry["output"]) if has_expressions else (list(data.inputs), data.output)
        )
        return {"inputs": _as_lists(inputs), "output": _as_lists(output), "unit": None, "checksum": None}

    def _path(self, file: str, key: str) -> Path:
        """A config may come from anyone, and its result may go back to them with the numbers in it."""
        folder, is_own = self.source.folder, self.source.is_users_own(key)
        if folder is None and not is_own:
            raise InputError(
                f"The table's numbers are not stored with this config, and {quoted(file)} is read only for a "
                f"config file. Solve that again, or name the file with --set {key}=PATH."
            )
        if "\0" in file:
            raise InputError(f"{quoted(file)} is not a path. Correct it.", key=key)
        folder = folder or Path.cwd()
        if is_own:
            return folder / os.path.expanduser(file)
        path = Path(os.path.realpath(folder / file.replace("\\", "/")))
        is_inside = path.is_relative_to(folder) and not file.startswith("~")
        is_shown = is_inside and not any(part.startswith(".") for part in path.relative_to(folder).parts)
        if not (is_shown and path.suffix.lower() in _SUFFIXES):
            raise InputError(
                f"{quoted(file)} is not read: a config may name only {', '.join(_SUFFIXES)} files in its own "
                f"folder or below, and no hidden ones. Save it there as CSV, or use --set {key}=PATH.",
                key=key,
            )
        return path


def expressions_in(entry: Any) -> Iterator[str]:
    """Those that stand for numbers in an entry without a file."""
    if isinstance(entry, dict) and entry.get("file") is None:
        yield from expressions_in([entry.get("inputs"), entry.get("output")])
    elif isinstance(entry, list):
        yield from (text for item in entry for text in expressions_in(item))
    elif isinstance(entry, str):
        try:
            float(entry)
        except ValueError:
            yield entry


def _as_lists(value: Any) -> Any:
    return list(map(_as_lists, value)) if isinstance(value, list) else np.asarray(value).tolist()


def _check_size(values: int, is_cubic_map: bool = False) -> None:
    most = limits.CUBIC_MAP_VALUES if is_cubic_map else limits.TABLE_VALUES
    if values > most:
        raise InputError(f"The table has {values:,} values, and the limit is {most:,}. Thin it out.")


def _from_file(path: Path, section: TableSection) -> Data:
    from hjbpi.config.table_files import read_columns  # pandas is slow to import

    try:
        if not path.is_file():
            others = sorted(each.name for each in path.parent.glob("*") if each.suffix in _SUFFIXES)
            remedy = suggestion(path.name, others) if others else "Check the path."
            raise InputError(f"There is no such file in {path.parent}. {remedy}")
        if path.stat().st_size > limits.TABLE_BYTES:
            raise InputError(f"It is larger than the limit of {limits.TABLE_BYTES:,} bytes. Thin it out.")
        if "\0" in (text := decoded(path.read_bytes())):
            raise InputError("This is not a text file. Save the table as CSV.")
        return _on_grid(*read_columns(text, section), section.labels)
    except OSError as error:
        raise InputError(f"Cannot read {quoted(section.file)} ({error.strerror}). Check the path.") from None
    except InputError as error:
        raise InputError(f"{quoted(section.file)}: {error}") from None


def _from_numbers(section: TableSection, number: Callable[[Any], float]) -> Data:
    if section.inputs is None or section.output is None:
        raise InputError(
            "The table has no numbers. Give its 'inputs' and 'output', as lists or as columns of a 'file'."
        )
    listed = section.inputs
    is_nested = isinstance(listed, list | np.ndarray) and any(
        isinstance(each, list | np.ndarray) for each in listed[:1]
    )
    inputs = [_array(each, "inputs", number, section.unit) for each in (listed if is_nested else [listed])]
    output, shape = _array(section.output, "output", number), tuple(map(np.size, inputs))
    if not 1 <= len(inputs) <= limits.TABLE_INPUTS or any(each.ndim != 1 for each in inputs):
        raise InputError(f"Give 1 to {limits.TABLE_INPUTS} inputs, each as a list of numbers.")
    _check_size(output.size)
    if output.shape == shape:
        if all(len(each) > 1 and (np.diff(each) > 0).all() for each in inputs):
            return Data(inputs, output)
        inputs = [each.ravel() for each in np.meshgrid(*inputs, indexing="ij")]
    elif {output.shape} != {each.shape for each in inputs}:
        raise InputError(
            f"The inputs have {' × '.join(map(str, shape))} points, and the output has "
            f"{' × '.join(map(str, output.shape)) or 1} values. Give one for each point, with the first "
            "input outermost, and write decimals with a point."
        )
    return _on_grid(inputs, output.ravel(), np.arange(output.size) + 1, section.labels)


def _array(written: Any, key: str, number: Callable[[Any], float], unit: str | None = None) -> Floats:
    def computed(item: Any) -> Any:
        if isinstance(item, list):
            return list(map(computed, item))
        return number(item) if any(expressions_in(item)) or isinstance(item, dict | bool) else item

    if isinstance(written, str):
        raise InputError(
            f"Found {describe(written)} in '{key}'. Give numbers, or the 'file' with that column."
        )
    if isinstance(written, np.ndarray) and written.dtype.kind in "mM":
        if unit is None:
            raise InputError(f"Found dates or times. Add the 'unit' to count them in: {', '.join(SECONDS)}.")
        written = (written - written.min()) / np.timedelta64(SECONDS[unit], "s")
    numbers = computed(written)
    try:
        array = np.ma.filled(np.asanyarray(numbers).astype(float, casting=_casting(numbers)), np.nan)
    except (OverflowError, TypeError, ValueError):
        raise InputError(f"'{key}' must hold real numbers, in lists of equal length.") from None
    if not np.isfinite(array).all():
        place = ", ".join(str(k + 1) for k in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0])
        raise InputError(f"Entry {place} of '{key}' is a gap, or is infinite. Give a finite number.")
    return np.asarray(array)


def _casting(numbers: Any) -> Any:
    return "same_kind" if np.iscomplexobj(numbers) else "unsafe"


def _on_grid(columns: list[Floats], output: Floats, rows: Integers, labels: tuple[str, ...]) -> Data:
    """From one row for each point, in any order."""
    _check_size(len(output))
    inputs, places = zip(*(np.unique(each, return_inverse=True) for each in columns), strict=True)
    shape = tuple(map(len, inputs))

    def point(cell: int) -> str:
        parts = zip(labels, inputs, np.unravel_index(cell, shape), strict=False)
        return ", ".join(f"{label} = {points[k]:.10g}" for label, points, k in parts)

    if min(shape) < 2:
        raise InputError(f"A table needs two points or more of {labels[np.argmin(shape)]}. Add some.")
    cells, first, same = np.unique(
        np.ravel_multi_index(places, shape), return_index=True, return_inverse=True
    )
    for row in np.flatnonzero(output != output[first][same])[:1]:
        other = first[same[row]]
        raise InputError(
            f"{point(cells[same[row]])} has two values: {output[other]:.10g} in row {rows[other]}, and "
            f"{output[row]:.10g} in row {rows[row]}. Remove one. If the clocks went back, add the time zones."
        )
    if len(cells) < math.prod(shape):
        gap = int(np.argmax(np.append(cells, -1) != np.arange(len(cells) + 1)))
        raise InputError(
            f"There is a gap beside row {rows[first[max(gap - 1, 0)]]}: no row has {point(gap)}. A map needs "
            "every combination of its inputs."
        )
    return Data(list(inputs), output[first].reshape(shape))

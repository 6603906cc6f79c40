"""Reads the columns of a table from a CSV file, as people and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hjbpi.arrays import Floats, Integers
from hjbpi.config import limits
from hjbpi.config.names import plain_spelling, quoted, suggestion
from hjbpi.config.sections import SECONDS, TableSection
from hjbpi.errors import InputError

Cells = Any  # a pandas Series of texts, named after its column, with the numbers of the rows as its index

_SEPARATORS = "\t;,| "
_HEADER_LINES = 100  # among which the header is looked for
_NUMBERS = {
    word: rf"[-+−]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}\s'’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
    r"(?:[eE][-+]?\d+)?"
    for word, mark, group in (("point", ".", ","), ("comma", ",", "."))
}
_NUMBER = re.compile("|".join(_NUMBERS.values()))
_TIME = re.compile(r"\d[-/:]\d|\d\.\d+\.\d|[a-z]{3}.* \d{4}|\d-[a-z]{3}-", re.IGNORECASE)


class Columns(NamedTuple):
    """One entry for each value of the table."""

    inputs: list[Floats]
    output: Floats
    rows: Integers  # in the file


def read_columns(text: str, section: TableSection) -> Columns:
    lines, names = re.sub("\r\n?", "\n", text).lstrip("\ufeff").split("\n", _HEADER_LINES), section.columns
    # Spaces come last, since a title such as "Price by hour" would pass for a header.
    headers = sorted(_possible_headers(lines[:_HEADER_LINES]), key=lambda each: each[1] == " ")
    wanted = set(map(_plain, names))
    for line, separator, header in headers:
        if names and wanted <= set(map(_plain, header)):
            body = _body(lines, line, separator)
            columns = [body[_place(name, header, line)].rename(name) for name in names]
            *inputs, output = _convert(columns, len(names) - 1, separator, section)
            return Columns(inputs, output, body.index.to_numpy())
    for line, separator, (corner, *top) in headers if len(names) in (0, 3) else ():
        top = [cell for cell in top if cell]
        if sum(bool(_NUMBER.fullmatch(cell)) for cell in top) > 1 and not re.match(r"\W*\d", corner):
            return _matrix(_body(lines, line, separator), corner, top, line, separator, section)
    if not names:
        raise InputError(
            "This is no matrix, which has numbers along the top and none in the corner. Name the columns as "
            "'inputs' and 'output'."
        )
    if not headers:
        raise InputError("The file is empty. Save the table in it, with a header that names the columns.")
    line, _, header = max(headers, key=lambda each: _likeness(each[2], wanted))
    missing = next(name for name in names if _plain(name) not in map(_plain, header))
    raise InputError(
        f"The header, in row {line + 1}, has no column {quoted(missing)}. "
        + suggestion(missing, [cell[: limits.NAME_CHARACTERS] for cell in header if cell.isprintable()])
    )


def _possible_headers(lines: Sequence[str]) -> Iterator[tuple[int, str, list[str]]]:
    for line, text in enumerate(lines):
        for separator in _SEPARATORS if text.strip() and len(text) < csv.field_size_limit() else ():
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
            if separator != " " or not re.search("[\t;,|]", text):
                yield line, separator, [cell.strip() for cell in cells]


def _likeness(header: list[str], wanted: set[str]) -> tuple[int, int]:
    return len(wanted & set(map(_plain, header))), len(header)


def _plain(name: str) -> str:
    return " ".join(plain_spelling(name).casefold().lstrip("#").split())


def _place(name: str, header: list[str], line: int) -> int:
    places = [k for k, cell in enumerate(header) if cell == name]
    places = places or [k for k, cell in enumerate(header) if _plain(cell) == _plain(name)]
    if places[1:]:
        raise InputError(f"The header, in row {line + 1}, has two columns {quoted(name)}. Rename one.")
    return places[0]


def _body(lines: list[str], line: int, separator: str) -> Any:
    """The rows below the header that are not empty, as texts."""
    text = "\n".join([*[""] * line, f"{lines[line]}{separator}end", *lines[line + 1 :]])
    options: Any = {"dtype": object, "na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
    remedy = "Check its quotes, and that no decimal comma is taken for a separator."
    try:
        rows = pd.read_csv(io.StringIO(text), sep=separator, header=None, skiprows=line, **options)
    except pd.errors.ParserError as error:
        raise InputError(f"The rows do not fit the header ({str(error).strip()}). {remedy}") from None
    rows = rows.set_axis(rows.index + line + 1)[1:].map(str.strip)
    rows = rows[(rows != "").any(axis=1)]
    _refuse(rows.iloc[:, -1].rename(None), rows.iloc[:, -1] != "", f"lies beyond the header. {remedy}")
    if rows.empty:
        raise InputError(f"There is nothing below the header in row {line + 1}. Add the rows of numbers.")
    return rows


def _matrix(
    body: Any, corner: str, top: list[str], line: int, separator: str, section: TableSection
) -> Columns:
    """The first input runs down the side, unless the corner names the second one first."""
    rest = body.iloc[:, len(top) + 1 :].stack().droplevel(1)
    _refuse(rest, rest != "", "has no number above it. Fill in the top row.")
    inside = body.iloc[:, 1 : len(top) + 1].stack().droplevel(1)
    columns = [body[0].rename(None), pd.Series(top, [line + 1] * len(top)), inside]
    side, along, output = _convert(columns, 1, separator, section)
    inputs = [each.ravel() for each in np.meshgrid(side, along, indexing="ij")]
    found = [re.search(rf"\b{re.escape(_plain(name))}\b", _plain(corner)) for name in section.columns[:2]]
    places = [match.start() if match else np.inf for match in found]
    return Columns(inputs[:: 1 if places == sorted(places) else -1], output, inside.index.to_numpy())


def _convert(columns: list[Cells], inputs: int, separator: str, section: TableSection) -> list[Floats]:
    """The first columns, so many of them, may hold dates."""
    for cells in columns:
        _refuse(cells, cells == "", "is a gap. Fill it in, or remove the row.")
    dated = [k for k, cells in enumerate(columns[:inputs]) if _is_time(cells.iloc[0])]
    if section.unit and not dated:
        raise InputError(
            f"'unit' is for dates and times, and row {columns[0].index[0]} has {quoted(columns[0].iloc[0])}. "
            "Remove the key, or save the dates as text such as 2024-03-31 14:00."
        )
    others = [cells for k, cells in enumerate(columns) if k not in dated]
    numbers = iter(_numbers(others, separator, section.decimal))
    return [_times(cells, section) if k in dated else next(numbers) for k, cells in enumerate(columns)]


def _numbers(columns: list[Cells], separator: str, decimal: str | None) -> list[Floats]:
    """All in the one notation that fits the file."""
    if separator != ";" and decimal != "comma":
        try:  # the usual file, in a tenth of the time
            return [_finite(cells, cells) for cells in columns]
        except ValueError:
            pass
    misfits = {
        word: [~cells.str.fullmatch(_NUMBERS[word]) for cells in columns]
        for word in ([decimal] if decimal else _NUMBERS)
    }
    counts = {word: sum(each.sum() for each in masks) for word, masks in misfits.items()}
    word = min(counts, key=lambda word: (counts[word], (word == "comma") != (separator == ";")))
    unusual = "." if word == "comma" else ","
    for cells, wrong in zip(columns, misfits[word], strict=True):
        _refuse(cells, wrong, f"is not a number with a decimal {word}. Correct it, or remove the row.")
        if list(counts.values()) == [0, 0]:
            doubt = "may have decimals or thousands. Say which mark is the decimal one: 'decimal: point' or"
            _refuse(cells, cells.str.contains(unusual, regex=False), f"{doubt} 'decimal: comma'.")
    plain = [cells.str.replace(rf"[{unusual}\s'’]", "", regex=True) for cells in columns]
    marks = str.maketrans(",−", ".-")
    return [_finite(cells, each.str.translate(marks)) for cells, each in zip(columns, plain, strict=True)]


def _finite(cells: Cells, plain: Cells) -> Floats:
    numbers = np.asarray(plain.to_numpy(object), dtype=float)
    _refuse(cells, ~np.isfinite(numbers), "is not a finite number. Correct it, or remove the row.")
    return numbers


def _is_time(cell: str) -> bool:
    return not _NUMBER.fullmatch(cell) and bool(_TIME.search(cell))


def _times(cells: Cells, section: TableSection) -> Floats:
    """Since the earliest."""
    if section.unit is None:
        raise _fault(cells, 0, f"is a date or a time. Add the 'unit' to count it in: {', '.join(SECONDS)}.")
    if re.fullmatch(r"[\d:.]+", cells.iloc[0]) and ":" in cells.iloc[0]:
        moments = pd.to_timedelta(cells.str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True), errors="coerce")
        moments = moments.where(cells.str.contains(":"))
    else:
        is_zoned = cells.str.contains(r":\d\d(?:\.\d+)? ?(?:Z|UTC|GMT|[-+]\d)")
        fault = "is unlike the first row. Give every row a time zone, or none."
        first = _is_day_first(cells, section.dates)
        moments = pd.to_datetime(cells, format="mixed", dayfirst=first, utc=True, errors="coerce")
        _refuse(cells, (is_zoned != is_zoned.iloc[0]) & moments.notna(), fault)
    _refuse(cells, moments.isna(), "is not a date or a time. Write one such as 2024-03-31 14:00+02:00.")
    return np.asarray((moments - moments.min()) / pd.Timedelta(seconds=SECONDS[section.unit]), dtype=float)


def _is_day_first(cells: Cells, stated: str | None) -> bool:
    """pandas would decide row by row."""
    pattern = r"^(\d\d?)([-/.]) ?(\d\d?)\2"
    if not re.match(pattern, cells.iloc[0]):
        _refuse(cells, cells.str.match(pattern), "is unlike the first row. Write all dates in one way.")
        return False
    parts = cells.str.extract(pattern)
    first, second = parts[0].astype(float), parts[2].astype(float)
    _refuse(cells, first.isna(), "is not a date like the first row's. Correct it, or remove the row.")
    is_clear = stated or first.max() > 12 or second.max() > 12 or parts[1].iloc[0] == "."
    if not is_clear and len(parts.drop_duplicates()) > 1:  # within one day, it makes no difference
        remedy = "Add 'dates: day_first' or 'dates: month_first', or write dates such as 2024-03-31."
        _refuse(cells, first != second, f"is ambiguous. {remedy}")
    is_day_first = stated == "day_first" if stated else second.max() <= 12
    _refuse(cells, (second if is_day_first else first) > 12, "has no such month. Write all dates in one way.")
    return bool(is_day_first)


def _refuse(cells: Cells, is_wrong: Any, fault: str) -> None:
    if (wrong := np.flatnonzero(is_wrong)).size:
        raise _fault(cells, wrong[0], fault)


def _fault(cells: Cells, place: int, fault: str) -> InputError:
    column, text = f", column {quoted(cells.name)}" if cells.name else "", cells.iloc[place]
    return InputError(f"In row {cells.index[place]}{column}, {quoted(text) if text else 'there'} {fault}")

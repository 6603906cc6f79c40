"""Checks where an export goes, and what text goes into it."""

import re
from collections.abc import Sequence
from pathlib import Path

from hjbpi.errors import InputError
from hjbpi.storage.atomic import check_replaceable
from hjbpi.storage.ownership import check_not_foreign


def prepare_destination(path: Path, suffixes: Sequence[str]) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot export to {path}: the file's name must end in {' or '.join(suffixes)}.")
    check_replaceable(path)
    if path.suffix.lower() == ".c":  # the user has not named the files that come with it
        check_not_foreign(path.with_suffix(".h"))
        check_not_foreign(path.with_stem(f"{path.stem}_adversary"))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot create the folder {path.parent}: {error.strerror}. Export elsewhere."
        ) from None


def harmless(text: str) -> str:
    """The user's text without anything that could end a comment or a line."""
    return re.sub(r"[^\w .,=+-]", "_", text)

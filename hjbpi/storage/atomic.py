"""Writes a file beside its place and renames it, so that no failure leaves half a file."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hjbpi.errors import InputError

_PREFIX = ".hjbpi-partial-"


@contextmanager
def replacing(path: Path, *, obsolete: Iterable[Path] = ()) -> Iterator[Path]:
    """Yields a temporary path with the same suffix, which becomes `path` if the block succeeds.

    The `obsolete` files are removed once the new file is safely on disk, just before it takes its place.
    """
    check_replaceable(path)
    temporary = path.with_name(f"{_PREFIX}{secrets.token_hex(6)}{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        remove(obsolete)
        temporary.replace(path)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def check_replaceable(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} exists and is not an ordinary file. Move it away, or write elsewhere.")


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(text.encode())


def remove(paths: Iterable[Path]) -> None:
    """Remove those that are files. A folder of the same name is not ours."""
    for path in paths:
        if not path.is_dir():
            path.unlink(missing_ok=True)


def remove_leftovers(folder: Path) -> None:
    """Remove what killed runs left half written. Nobody else may be writing to the folder."""
    remove(list(folder.glob(f"{_PREFIX}*")))

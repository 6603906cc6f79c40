"""Keeps a second run out of a folder, where the file system has locks."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import lock_descriptor, unlock_descriptor

from hjbpi.errors import InputError
from hjbpi.storage import names


@contextmanager
def exclusive(folder: Path) -> Iterator[bool]:
    """Yields whether there is a lock. The system holds it, so it ends with the process however that dies."""
    path = folder / names.LOCK
    with suppress(OSError):
        path.touch(exist_ok=False)
        path.chmod(0o444 | folder.stat().st_mode & 0o222)  # for all who may write to the folder
    # Another user's file may be read-only, which is enough for a lock except on NFS.
    with path.open("r+b" if os.access(path, os.W_OK) else "rb") as file:
        is_locked = _lock(file.fileno(), folder)
        try:
            yield is_locked
        finally:
            if is_locked:
                unlock_descriptor(file.fileno())


def _lock(descriptor: int, folder: Path) -> bool:
    try:
        if lock_descriptor(descriptor, blocking=False):
            return True
    except OSError:
        # A marker file in place of the lock would outlive a killed job, and bar the folder.
        warnings.warn(
            "The output folder's file system has no locks. See that no other run writes to the same folder.",
            stacklevel=1,
        )
        return False
    raise InputError(
        f"Another hjbpi run is writing to {folder}. Wait for it to end, or give another folder with --out."
    )

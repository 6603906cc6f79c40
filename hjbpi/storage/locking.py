"""Keeps a second run out of a folder, where the file system has locks."""

import errno
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from hjbpi.errors import InputError
from hjbpi.storage import names

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


@contextmanager
def exclusive(folder: Path) -> Iterator[bool]:
    """Yields whether there is a lock. The system holds it, so it ends with the process however that dies."""
    if not _has_locks(folder):
        # A marker file in its place would outlive a killed job, and bar the folder.
        warnings.warn(
            "The output folder's file system has no locks. See that no other run writes to the same folder.",
            stacklevel=1,
        )
        yield False
        return
    lock = FileLock(folder / names.LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout as error:
        raise InputError(
            f"Another hjbpi run is writing to {folder}. "
            "Wait for it to end, or give another folder with --out."
        ) from error
    try:
        yield True
    finally:
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Tried on a new file, as filelock takes a refusal for another holder. OSError if unwritable."""
    with tempfile.TemporaryFile(dir=folder) as trial:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(trial.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                return error.errno not in _NO_LOCKS
    return True

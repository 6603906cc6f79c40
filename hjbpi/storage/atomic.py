"""Writes a file beside its place and renames it, so that no failure leaves half a file."""

import errno
import itertools
import os
import secrets
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hjbpi.errors import InputError
from hjbpi.storage.ownership import is_ours, own_path, spare

_PREFIX = ".hjbpi-partial-"
_IN_USE = (errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY)  # as Windows and its shared folders say it
_SECONDS_BEFORE_RETRIES = (0.05, 0.15, 0.5)  # a virus scanner or an indexer soon lets go

# The status of each file that was removed as obsolete, since the same run often writes its successor.
_removed: dict[Path, os.stat_result] = {}


class InUseError(OSError):
    """Another program holds a file open, and the system then refuses to replace it."""

    def __str__(self) -> str:
        return f"{self.filename}: {self.strerror}."


@contextmanager
def replacing(path: Path, *, obsolete: Iterable[Path] = (), expendable: bool = False) -> Iterator[Path]:
    """Yields a temporary path with the same suffix, which becomes `path` if the block succeeds.

    `path` is one that the user named, or one from `ownership`. It keeps its mode and its group.
    Those `obsolete` files that hjbpi wrote go at the same time. If `path` or one of them is in use, they all
    stay, and the new file gets a name beside them unless it is `expendable`. InUseError then says so.
    """
    check_replaceable(path)
    temporary = _partial(path)
    earlier = path.stat() if path.exists() else _removed.pop(path.absolute(), None)
    try:
        temporary.touch(0o600 if earlier else 0o666, exist_ok=False)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if earlier:
            _inherit_access(temporary, earlier)
        try:
            _exchange(temporary, path, obsolete)
        except InUseError as error:
            if not expendable:
                kept = temporary.rename(_free_name(path))
                error.strerror = (
                    f"{error.strerror}, so the earlier files stay as they were. The new {path.name} is kept "
                    f"as {kept}. Use it there, or close the other program and run again"
                )
            raise
    except OSError as error:
        if error.errno is None or isinstance(error, InUseError):
            raise
        raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
    finally:
        discard([temporary])


def _inherit_access(path: Path, earlier: os.stat_result) -> None:
    mode = earlier.st_mode & 0o777
    if path.stat().st_gid != earlier.st_gid:
        try:
            os.chown(path, -1, earlier.st_gid)
        except OSError:
            mode &= 0o707 | mode << 3 & 0o070  # our own group gets no more than everyone had
    with suppress(OSError):  # some file systems have no modes
        path.chmod(mode)


def _exchange(new: Path, path: Path, obsolete: Iterable[Path]) -> None:
    """All or nothing. The obsolete files leave first, so that a kill cannot put them beside the new one."""
    places = (place for name in obsolete for place in (name, own_path(spare(name))))
    moves = {old: _partial(old) for old in filter(is_ours, places)}
    with ExitStack() as undoing:
        for old, hidden in moves.items():
            _rename(old, hidden, contested=old)
            undoing.callback(os.replace, hidden, old)
        _rename(new, path, contested=path)
        undoing.pop_all()
    _removed.update({old.absolute(): hidden.stat() for old, hidden in moves.items()})
    discard(moves.values())


def _rename(source: Path, target: Path, *, contested: Path) -> None:
    for pause in (0, *_SECONDS_BEFORE_RETRIES):
        time.sleep(pause)
        try:
            source.replace(target)
            return
        except OSError as error:
            if error.errno not in _IN_USE and not isinstance(error, PermissionError):
                raise
    raise InUseError(errno.EBUSY, "It is open in another program, or protected", str(contested))


def _partial(path: Path) -> Path:
    return path.with_name(f"{_PREFIX}{secrets.token_hex(6)}{path.suffix}")


def _free_name(path: Path) -> Path:
    candidates = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(candidate for candidate in candidates if not os.path.lexists(candidate))


def check_replaceable(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} exists and is not an ordinary file. Move it away, or write elsewhere.")


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(text.encode())


def discard(paths: Iterable[Path]) -> None:
    """Remove files that do no harm if they have to stay."""
    for path in paths:
        with suppress(OSError):
            path.unlink()


def remove_leftovers(folder: Path) -> None:
    """Remove what killed runs left half written. Nobody else may be writing to the folder."""
    discard(list(folder.glob(f"{_PREFIX}*")))

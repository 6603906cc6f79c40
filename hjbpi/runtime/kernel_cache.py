"""Numba's cache, made safe: it may cost time, but never stops a run or serves other code than the source's.

Numba misses an edit in another module, fails on a damaged entry, and lets two processes overwrite each
other's index. So each compiled version gets a folder of its own, named after all that determines its code.
The folder is given a checksum and renamed into place, and never changes afterwards, so it needs no lock.
"""

import hashlib
import logging
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

import llvmlite.binding
import numba
import numpy as np

from hjbpi.runtime.overhead import announce_compilation

Compiled = TypeVar("Compiled")

_PACKAGE = Path(__file__).parents[1]
_RUNTIME = [(_PACKAGE / "runtime" / name).read_bytes() for name in ("jit.py", "intrinsics.py", "lanes.py")]
_CHECKSUM = "sha256"
_KEPT_ENTRIES = 1000  # of about 100 kB; the oldest go
_CODE_SETTINGS = ("BOUNDSCHECK", "CPU_FEATURES", "CPU_NAME", "DEBUGINFO_DEFAULT", "ENABLE_AVX", "OPT")


def cached(key: Iterable[bytes], compile_it: Callable[[bool], Compiled]) -> Compiled:
    """The result of `compile_it`, whose argument is Numba's `cache`. Threads must take turns."""
    if (folder := cache_folder()) is not None:
        entry = folder / _digest([_toolchain(), *key])
        with suppress(OSError, RuntimeError):  # the second is Numba's word for a folder that it cannot use
            if (entry / _CHECKSUM).read_bytes() == _checksum(entry):
                with _numba_cache_in(entry):
                    return compile_it(True)
        announce_compilation()
        try:
            return _stored(entry, compile_it)
        except (OSError, RuntimeError) as error:
            _report(f"{folder}: {getattr(error, 'strerror', None) or 'it cannot be written'}")
    announce_compilation()
    return compile_it(False)


def _stored(entry: Path, compile_it: Callable[[bool], Compiled]) -> Compiled:
    for old in [
        entry,
        *sorted(entry.parent.glob("?" * len(entry.name)), key=os.path.getmtime)[:-_KEPT_ENTRIES],
    ]:
        shutil.rmtree(old, ignore_errors=True)
    with tempfile.TemporaryDirectory(dir=entry.parent, ignore_cleanup_errors=True) as room:
        draft = Path(room, "draft")
        with _numba_cache_in(draft):
            compiled = compile_it(True)
        (draft / _CHECKSUM).write_bytes(_checksum(draft, entry.name))
        with suppress(OSError):  # another process was first
            draft.rename(entry)
    return compiled


@contextmanager
def _numba_cache_in(folder: Path) -> Iterator[None]:
    """There or nowhere: left to itself, Numba would fall back on an unchecked cache beside the source."""
    settings = {"CACHE_DIR": str(folder), "CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    numba.config.reload_config()
    before = {name: getattr(numba.config, name) for name in settings}
    vars(numba.config).update(settings)
    try:
        yield
    finally:
        vars(numba.config).update(before)


def _checksum(folder: Path, name: str = "") -> bytes:
    files = sorted(folder.glob("*/*"))
    return _digest([(name or folder.name).encode(), *map(Path.read_bytes, files)]).encode()


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:24]


@cache
def _toolchain() -> bytes:
    """The processor, the libraries, and this package's place and own use of them."""
    processor = llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_host_cpu_features().flatten()
    settings = [getattr(numba.config, name) for name in _CODE_SETTINGS]
    releases = sys.version, np.__version__, numba.__version__, llvmlite.__version__
    return repr((_PACKAGE, _RUNTIME, processor, settings, releases)).encode()


@cache
def cache_folder() -> Path | None:
    """The first safe and writable one in Numba's setting, the package, the user's cache and the temporary."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    name = f"hjbpi-kernels-{os.getuid()}" if os.name == "posix" else "hjbpi-kernels"
    for find_parent in (
        lambda: os.environ["NUMBA_CACHE_DIR"],
        lambda: _PACKAGE / "__pycache__",
        lambda: user_cache,
        tempfile.gettempdir,
    ):
        with suppress(KeyError, OSError):
            if (parent := Path(find_parent())).is_absolute():
                parent.mkdir(mode=0o755, parents=True, exist_ok=True)
                (folder := parent.resolve() / name).mkdir(mode=0o700, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                if os.name != "posix" or _is_private(folder):
                    return folder
    _report("no folder is both writable and closed to other users")
    return None


def _is_private(folder: Path) -> bool:
    """Cached kernels are code, so nobody else may enter the folder, or replace it or one above it."""
    own, user = folder.lstat(), os.getuid()
    return (own.st_uid, own.st_mode & 0o077) == (user, 0) and all(
        above.st_uid in (0, user) and (not above.st_mode & 0o022 or above.st_mode & stat.S_ISVTX)
        for above in map(Path.stat, folder.parents)
    )


@cache
def _report(cause: str) -> None:
    # Not by `warnings`, which a filter can turn into an error.
    logging.getLogger("hjbpi").warning(
        f"Warning: Compiled kernels cannot be cached ({cause}), so the next run compiles them again. "
        "NUMBA_CACHE_DIR can name another folder."
    )

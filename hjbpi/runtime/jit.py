"""Compiles kernels with Numba, and caches them wherever this machine allows."""

import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher
from numba.extending import intrinsic

from hjbpi._version import __version__

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use. The kernel releases the GIL, divides as NumPy does, and cannot allocate.

    Without allocation Numba needs no reference counts, whose atomic updates would dominate small kernels
    and make threads contend. Pass scratch arrays in, and copy with loops rather than slice assignment.
    """
    return _compile(function, _nrt=False)


def fused_kernel(function: Function) -> Function:
    """A kernel that may fuse multiplications with additions. Unlike `fastmath`, that respects ∞ and NaN."""
    return _compile(function, _nrt=False, fastmath={"contract"})


def inline_kernel(function: Function) -> Function:
    """A small kernel that is merged into its callers, so that their loops can be vectorised."""
    return _compile(function, _nrt=False, forceinline=True)


@intrinsic
def _use_widest_vectors(typing_context: object) -> object:
    def mark_caller(context: Any, builder: Any, *unused: object) -> object:
        # llvmlite's own `add` accepts only the attributes that have no value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.void(), mark_caller


# Call this in a kernel that is bound by arithmetic. LLVM otherwise leaves half of AVX-512's width unused.
use_widest_vectors = cast(Callable[[], None], _use_widest_vectors)


def _compile(function: Function, **options: object) -> Function:
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    dispatcher = numba.njit(**settings)(function)
    root = _cache_root()
    if root is not None:
        shared_setting = numba.config.CACHE_DIR  # type: ignore[attr-defined]
        numba.config.CACHE_DIR = str(root / _source_digest(function.__module__))  # type: ignore[attr-defined]
        try:
            dispatcher.enable_caching()
        except RuntimeError:
            pass  # no folder after all: compile in every run
        finally:
            numba.config.CACHE_DIR = shared_setting  # type: ignore[attr-defined]
    return cast(Function, dispatcher)


@cache
def _source_digest(module_name: str) -> str:
    """Covers the release, the module and those it imports kernels from, whose edits Numba alone misses."""
    module = sys.modules[module_name]
    callees = {item.py_func.__module__ for item in vars(module).values() if isinstance(item, Dispatcher)}
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes() + __version__.encode())
    for callee in sorted(callees - {module_name}):
        digest.update(_source_digest(callee).encode())
    return digest.hexdigest()[:16]


@cache
def _cache_root() -> Path | None:
    """The first writable folder among Numba's setting, the package, the user's cache and a private one."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in (os.environ.get("NUMBA_CACHE_DIR"), Path(__file__).parents[1] / "__pycache__", user_cache):
        if parent and Path(parent).is_absolute() and _is_writable(Path(parent) / "hjbpi-kernels"):
            return Path(parent) / "hjbpi-kernels"
    if not hasattr(os, "getuid"):
        return None
    try:
        private = Path(tempfile.gettempdir()) / f"hjbpi-kernels-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
    except OSError:
        return None
    # Cached kernels are code, so nobody else may be able to put any there.
    is_private = status.st_uid == os.getuid() and not status.st_mode & 0o077
    return private if is_private and _is_writable(private) else None


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


class _Activity(event.Listener):
    """Times a Numba event, counting nested and concurrent ones once."""

    def __init__(self, on_begin: Callable[[], None] = lambda: None) -> None:
        self.on_begin, self.depth, self.began, self.seconds = on_begin, 0, 0.0, 0.0

    def on_start(self, event: event.Event) -> None:
        self.depth += 1
        if self.depth == 1:
            self.began = time.perf_counter()
            self.on_begin()

    def on_end(self, event: event.Event) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.seconds += time.perf_counter() - self.began


@contextmanager
def on_compilation(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify`, possibly from another thread, whenever a kernel is not cached and must be compiled."""
    with event.install_listener("numba:compile", _Activity(notify)):
        yield


@contextmanager
def stopwatch() -> Iterator[Callable[[], float]]:
    """Yields a function giving the seconds since the start, less those spent compiling or loading kernels."""
    began = time.perf_counter()
    with event.install_listener("numba:compiler_lock", _Activity()) as compiling:
        yield lambda: time.perf_counter() - began - compiling.seconds

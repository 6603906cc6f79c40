"""Keeps the time spent on compiling and importing apart from that of the work itself."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_turn = threading.RLock()
_seconds, _depth = 0.0, 0
_listeners: list[Callable[[], None]] = []

if hasattr(os, "register_at_fork"):  # a child forked in mid-compilation would wait for Numba's lock for ever
    os.register_at_fork(before=_turn.acquire, after_in_parent=_turn.release, after_in_child=_turn.release)


@contextmanager
def overhead() -> Iterator[None]:
    """Threads take turns in such blocks, which may be nested."""
    global _seconds, _depth
    with _turn:
        began, _depth = time.perf_counter(), _depth + 1
        try:
            yield
        finally:
            _depth -= 1
            _seconds += 0.0 if _depth else time.perf_counter() - began


@contextmanager
def stopwatch() -> Iterator[Callable[[], float]]:
    """Yields a function giving the seconds since the start, less the overhead."""
    began = time.perf_counter() - _seconds
    yield lambda: time.perf_counter() - _seconds - began


@contextmanager
def on_compilation(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify`, possibly from another thread, whenever a kernel is not cached and must be compiled."""
    _listeners.append(notify)
    try:
        yield
    finally:
        _listeners.remove(notify)


def announce_compilation() -> None:
    for notify in tuple(_listeners):
        notify()

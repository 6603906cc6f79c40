"""Tells the user why a first run is slow."""

from contextlib import AbstractContextManager
from functools import cache

from hjbpi.cli.terminal import Terminal
from hjbpi.runtime.jit import on_compilation


def compilation_notice(terminal: Terminal) -> AbstractContextManager[None]:
    @cache
    def notify_once() -> None:
        terminal.notice("Compiling kernels for this machine. This takes a while, and only the first time.")

    return on_compilation(notify_once)

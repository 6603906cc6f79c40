"""Tells the user why a first run is slow, and has a second core share the work."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache

from hjbpi.cli.terminal import Terminal
from hjbpi.config import Config
from hjbpi.runtime.jit import on_compilation
from hjbpi.runtime.threads import thread_count

_GRACE_SECONDS = 2  # a kernel that the rehearsal has almost finished would be compiled anew next time


def compilation_notice(terminal: Terminal) -> AbstractContextManager[None]:
    @cache
    def notify_once() -> None:
        terminal.notice("Compiling kernels for this machine. This takes a while, and only the first time.")

    return on_compilation(notify_once)


@contextmanager
def compiling_ahead(config: Config) -> Iterator[None]:
    """If the block has to compile, `rehearsal` runs beside it. Nothing depends on that."""
    has_idle_core = thread_count() > 1
    started: list[subprocess.Popen[bytes]] = []

    @cache
    def start_once() -> None:
        if not has_idle_core or "numba" in sys.modules:  # then this process has had its turn
            return
        with suppress(OSError):
            command, nowhere = [sys.executable, "-P", "-m", "hjbpi.cli.rehearsal"], subprocess.DEVNULL
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere)
            started.append(process)
            stack.callback(process.wait)
            stack.callback(process.kill)
            assert process.stdin is not None
            with process.stdin:
                process.stdin.write(config.to_yaml().encode())

    with ExitStack() as stack, on_compilation(start_once):
        yield
        for process in started:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE_SECONDS)

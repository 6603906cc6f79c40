"""A second process, which loads Matplotlib while the first one computes, and then draws its plots."""

import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from hjbpi.runtime.threads import thread_budget

Order = tuple[Any, ...]  # the name of a plot, and what it shows
Job = Callable[[], None]  # writes a figure that has been laid out

_running: ContextVar[Connection | None] = ContextVar("drawing_process", default=None)


@contextmanager
def drawing_process(is_wanted: bool) -> Iterator[Connection | None]:
    """The line to that of an outer block, or to a new one. None if there can be none, or it would not pay.

    Send it an order with the number of cores to use. It answers with the paths of the plots.
    """
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    with ExitStack() as stack:
        if is_wanted and _running.get() is None and can_fork and "matplotlib" not in sys.modules:
            with suppress(OSError):
                stack.callback(_running.reset, _running.set(stack.enter_context(_forked())))
        yield _running.get() if is_wanted else None


@contextmanager
def _forked() -> Iterator[Connection]:
    forking = multiprocessing.get_context("fork")
    ours, theirs = forking.Pipe()
    with tempfile.TemporaryDirectory(prefix="hjbpi-plots-", ignore_cleanup_errors=True) as folder, ours:
        with theirs:
            process = forking.Process(target=_serve, args=(theirs, ours, Path(folder)))
            process.start()
        assert process.pid is not None
        try:
            os.setpgid(process.pid, 0)  # Ctrl-C does not reach its group, and one signal ends all of it
            yield ours
        finally:
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.join()


def _serve(line: Connection, other_end: Connection, folder: Path) -> None:
    """Ends at any error or warning, which the first process then meets itself, and when that one has gone."""
    other_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # as in `running`
    warnings.showwarning = lambda *_, **__: os._exit(1)
    with suppress(Exception), thread_budget(1):
        import_module("hjbpi.plots.portrait")
        from hjbpi.plots.sheet import renderer, warm_up

        warm_up()
        while True:
            jobs: list[Job] = []
            renderer.set(jobs.append)
            order, processes = line.recv()
            paths = carry_out(order, folder)
            # Few forks, since each makes both sides copy much of their memory.
            own, *others = (jobs[first::processes] for first in range(min(processes, len(jobs))))
            children = list(map(_in_child, others))
            for job in own:
                job()
            if any(os.waitpid(child, 0)[1] for child in children):
                return
            line.send(paths)


def carry_out(order: Order, folder: Path) -> list[Path]:
    plot, *subjects = order
    return list(getattr(import_module(f"hjbpi.plots.{plot}"), f"plot_{plot}")(*subjects, folder))


def _in_child(jobs: list[Job]) -> int:
    """Returns the process's number."""
    if child := os.fork():
        return child
    try:
        for job in jobs:
            job()
        os._exit(0)
    finally:
        os._exit(1)

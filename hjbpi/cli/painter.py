"""Draws a command's plots in a second process, which loads Matplotlib while the first one computes."""

import multiprocessing
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hjbpi.cli.terminal import Terminal
from hjbpi.runtime.threads import thread_budget, thread_count
from hjbpi.storage.atomic import replacing

if TYPE_CHECKING:
    from hjbpi.solution import Solution

_MOST_VALUES = 2_000_000  # a copy of a larger solution would cost more than it saves

Order = tuple[Any, ...]  # the name of a plot, and what it shows
Job = Callable[[], None]  # writes a figure that has been laid out


class Painter:
    """Get one from `painting`. Whatever the second process fails to draw, this one does."""

    def __init__(self, terminal: Terminal, is_wanted: bool) -> None:
        self.terminal, self.is_wanted = terminal, is_wanted
        self.helper: tuple[Connection, Path] | None = None  # the line to it, and where it puts its files

    def draw(self, folder: Path, plot: str, solution: "Solution", *results: object) -> None:
        """`plot` names a module of `hjbpi.plots`, which has a function `plot_` of that name."""
        is_small = solution.problem.grid.size * len(solution.times) <= _MOST_VALUES
        order = (plot, solution, *results)
        self._finish(folder, is_small and self._send(order), lambda: order)

    def begin(self, solution: "Solution") -> Callable[[Path], None]:
        """Returns what puts the solution's plots into a folder. Begin no others before that is called."""

        @cache
        def order() -> Order:
            from hjbpi.plots.sampling import portray

            return "portrait", portray(solution)

        is_sent = False
        with suppress(Exception):  # it recurs once the solution is safely stored
            is_sent = self.helper is not None and self._send(order())
        return lambda folder: self._finish(folder, is_sent, order)

    def _finish(self, folder: Path, is_sent: bool, order: Callable[[], Order]) -> None:
        if self.is_wanted:
            with self.terminal.activity("Plotting"):
                paths = self._collect(folder) if is_sent else []
                self.terminal.wrote(*paths or _carry_out(order(), folder))

    def _send(self, order: Order) -> bool:
        if self.helper is not None:
            with suppress(OSError):
                self.helper[0].send(order)
                return True
        return False

    def _collect(self, folder: Path) -> list[Path]:
        assert self.helper is not None
        try:
            drawn: list[Path] = self.helper[0].recv()
        except (EOFError, OSError):
            return []
        for path in drawn:
            with replacing(folder / path.name) as temporary:
                temporary.write_bytes(path.read_bytes())
        return [folder / path.name for path in drawn]


@contextmanager
def painting(terminal: Terminal, is_wanted: bool) -> Iterator[Painter]:
    """Enter this before claiming a folder, or the second process would share the lock."""
    painter = Painter(terminal, is_wanted)
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    with ExitStack() as stack:
        if is_wanted and can_fork and thread_count() > 1 and "matplotlib" not in sys.modules:
            with suppress(OSError):
                painter.helper = stack.enter_context(_helper())
        yield painter


@contextmanager
def _helper() -> Iterator[tuple[Connection, Path]]:
    forking = multiprocessing.get_context("fork")
    ours, theirs = forking.Pipe()
    with tempfile.TemporaryDirectory(prefix="hjbpi-plots-", ignore_cleanup_errors=True) as folder, ours:
        with theirs:
            process = forking.Process(target=_serve, args=(theirs, ours, Path(folder)))
            process.start()
        assert process.pid is not None
        try:
            os.setpgid(process.pid, 0)  # Ctrl-C does not reach its group, and one signal ends all of it
            yield ours, Path(folder)
        finally:
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.join()


def _serve(line: Connection, other_end: Connection, folder: Path) -> None:
    """Ends at any error, which the first process then meets itself, and when that one has gone."""
    other_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    processes = thread_count()
    with suppress(Exception), thread_budget(1):
        import_module("hjbpi.plots.portrait")
        from hjbpi.plots.sheet import renderer, warm_up

        warm_up()
        while True:
            jobs: list[Job] = []
            renderer.set(jobs.append)
            paths = _carry_out(line.recv(), folder)
            # Few forks, since each makes both sides copy much of their memory.
            own, *others = (jobs[first::processes] for first in range(min(processes, len(jobs))))
            children = list(map(_in_child, others))
            for job in own:
                job()
            if any(os.waitpid(child, 0)[1] for child in children):
                return
            line.send(paths)


def _carry_out(order: Order, folder: Path) -> list[Path]:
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

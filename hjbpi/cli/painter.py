"""Has a command's plots drawn: by the second process, or else by this one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING

from hjbpi.cli.drawing_process import Order, carry_out, drawing_process
from hjbpi.cli.terminal import Terminal
from hjbpi.runtime.threads import thread_count
from hjbpi.storage.atomic import replacing

if TYPE_CHECKING:
    from hjbpi.solution import Solution

_MOST_VALUES = 2_000_000  # a copy of a larger solution would cost more than it saves


class Painter:
    """Get one from `painting`. Whatever the second process fails to draw, this one does."""

    def __init__(self, terminal: Terminal, is_wanted: bool, helper: Connection | None) -> None:
        self.terminal, self.is_wanted, self.helper = terminal, is_wanted, helper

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
                self.terminal.wrote(*paths or carry_out(order(), folder))

    def _send(self, order: Order) -> bool:
        if self.helper is not None:
            with suppress(OSError):
                self.helper.send((order, thread_count()))
                return True
        return False

    def _collect(self, folder: Path) -> list[Path]:
        assert self.helper is not None
        try:
            drawn: list[Path] = self.helper.recv()
        except (EOFError, OSError):
            return []
        for path in drawn:
            with replacing(folder / path.name) as temporary:
                temporary.write_bytes(path.read_bytes())
        return [folder / path.name for path in drawn]


@contextmanager
def painting(terminal: Terminal, is_wanted: bool) -> Iterator[Painter]:
    """Enter this before claiming a folder, or the second process would share the lock."""
    with drawing_process(is_wanted and thread_count() > 1) as helper:
        yield Painter(terminal, is_wanted, helper)

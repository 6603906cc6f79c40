"""Steps that the commands share: loading a solution, waiting for kernels, and drawing."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path

from hjbpi.cli.terminal import Terminal
from hjbpi.runtime.overhead import on_compilation
from hjbpi.solution import GridSolution
from hjbpi.storage.solution_file import load_solution, solution_path


def load(terminal: Terminal, results: Path) -> GridSolution:
    """The stored solution. Its warnings are passed on."""
    solution = load_solution(results)
    with compilation_notice(terminal):  # the oldest files hold no estimate, so it is made now
        pass_on_warnings(terminal, solution, solution_path(results))
    return solution


def pass_on_warnings(terminal: Terminal, solution: GridSolution, path: Path) -> None:
    terminal.record(warnings=solution.warnings)
    if not solution.converged:
        terminal.warn(f"The solution in {path} {solution.shortfall}, so what follows from it may be wrong.")
        terminal.warn(*solution.notes)
    if solution.is_iterated:
        terminal.warn(*solution.warnings)


def compilation_notice(terminal: Terminal) -> AbstractContextManager[None]:
    @cache
    def notify_once() -> None:
        terminal.notice("Compiling kernels for this machine. This takes a while, and only the first time.")

    return on_compilation(notify_once)


def draw(terminal: Terminal, plot: Callable[[], list[Path]]) -> None:
    with terminal.activity("Plotting"):
        terminal.wrote(*plot())

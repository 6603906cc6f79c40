"""Loads a stored solution for a command."""

from pathlib import Path

from hjbpi.cli.terminal import Terminal
from hjbpi.solution import Solution
from hjbpi.storage.solution_file import load_solution, solution_path


def load(terminal: Terminal, results: Path) -> Solution:
    solution = load_solution(results)
    if not solution.converged:
        terminal.warn(
            f"The solution in {solution_path(results)} {solution.shortfall}, "
            "so what follows from it may be wrong."
        )
    return solution

"""`hjbpi eval`."""

from pathlib import Path

import numpy as np

from hjbpi.cli.arguments import parse_state
from hjbpi.cli.compiling import compilation_notice
from hjbpi.cli.loading import load
from hjbpi.cli.terminal import Terminal, format_state, table
from hjbpi.problem.grid import Grid


def run(terminal: Terminal, results: Path, points: list[str]) -> None:
    solution = load(terminal, results)
    states = [parse_state("--at", text, solution.config) for text in points]
    for state in states:
        if _is_outside(solution.problem.grid, state):
            terminal.warn(f"{format_state(state)} lies outside the grid, where nothing was computed.")
    with compilation_notice(terminal):
        values, controls = solution.value(states), solution.control(states)
    terminal.record(value=values, control=controls)
    rows = [[f"{number:.9g}" for number in row] for row in np.column_stack([states, values, controls])]
    terminal.answer(table([*solution.states, "V", *solution.controls], rows))


def _is_outside(grid: Grid, state: list[float]) -> bool:
    return any(
        not axis.periodic and (coordinate < axis.lower or coordinate > axis.upper)
        for axis, coordinate in zip(grid.axes, state, strict=True)
    )

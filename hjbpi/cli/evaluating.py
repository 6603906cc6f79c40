"""`hjbpi eval`."""

from pathlib import Path

import numpy as np

from hjbpi.cli.arguments import parse_state
from hjbpi.cli.steps import compilation_notice, load
from hjbpi.cli.terminal import Terminal, format_state, table
from hjbpi.problem.grid import Grid


def run(terminal: Terminal, results: Path, points: list[str], time: float) -> None:
    solution = load(terminal, results)
    states = [parse_state("--at", text, solution.config) for text in points]
    for state in states:
        if _is_outside(solution.problem.grid, state):
            terminal.warn(f"{format_state(state)} lies outside the grid, where nothing was computed.")
    with compilation_notice(terminal):
        numbers = {"value": solution.value(states, time), "control": solution.control(states, time)}
        if solution.adversary_controls:
            numbers["adversary_control"] = solution.adversary_control(states, time)
        rules = {"stopping": solution.stops, "adversary.stopping": solution.adversary_stops}
        stops = {rules[key].__name__: rules[key](states, time) for key in solution.problem.stopping_costs}
    terminal.record(**numbers, **stops)
    rows = [
        [*(f"{number:.9g}" for number in row), *("yes" if each[point] else "no" for each in stops.values())]
        for point, row in enumerate(np.column_stack([states, *numbers.values()]))
    ]
    names = [*solution.controls, *solution.adversary_controls, *(name.replace("_", " ") for name in stops)]
    terminal.answer(table([*solution.states, "V", *names], rows))


def _is_outside(grid: Grid, state: list[float]) -> bool:
    return any(
        not axis.periodic and (coordinate < axis.lower or coordinate > axis.upper)
        for axis, coordinate in zip(grid.axes, state, strict=True)
    )

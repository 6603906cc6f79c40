"""`hjbpi eval`."""

from pathlib import Path

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.cli.arguments import parse_state
from hjbpi.cli.steps import compilation_notice, load
from hjbpi.cli.terminal import Terminal, format_state, table
from hjbpi.solution import GridSolution


def run(terminal: Terminal, results: Path, points: list[str], time: float, *, derivatives: bool) -> None:
    solution = load(terminal, results)
    states = np.array([parse_state("--at", text, solution.config) for text in points])
    is_outside = solution.problem.grid.is_outside(states) & (not solution.config.is_gridless)
    for state in states[is_outside]:
        terminal.warn(
            f"{format_state(state)} lies outside the grid, where V is not known. "
            "The control is that of the nearest point of the box."
        )
    with compilation_notice(terminal):
        values, errors = solution.value(states, time), solution.error(states, time)
        if doubt := solution.doubt_at(states):
            terminal.warn(doubt)
        controls = {"control": solution.control(states, time)}
        if solution.adversary_controls:
            controls["adversary_control"] = solution.adversary_control(states, time)
        rules = {"stopping": solution.stops, "adversary.stopping": solution.adversary_stops}
        stops = {rules[key].__name__: rules[key](states, time) for key in solution.problem.stopping_costs}
        action = solution.action(states, time)
    actions = [solution.actions[number] if number >= 0 else None for number in action.number]
    if solution.actions:
        terminal.record(action=actions, action_sizes=action.sizes, after_action=action.to)
    terminal.record(value=values, error_estimate=errors, **controls, **stops)
    rows = [
        [
            *(f"{coordinate:.9g}" for coordinate in state),
            "unknown" if is_outside[k] else f"{values[k]:.9g}",
            *(f"{control:.9g}" for each in controls.values() for control in each[k]),
            *("yes" if each[k] else "no" for each in stops.values()),
            *(
                [f"{actions[k]} to {format_state(action.to[k])}" if actions[k] else "none"]
                * bool(solution.actions)
            ),
            f"± {errors[k]:.1e}" if np.isfinite(errors[k]) else "unknown",
        ]
        for k, state in enumerate(states)
    ]
    names = [*solution.controls, *solution.adversary_controls, *(name.replace("_", " ") for name in stops)]
    names += ["action"] * bool(solution.actions)
    terminal.answer(table([*solution.states, "V", *names, "error of V"], rows))
    if derivatives:
        with compilation_notice(terminal), terminal.activity("Differentiating"):
            columns = _derivatives(terminal, solution, states, time)
        rows = [
            [name, *(f"{each:.6g}".replace("nan", "unknown") for each in row)]
            for name, row in columns.items()
        ]
        terminal.answer("\n" + table(["at", *map(format_state, states)], rows))


def _derivatives(
    terminal: Terminal, solution: GridSolution, states: Floats, time: float
) -> dict[str, Floats]:
    """Records them, and returns each by its label."""
    gradient, hessian = solution.gradient(states, time), solution.hessian(states, time)
    rate, sensitivities = solution.time_derivative(states, time), solution.sensitivities(states, time)
    terminal.record(gradient=gradient, hessian=hessian, time_derivative=rate, sensitivities=sensitivities)
    names = list(enumerate(solution.states[: gradient.shape[1]]))
    rows = {f"dV/d{name}": gradient[:, k] for k, name in names}
    rows |= {f"d²V/d{one} d{other}": hessian[:, k, j] for k, one in names for j, other in names[k:]}
    rows |= {"dV/dtime": rate} if solution.problem.horizon else {}
    rows |= {f"dV/d{name}": each for name, each in sensitivities.items()}
    if (averages := solution.average_sensitivities) is not None:
        terminal.record(average_sensitivities=averages)
        rows |= {f"d average/d{name}": np.full(len(states), each) for name, each in averages.items()}
    return rows

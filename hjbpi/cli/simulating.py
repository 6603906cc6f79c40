"""`hjbpi simulate`."""

from typing import Any

import numpy as np

import hjbpi.plots
from hjbpi.cli.solving import format_error
from hjbpi.cli.sources import Request, solved
from hjbpi.cli.steps import draw
from hjbpi.cli.terminal import Terminal, format_state, table
from hjbpi.grid.problem import GridProblem, grid_problem
from hjbpi.simulating import simulate
from hjbpi.simulation.display import describe_cost
from hjbpi.simulation.joint import ending_keys
from hjbpi.simulation.records import Runs, Trajectories
from hjbpi.simulation.settings import resolve_settings
from hjbpi.solution import GridSolution
from hjbpi.solution.wording import bracketed

_STOPS = {"stopping": "stopped", "adversary.stopping": "stopped by the adversary"}


def run(terminal: Terminal, request: Request, *, plots: bool) -> None:
    with request.config.located_errors():
        resolve_settings(request.config, grid_problem(request.config))  # before the long work of solving
    with solved(terminal, request, plots=plots) as (folder, solution):
        with terminal.activity("Simulating"):
            runs = simulate(solution)
        terminal.wrote(folder.save_runs(solution, runs))
        _report(terminal, solution, runs)
        if plots:
            draw(terminal, lambda: hjbpi.plots.plot_runs(solution, runs, folder.path))


def _report(terminal: Terminal, solution: GridSolution, runs: Runs) -> None:
    starts = solution.config.simulation.initial_states
    values, errors = solution.value(starts), solution.error(starts)
    controllers = {name: _statistics(paths) for name, paths in runs.items()}
    terminal.record(
        initial_states=starts, value=values, error_estimate=errors, controllers=controllers, notes=runs.notes
    )
    rows = [
        [
            format_state(state),
            f"{values[start]:.6g} ± {format_error(values[start], errors[start])}",
            *(_cell(paths, start, solution.problem) for paths in runs.values()),
        ]
        for start, state in enumerate(starts)
    ]
    count = runs["hjb"].cost.shape[1]
    word = solution.problem.objective
    costs = word.capitalize() if count == 1 else f"Mean {word} ± standard error of {count:,} paths,"
    terminal.summarise(f"{costs} up to t = {runs['hjb'].time[-1]:g}:")
    terminal.summarise(
        table(
            [
                bracketed(solution.states),
                "V (relative)" if solution.problem.is_average else "V",
                *runs,
            ],
            rows,
        )
    )
    for note in runs.notes:
        terminal.summarise(note)


def _statistics(paths: Trajectories) -> dict[str, Any]:
    return {
        "mean_cost": paths.mean_cost,
        "cost_so_far": paths.cost_so_far,
        "standard_error": paths.standard_error,
        "left_grid_share": paths.left_grid_share,
        "exit_share": (paths.exit_index >= 0).mean(axis=1),
        "broke_constraint_share": paths.broke_constraint.mean(axis=1),
        "blow_up_share": paths.blew_up.mean(axis=1),
    }


def _cell(paths: Trajectories, start: int, problem: GridProblem) -> str:
    """The cost from one start, and what befell its paths."""
    cost, exit_keys = describe_cost(paths, start), ending_keys(problem)
    events = {
        _STOPS.get(key, f"exited by {key}"): np.isin(
            paths.exit_index[start], np.flatnonzero(np.equal(exit_keys, key))
        )
        for key in exit_keys
    }
    events |= {
        "left the grid": paths.left_grid[start] & ~paths.broke_constraint[start],
        "broke a state constraint": paths.broke_constraint[start],
        "blew up": paths.blew_up[start],
    }
    if paths.cost.shape[1] > 1:
        remarks = [f"{100 * mask.mean():.3g} % {event}" for event, mask in events.items() if mask.any()]
    else:
        remarks = [event for event, mask in events.items() if mask.any()]
        if paths.exit_index[start, 0] >= 0:
            remarks[0] += f" at t = {paths.exit_time[start, 0]:.4g}"
    controls = paths.controls[start]
    if controls.size and (problem.control_set.slack(controls) < -1e-9 * abs(controls).max()).any():
        remarks.append("not bound by the constraints")
    return f"{cost} ({', '.join(remarks)})" if remarks else cost

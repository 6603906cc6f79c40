"""`hjbpi density`."""

from pathlib import Path

import hjbpi.plots
from hjbpi.cli.arguments import parse_state
from hjbpi.cli.sources import Request, solved
from hjbpi.cli.steps import draw
from hjbpi.cli.terminal import Terminal, table
from hjbpi.errors import InputError
from hjbpi.solution import GridSolution
from hjbpi.stationary.display import describe_exits
from hjbpi.stationary.law import check_has_grid, check_runs_for_ever, checked_times, density
from hjbpi.stationary.records import Density
from hjbpi.storage import names
from hjbpi.storage.density_file import load_density

_NOTABLE_ATOM = 1e-9


def run(terminal: Terminal, request: Request, start: str | None, time: float | None, *, plots: bool) -> None:
    initial = _initial(request, start, time)  # before the long work of solving
    with solved(terminal, request, plots=plots) as (folder, solution):
        with terminal.activity("Finding the law"):
            law = density(solution, initial=initial, times=time)
            terminal.record(**law.as_dict())  # which makes the error estimate
        terminal.wrote(folder.save_density(solution, law))
        _report(terminal, solution, law)
        if plots:
            draw(terminal, lambda: hjbpi.plots.plot_density(solution, law, folder.path))


def _initial(request: Request, start: str | None, time: float | None) -> Density | list[float] | None:
    check_has_grid(request.config)
    if start is None and time is None:
        check_runs_for_ever(request.config)
        return None
    if start is None:
        raise InputError(f"A law in time needs a start. Give --from a state, or a {names.DENSITY}.")
    checked_times(request.config, time)
    return (
        load_density(Path(start)) if start.endswith(".h5") else parse_state("--from", start, request.config)
    )


def _report(terminal: Terminal, solution: GridSolution, law: Density) -> None:
    rows = [
        [
            name,
            f"{mean:.6g} ± {law.mean_errors[name]:.1e}",
            f"{law.standard_deviations[name]:.6g} ± {law.standard_deviation_errors[name]:.1e}",
        ]
        for name, mean in law.means.items()
    ]
    when = "in the long run" if law.time is None else f"at t = {law.time:g}"
    terminal.summarise(table([when, "mean", "standard deviation"], rows))
    for note in describe_exits(law):
        terminal.summarise(note)
    for axis in solution.problem.grid.axes:
        for place, atom in zip((axis.lower, axis.upper), law.atoms[axis.name], strict=True):
            if atom > _NOTABLE_ATOM:
                terminal.summarise(f"The state rests at {axis.describe(place)} with probability {atom:.3g}.")
    terminal.warn(*law.warnings)

"""`hjbpi density`."""

import hjbpi.plots
from hjbpi.cli.sources import Request, solved
from hjbpi.cli.steps import draw
from hjbpi.cli.terminal import Terminal, table
from hjbpi.solution import GridSolution
from hjbpi.stationary.law import check_runs_for_ever, density
from hjbpi.stationary.records import Density

_NOTABLE_ATOM = 1e-9


def run(terminal: Terminal, request: Request, *, plots: bool) -> None:
    check_runs_for_ever(request.config)  # before the long work of solving
    with solved(terminal, request, plots=plots) as (folder, solution):
        with terminal.activity("Finding the stationary law"):
            law = density(solution)
            terminal.record(**law.as_dict())  # which makes the error estimate
        terminal.wrote(folder.save_density(solution, law))
        _report(terminal, solution, law)
        if plots:
            draw(terminal, lambda: hjbpi.plots.plot_density(solution, law, folder.path))


def _report(terminal: Terminal, solution: GridSolution, law: Density) -> None:
    rows = [
        [
            name,
            f"{mean:.6g} ± {law.mean_errors[name]:.1e}",
            f"{law.standard_deviations[name]:.6g} ± {law.standard_deviation_errors[name]:.1e}",
        ]
        for name, mean in law.means.items()
    ]
    terminal.summarise(table(["in the long run", "mean", "standard deviation"], rows))
    for axis in solution.problem.grid.axes:
        for place, atom in zip((axis.lower, axis.upper), law.atoms[axis.name], strict=True):
            if atom > _NOTABLE_ATOM:
                terminal.summarise(f"The state rests at {axis.describe(place)} with probability {atom:.3g}.")
    terminal.warn(*law.warnings)

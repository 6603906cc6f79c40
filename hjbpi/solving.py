"""From a config to its solution."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from hjbpi.accuracy.beyond import with_estimate
from hjbpi.accuracy.estimate import check_bounds
from hjbpi.accuracy.preparing import prepare
from hjbpi.accuracy.search import solve_to_accuracy
from hjbpi.config import Config, as_config
from hjbpi.errors import NotConvergedError
from hjbpi.gridless.solving import prepare_task, solve_gridless
from hjbpi.runtime.threads import thread_budget
from hjbpi.solution import GridSolution
from hjbpi.solver import solve_problem
from hjbpi.solver.records import Checkpoint, Progress


def solve(
    config: Config | Mapping[str, Any] | str | Path,
    *,
    threads: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    estimate: bool = True,
) -> GridSolution | Any:  # or a GridlessSolution, which typed programs for grids need not rule out
    """Solve a problem given as a Config, a dict shaped like the YAML, or the path of a file.

    `threads` overrides the default. `progress` is called after each iteration. `estimate=False` puts off the
    error estimate, and the checks that rest on it, until it is first needed; V is then not solved for again
    if the edge spoils it. Each reason to doubt V is issued as a SolutionWarning. Raises InputError for a
    wrong problem, and NotConvergedError, which holds the last iterate, if the solve fails.
    """
    with thread_budget(threads):
        solution = solve_config(as_config(config), progress=progress)
        if estimate:
            solution = estimated(solution)
    if not solution.converged:
        raise NotConvergedError(" ".join(solution.notes), solution)
    solution.warn_of_doubts()
    return solution


def estimated(
    solution: GridSolution | Any, progress: Callable[[Progress], None] | None = None
) -> GridSolution | Any:
    """With its error estimate, which a search or a solve without a grid has made already."""
    if solution.config.is_gridless or solution.request is not None:
        return solution
    return with_estimate(solution, progress)


def check_solvable(config: Config) -> None:
    """Runs every check that comes before long work."""
    (prepare_task if config.is_gridless else prepare)(config)


def solve_config(
    config: Config,
    *,
    progress: Callable[[Progress], None] | None = None,
    resume: Checkpoint | None = None,
    margin: float = 0.0,
) -> GridSolution | Any:
    """The last iterate, whether or not it converged. Its error estimate may yet show it to have failed."""
    if config.is_gridless:
        return solve_gridless(config, progress, resume)
    problem, options = prepare(config, margin)
    with config.located_errors():
        if config.accuracy is not None:
            return check_bounds(solve_to_accuracy(config, problem, options, progress, resume))
        result = solve_problem(problem, options, progress=progress, resume=resume)
        return check_bounds(GridSolution(config, problem, result))

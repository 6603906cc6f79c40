"""From a config to its solution."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from hjbpi.config import Config, as_config
from hjbpi.errors import NotConvergedError
from hjbpi.problem.build import build_initial_control, build_problem
from hjbpi.problem.checks import check_on_grid
from hjbpi.problem.grid_size import check_grid_fits
from hjbpi.problem.model import Problem
from hjbpi.runtime.threads import thread_budget
from hjbpi.solution import Solution
from hjbpi.solver import check_solvable, solve_problem
from hjbpi.solver.memory import bytes_needed
from hjbpi.solver.records import Checkpoint, Progress, SolverOptions


def solve(
    config: Config | Mapping[str, Any] | str | Path,
    *,
    threads: int | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Solution:
    """Solve a problem given as a Config, a dict shaped like the YAML, or the path of a file.

    `threads` defaults to all cores. `progress` is called after each iteration. Raises InputError for a wrong
    problem, and NotConvergedError, which holds the last iterate, if the residual stays above the tolerance.
    """
    with thread_budget(threads):
        solution = solve_config(as_config(config), progress=progress)
    if not solution.converged:
        raise NotConvergedError(" ".join(solution.notes), solution)
    return solution


def solve_config(
    config: Config, *, progress: Callable[[Progress], None] | None = None, resume: Checkpoint | None = None
) -> Solution:
    """The last iterate, whether or not it converged."""
    problem, options = prepare(config)
    with config.located_errors():
        return Solution(config, problem, solve_problem(problem, options, progress=progress, resume=resume))


def prepare(config: Config) -> tuple[Problem, SolverOptions]:
    """Runs every check that comes before long work: memory first, since the others evaluate on the grid."""
    with config.located_errors():
        problem, options = build_problem(config), solver_options(config)
        check_grid_fits(problem.grid, bytes_needed(problem, options))
        check_on_grid(problem, options.initial_control)
        check_solvable(problem)
    return problem, options


def solver_options(config: Config) -> SolverOptions:
    settings = config.solver
    return SolverOptions(
        scheme=settings.scheme,
        dt=None if settings.dt == "auto" else settings.dt,
        tolerance=settings.tolerance,
        max_iterations=settings.max_iterations,
        initial_control=build_initial_control(config),
    )

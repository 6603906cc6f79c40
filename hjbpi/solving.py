"""From a config to its solution."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from hjbpi.accuracy.preparing import prepare, solver_options
from hjbpi.accuracy.search import solve_to_accuracy
from hjbpi.config import Config, as_config
from hjbpi.errors import NotConvergedError
from hjbpi.runtime.threads import thread_budget
from hjbpi.solution import Solution
from hjbpi.solver import solve_problem
from hjbpi.solver.records import Checkpoint, Progress

__all__ = ["prepare", "solve", "solve_config", "solver_options"]


def solve(
    config: Config | Mapping[str, Any] | str | Path,
    *,
    threads: int | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Solution:
    """Solve a problem given as a Config, a dict shaped like the YAML, or the path of a file.

    `threads` defaults to all cores. `progress` is called after each iteration. Raises InputError for a wrong
    problem, and NotConvergedError, which holds the last iterate, if the residual stays above the tolerance
    or `solver.accuracy` is not reached.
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
        if config.solver.accuracy is not None:
            return solve_to_accuracy(config, problem, options, progress, resume)
        return Solution(config, problem, solve_problem(problem, options, progress=progress, resume=resume))

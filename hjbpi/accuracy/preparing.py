"""From a config to a problem that is fit to be solved."""

import numpy as np

from hjbpi.accuracy.first_grid import first_grid
from hjbpi.config import Config
from hjbpi.errors import InputError
from hjbpi.grid.problem import GridProblem, grid_problem
from hjbpi.grid.size import check_grid_fits
from hjbpi.problem.build import build_initial_control
from hjbpi.solver import check_solvable
from hjbpi.solver.chain.checks import check_moves
from hjbpi.solver.memory import bytes_needed
from hjbpi.solver.own_axes import check_up_to_poles
from hjbpi.solver.records import SolverOptions
from hjbpi.solver.scheme.controlled_noise import jump_weights


def prepare(config: Config, margin: float = 0.0) -> tuple[GridProblem, SolverOptions]:
    """Runs every check that comes before long work. With `solver.accuracy`, the grid is the first to try."""
    with config.located_errors():
        problem, options = grid_problem(config, margin), solver_options(config)
        if config.accuracy is not None:
            check_grid_fits(problem.grid, bytes_needed(problem, options))
            problem = problem.on(first_grid(config, problem))
        elif config.solver.max_nodes is not None:
            raise InputError(
                "This limits the grid that solver.accuracy chooses. Give an accuracy, or remove the key.",
                key="solver.max_nodes",
            )
        check_problem(problem, options)
    return problem, options


def check_problem(problem: GridProblem, options: SolverOptions) -> None:
    """Refuses what cannot be solved. Memory comes first, since the other checks evaluate on the grid."""
    check_grid_fits(problem.grid, bytes_needed(problem, options))
    check_up_to_poles(problem, options.initial_control)
    check_solvable(problem)
    if problem.moves is not None:
        return check_moves(problem)
    if options.scheme == "upwind" and any(np.count_nonzero(offset) > 1 for offset in jump_weights(problem)):
        raise InputError(
            "`upwind` has no monotone stencil for correlated noise beside noise that the controls scale. Use "
            "the default scheme.",
            key="solver.scheme",
        )


def solver_options(config: Config) -> SolverOptions:
    settings = config.solver
    if settings.scheme == "gridless":
        raise InputError("This needs a grid, and the problem is solved without one.", key="solver.scheme")
    return SolverOptions(
        scheme=settings.scheme,
        dt=None if settings.dt == "auto" else settings.dt,
        tolerance=settings.tolerance,
        max_iterations=settings.max_iterations,
        initial_control=build_initial_control(config),
    )

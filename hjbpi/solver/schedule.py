"""Runs the stages of the discount schedule, and judges the result."""

from collections.abc import Callable

import numpy as np

from hjbpi.problem.model import Problem
from hjbpi.runtime.jit import stopwatch
from hjbpi.runtime.threads import single_threaded_blas
from hjbpi.solver.analysis.estimates import Landscape
from hjbpi.solver.analysis.solvability import check_solvable
from hjbpi.solver.monitor import Journal
from hjbpi.solver.records import Checkpoint, GridResult, Progress, SolverOptions
from hjbpi.solver.results.gradient import feedback_gradient
from hjbpi.solver.results.notes import describe_result
from hjbpi.solver.scheme.slopes import FULL_BLEND
from hjbpi.solver.stage import continued_over_barriers, solve_stage


def solve_problem(
    problem: Problem,
    options: SolverOptions,
    *,
    progress: Callable[[Progress], None] | None = None,
    resume: Checkpoint | None = None,
) -> GridResult:
    """Returns the last iterate, converged or not. Only the last stage decides that: the others are starts."""
    journal = Journal(progress)
    if resume is not None:
        journal.resume(resume, problem)
    with single_threaded_blas(), stopwatch() as elapsed, np.errstate(over="ignore", invalid="ignore"):
        check_solvable(problem)
        while journal.stage < len(problem.discounts) - 1:
            landscape = Landscape(problem, problem.discounts[journal.stage])
            journal.begin_next_stage(continued_over_barriers(*solve_stage(landscape, options, journal)))
        equation, value = solve_stage(Landscape(problem, problem.discount), options, journal)

        # Judged afresh, so that the verdict is always that of the requested scheme on the stored V.
        residual, _ = equation.improve(value)
        converged = residual <= options.tolerance and equation.barriers_are_settled
        gradient = feedback_gradient(equation, value)
        first_order_share = float(np.count_nonzero(equation.blend < FULL_BLEND) / problem.grid.size)
        notes = describe_result(equation, value, options, journal.history, converged, first_order_share)
        equation.impose(value, np.inf)
        return GridResult(
            value=value.reshape(problem.grid.shape),
            gradient=gradient,
            residual=equation.policy.relative.reshape(problem.grid.shape).astype(float),
            converged=converged,
            history=tuple(journal.history),
            first_order_share=first_order_share,
            notes=notes,
            seconds=elapsed(),
        )

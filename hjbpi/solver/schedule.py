"""Runs the stages of the discount schedule, and judges the result."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hjbpi.grid.problem import GridProblem
from hjbpi.runtime.overhead import overhead, stopwatch
from hjbpi.runtime.threads import single_threaded_blas
from hjbpi.solver.analysis.box import KnownBoxes
from hjbpi.solver.analysis.solvability import check_solvable
from hjbpi.solver.monitor import Monitor
from hjbpi.solver.records import Checkpoint, GridResult, GridValues, Progress, SolverOptions
from hjbpi.solver.results.average import describe_several_averages, zero_at_equilibrium
from hjbpi.solver.results.notes import describe_failure, describe_result
from hjbpi.solver.results.tables import tables_of
from hjbpi.solver.stage import analyse, solve_stage
from hjbpi.solver.standard_form import options_in_standard_form, standard_form
from hjbpi.solver.start.coarse_to_fine import continued_over_barriers
from hjbpi.solver.window import Window


def solve_problem(
    problem: GridProblem,
    options: SolverOptions,
    *,
    progress: Callable[[Progress], None] | None = None,
    resume: Checkpoint | None = None,
    start: GridValues | None = None,
    boxes: KnownBoxes | None = None,
) -> GridResult:
    """Returns the last iterate, converged or not. Only the last stage decides that: the others are starts.

    A `start`, on any grid, takes the place of those stages and of the coarser grids.
    """
    if problem.moves is not None:
        with overhead():  # which other problems should not wait for
            from hjbpi.solver.chain.solve import solve_chain

        return solve_chain(problem, options, Monitor(progress))
    check_solvable(problem)
    with stopwatch() as elapsed:
        window = Window.of(problem, options)
        if window.has_own_nodes:
            start, boxes, options = None, None, replace(options, narrow_grid=None)
        start = start and start._replace(values=start.values - window.offset(0.0))
        result = _solve(window.problem, options, window.reporting(progress), resume, start, boxes)
        return replace(window.result(result), seconds=elapsed())


def _solve(
    problem: GridProblem,
    options: SolverOptions,
    progress: Callable[[Progress], None] | None,
    resume: Checkpoint | None,
    start: GridValues | None,
    boxes: KnownBoxes | None,
) -> GridResult:
    monitor, given, problem = Monitor(progress), problem, standard_form(problem)
    options, boxes = options_in_standard_form(given, options), boxes or KnownBoxes()
    start = start and start._replace(grid=start.grid.even)
    if resume is not None:
        monitor.resume(resume, problem)
    elif start is not None:
        monitor.stage = len(problem.discounts) - 1
    with single_threaded_blas(), stopwatch() as elapsed, np.errstate(over="ignore", invalid="ignore"):
        if problem.horizon is not None:
            with overhead():  # many modules, which other problems should not wait for
                from hjbpi.solver.march.marching import march

            return march(problem, given, options, monitor, elapsed)
        while monitor.stage < len(problem.discounts) - 1:
            analysis = analyse(problem, problem.discounts[monitor.stage], options, boxes)
            monitor.begin_next_stage(continued_over_barriers(solve_stage(analysis, options, monitor).iterate))
        analysis = analyse(problem, problem.discount, options, boxes)
        stage = solve_stage(analysis, options, monitor, start)

        iterate, equation, value = stage.iterate, stage.iterate.equation, stage.iterate.value
        converged = iterate.residual <= options.tolerance and stage.barriers_are_settled
        tables = tables_of(iterate, given)
        first_order_share = float(np.count_nonzero(~equation.high_order_mask) / problem.grid.size)
        notes = describe_result(iterate, first_order_share)
        if not converged:
            notes = (describe_failure(iterate, options, monitor.history, stage.barriers_are_settled), *notes)
        equation.finish(value)
        if problem.is_average:
            report = monitor.preparing("averages by start", problem.grid)
            if several := describe_several_averages(iterate, converged, report):
                converged, notes = False, (several,)
            zero_at_equilibrium(equation, value)
        return GridResult(
            **tables._asdict(),
            residual=iterate.policy.relative.reshape(problem.grid.shape).astype(float),
            converged=converged,
            history=tuple(monitor.history),
            first_order_share=first_order_share,
            notes=notes,
            average=iterate.equation.average if problem.is_average else None,
            seconds=elapsed(),
        )

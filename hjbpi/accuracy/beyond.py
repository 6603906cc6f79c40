"""Solves again beyond the box, where the error estimate shows that its edge spoils V.

The formulas alone do not tell whether a controller can turn its paths back in time. A first solve does.
"""

from collections.abc import Callable
from dataclasses import replace

from hjbpi.accuracy.errors import Errors
from hjbpi.accuracy.estimate import check_bounds, estimate_error, measure, summarise
from hjbpi.accuracy.focus import LARGE_ERROR
from hjbpi.accuracy.preparing import prepare
from hjbpi.errors import InputError
from hjbpi.solution import GridSolution
from hjbpi.solver import solve_problem
from hjbpi.solver.own_axes import own_ends
from hjbpi.solver.records import Progress

_MARGINS = (4.0, 64.0)  # in widths of the box
_NOTE = (
    "Paths leave the box, so V was solved for beyond it as well. The controller is kept only inside: to use "
    "it out there, widen the ranges in `grid`."
)

Report = Callable[[Progress], None] | None


def with_estimate(solution: GridSolution, progress: Report = None) -> GridSolution:
    """This solution of a given grid, or a better one on the same nodes."""
    if not (solution.converged or solution.is_invalid):
        return solution.changed(estimate=estimate_error(solution))
    best, reached = measure(solution, progress) if solution.converged else None, solution.problem
    estimate = summarise(best, LARGE_ERROR) if best else None
    for margin in _MARGINS if solution.problem.moves is None else ():
        wider = replace(reached, margin=margin)
        if (best and not _blames_the_edge(best)) or own_ends(wider) == own_ends(reached):
            break
        if (again := _solved_again(solution, margin, progress)) is None:
            break
        errors, reached = measure(again, progress), wider
        if best and estimate and not estimate.failure:
            is_better = errors.from_edge < best.from_edge / 2 and errors.from_both < best.from_both
        else:  # an infinite V too grows more slowly on a wider box
            is_better = errors.from_edge < max(LARGE_ERROR, errors.from_grid)
        if is_better:
            best, estimate = errors, summarise(errors, LARGE_ERROR)
    return solution if best is None else best.solution.changed(estimate=estimate)


def _blames_the_edge(errors: Errors) -> bool:
    return errors.from_edge > max(errors.from_grid / 2, LARGE_ERROR / 10)


def _solved_again(first: GridSolution, margin: float, progress: Report) -> GridSolution | None:
    def report(each: Progress) -> None:
        if progress is not None:
            progress(replace(each, activity=f"beyond the box, {each.activity}", value=None))

    try:
        problem, options = prepare(first.config, margin)
        result = solve_problem(problem, options, progress=report)
    except (InputError, MemoryError):
        return None
    result = replace(result, seconds=first.seconds + result.seconds, notes=(*result.notes, _NOTE))
    again = check_bounds(GridSolution(first.config, problem, result))
    return again if again.converged else None

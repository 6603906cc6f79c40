"""Chooses the kind of march, and makes a result of it."""

from collections.abc import Callable

import numpy as np

from hjbpi.grid.problem import GridProblem
from hjbpi.runtime.memory import format_bytes
from hjbpi.solver.march.final_cost import final_cost
from hjbpi.solver.march.kept_levels import MOST_BYTES
from hjbpi.solver.march.linear.generator import is_plain_diffusion
from hjbpi.solver.march.linear.march import LinearMarch
from hjbpi.solver.march.penalised import needs_penalties, solve_with_penalties
from hjbpi.solver.march.stepping import March
from hjbpi.solver.monitor import Monitor
from hjbpi.solver.records import GridResult, SolverOptions
from hjbpi.solver.scheme.stencil import FORBIDDEN


def march(
    problem: GridProblem,
    given: GridProblem,
    options: SolverOptions,
    monitor: Monitor,
    elapsed: Callable[[], float],
) -> GridResult:
    """`problem` is the standard form of the one `given`. A march either ends at t = 0, or raises."""
    notes = []
    if needs_penalties(problem):
        timeline, kept, count = solve_with_penalties(problem, given, options, monitor)
        notes.append(
            f"Ever heavier penalties stood for an infinite or steep cost, so V took {count} marches."
        )
    elif options.scheme == "high_order" and is_plain_diffusion(problem):
        linear = LinearMarch(problem, options.dt)
        timeline, kept = linear.finish(monitor), linear.kept
    else:
        run = March(problem, options, final_cost(problem))
        run.finish(monitor)
        if not run.levels[-1].value.max() < FORBIDDEN**0.5:  # as from a wall that is too briefly out of reach
            raise run.breakdown()
        timeline, kept = run.timeline(given), run.kept
    if kept.thinnings:
        notes.append(
            f"To stay within {format_bytes(MOST_BYTES)}, V is kept at only {len(timeline.times)} times. "
            f"Between them it may be off by a further {100 * kept.tolerance:.2g} %."
        )
    return GridResult(
        **timeline.first._asdict(),
        residual=np.zeros(problem.grid.shape),
        converged=True,
        history=tuple(monitor.history),
        first_order_share=0.0,
        notes=tuple(notes),
        seconds=elapsed(),
        timeline=timeline,
    )

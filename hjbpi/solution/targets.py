"""Tells the exits that are worth reaching from those to be avoided."""

import numpy as np

from hjbpi.problem.exits import locate_exits
from hjbpi.solution import GridSolution


def find_targets(solution: GridSolution) -> list[bool]:
    """For each exit, whether it is a target. An obstacle costs more than V does at most states."""
    problem, values = solution.problem, solution.result.value
    if not problem.exits:
        return []
    which, cost = locate_exits(problem.exits, problem.grid.mesh())
    free = values[(which < 0) & np.isfinite(values)]
    # Without a control nothing can be avoided, and exits are plain boundary data.
    typical = np.median(free) if len(free) and problem.controls else np.finfo(float).max
    return [bool(cost[which == k].min(initial=np.inf) <= typical) for k in range(len(problem.exits))]

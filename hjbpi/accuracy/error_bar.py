"""The error of V in one sentence, for outputs that have no room for a table."""

import math

from hjbpi.accuracy.fields import relative
from hjbpi.accuracy.focus import focus_on
from hjbpi.gridless.solution import AnySolution, GridlessSolution
from hjbpi.solution.wording import percent


def describe_error(solution: AnySolution) -> str:
    if isinstance(solution, GridlessSolution):
        gap = solution.trial["mean_gap"]
        size = f"estimated at {percent(gap)}" if math.isfinite(gap) else "unknown"
        return f"The mean gap to the optimum is {size}."
    focus = focus_on(solution, solution.starts)
    error = focus.summary(relative(solution.error(focus.points), focus.scales))
    subject = "largest error of V at the starts" if focus.has_starts else "typical error of V"
    when = ", at t = 0," if solution.problem.horizon else ""
    size = f"estimated at {percent(error)}" if math.isfinite(error) else "unknown"
    unknown = (
        " On part of the box it is unknown." if math.isfinite(error) and solution.has_unknown_errors else ""
    )
    return f"The {subject}{when} is {size}.{unknown}"

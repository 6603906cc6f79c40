"""The share of its residual that a Newton step's linear solve may leave (Eisenstat and Walker, 1996)."""

import math

from hjbpi.solver.analysis.a_priori import ProblemAnalysis

# It can be large while the policy still changes. Below the second, one more Newton step is cheaper.
LOOSE, TIGHT = 0.3, 0.1
MILD_STIFFNESS, LEAST_WHEN_STIFF = 10, 0.01


def loosest_forcing(analysis: ProblemAnalysis) -> float:
    """Fast states fill the residual, so a rough solve would leave the slow ones untouched."""
    widths = [axis.width for axis in analysis.problem.grid.axes]
    stiffness = analysis.scales.time * float(max(analysis.scales.speeds / widths))
    return max(LOOSE * min(1, MILD_STIFFNESS / stiffness), LEAST_WHEN_STIFF)


def next_forcing(loosest: float, left_by_step: float, left_by_solve: float) -> float:
    """As much as the last step left beyond its linear solve. The two parts add up in squares."""
    unforeseen = math.sqrt(max(left_by_step**2 - left_by_solve**2, 0))
    return min(loosest, max(TIGHT, unforeseen))

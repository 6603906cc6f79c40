"""Where errors are judged, and what they are relative to."""

from dataclasses import dataclass

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.grid import Grid
from hjbpi.solution.accuracy.fields import interpolate, is_outside, relative, scattered_points
from hjbpi.solution.solution import Solution

_TYPICAL_POINTS = 500
_NEARBY = 0.05  # of the box's width
_VANISHING = 1e-4  # of V nearby


@dataclass(frozen=True, eq=False)
class Focus:
    """The starts, of which the worst counts, or else states all over the box, of which the median does."""

    points: Floats
    scales: Floats
    has_starts: bool

    def relative(self, grid: Grid, errors: Floats) -> Floats:
        """At each point, from absolute errors on a grid."""
        return relative(interpolate(grid, errors, self.points), self.scales)

    def overall(self, grid: Grid, errors: Floats) -> float:
        return self.summary(self.relative(grid, errors))

    def summary(self, figures: Floats) -> float:
        """One figure from one for each point."""
        if len(figures) == 0:
            return 0.0
        return float(figures.max() if self.has_starts else np.sort(figures)[len(figures) // 2])


def focus_on(solution: Solution, starts: Floats, box: Grid | None = None) -> Focus:
    """Starts outside the grid do not count. Without any other, the states are those of `box`."""
    problem = solution.problem
    points = starts[~is_outside(problem.grid, starts)]
    if len(points):
        return Focus(points, error_scales(solution, points), has_starts=True)
    points = scattered_points(box or problem.grid, _TYPICAL_POINTS)
    sizes = abs(solution.cost_to_go(points))
    counts = (locate_exits(problem.exits, list(points.T))[0] < 0) & (sizes > 0) & np.isfinite(sizes)
    return Focus(points[counts], sizes[counts], has_starts=False)


def error_scales(solution: Solution, points: Floats) -> Floats:
    """Each point's own |V|. Only at a minimum where V vanishes, such as the equilibrium, it is V nearby."""
    grid, sizes = solution.problem.grid, abs(solution.cost_to_go(points))
    steps = np.diag([max(_NEARBY * axis.width, axis.spacing) for axis in grid.axes])
    around = (points[:, None] + np.concatenate([steps, -steps])).reshape(-1, grid.dimension)
    values = np.where(is_outside(grid, around), np.inf, solution.cost_to_go(around))
    nearby = values.reshape(len(points), 2 * grid.dimension).min(axis=1)
    return np.where(np.isfinite(nearby) & (sizes < _VANISHING * nearby), nearby, sizes)

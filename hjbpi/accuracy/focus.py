"""Where errors are judged, and what they are relative to."""

from dataclasses import dataclass

import numpy as np

from hjbpi.accuracy.closed_loop import has_certain_paths
from hjbpi.accuracy.fields import coordinates_at, difference, relative, scattered_positions
from hjbpi.arrays import Floats
from hjbpi.grid.grid import Grid
from hjbpi.grid.multilinear import interpolate
from hjbpi.problem.exits import locate_exits
from hjbpi.solution.on_grid import GridSolution

LARGE_ERROR = 0.02  # relative: above it a solve warns
_TYPICAL_POINTS, _FOLLOWED_POINTS = 500, 25  # the second, where a path is followed from each
_NEARBY = 0.05  # of the box's width: where V vanishes, errors are relative to the least V this far away
_NEARBY_SHARE = 0.25  # of the nodes
_ROUNDING = 1e-10
_VANISHING = 1e-4  # of V nearby


@dataclass(frozen=True, eq=False)
class Focus:
    """The starts, of which the worst counts, or else states all over the box, of which the median does."""

    points: Floats
    scales: Floats
    has_starts: bool

    def relative(self, grid: Grid, errors: Floats) -> Floats:
        """The relative error at each point, from absolute errors on a grid."""
        return relative(interpolate(grid, errors, self.points), self.scales)

    def overall(self, grid: Grid, errors: Floats) -> float:
        return self.summary(self.relative(grid, errors))

    def change(self, before: Floats, after: Floats) -> float:
        """The `summary` of the relative differences between two values of V at each point."""
        return self.summary(relative(abs(difference(before, after)), self.scales))

    def summary(self, figures: Floats) -> float:
        """The largest of the starts' figures, or the median of the other states'."""
        if len(figures) == 0:
            return 0.0
        return float(figures.max() if self.has_starts else np.sort(figures)[len(figures) // 2])


def focus_on(solution: GridSolution, starts: Floats, box: Grid | None = None) -> Focus:
    """On the starts within the grid. Without any, on states spread over `box`, by default the grid's."""
    problem = solution.problem
    points = starts[~problem.grid.is_outside(starts)]
    if len(points):
        return Focus(points, error_scales(solution, points), has_starts=True)
    box = box or problem.grid
    points = np.stack(coordinates_at(box, scattered_positions(box, _TYPICAL_POINTS)), axis=-1)
    sizes = abs(solution.cost_to_go(points))
    counts = (locate_exits(problem.exits, list(points.T))[0] < 0) & (sizes > 0) & np.isfinite(sizes)
    most = _FOLLOWED_POINTS if has_certain_paths(problem) else None
    return Focus(
        points[counts][:most], np.maximum(sizes, _least_scale(solution))[counts][:most], has_starts=False
    )


def error_scales(solution: GridSolution, points: Floats) -> Floats:
    """What errors are relative to: |V|, or V nearby at a minimum where V vanishes."""
    grid, sizes = solution.problem.grid, abs(solution.cost_to_go(points))
    if solution.problem.is_average:  # a relative value has no natural zero, so its spread serves as well
        values = solution.result.value[np.isfinite(solution.result.value)]
        return np.maximum(
            sizes, max(np.quantile(values, _NEARBY_SHARE) - values.min(), _least_scale(solution))
        )
    besides, is_inside = np.tile(points, (grid.dimension, 2, 1, 1)), []
    for k, axis in enumerate(grid.axes):
        steps = max(_NEARBY * axis.cells, 1) * np.array([[-1], [1]])
        position = axis.position(points[:, k].clip(axis.lower, axis.upper)) + steps
        besides[k, :, :, k] = coordinates_at(Grid((axis,)), [position])[0]
        is_inside.append(axis.periodic | ((position >= 0) & (position <= axis.cells)))
    values = solution.cost_to_go(besides.reshape(-1, grid.dimension)).reshape(besides.shape[:-1])
    nearby = np.where(is_inside, values, np.inf).min(axis=(0, 1))
    scales = np.where(np.isfinite(nearby) & (sizes < _VANISHING * nearby), nearby, sizes)
    small = small_value(solution)  # for a dead zone, where V is zero nearby too
    return np.maximum(np.where(scales <= _ROUNDING * small, small, scales), _least_scale(solution))


def _least_scale(solution: GridSolution) -> float:
    """From `absolute_accuracy`. Or else, where only V's sign matters as in reachability, V's spread."""
    config, values = solution.request or solution.config, solution.result.value
    if config.solver.absolute_accuracy is not None:
        return config.solver.absolute_accuracy / (config.accuracy or LARGE_ERROR)
    values = values.ravel()[:: 1 + values.size // 100_000]
    quantiles = (
        np.quantile(values[np.isfinite(values)], [0.01, 0.25, 0.75, 0.99])
        if np.isfinite(values).any()
        else [0] * 4
    )
    is_level_set = solution.problem.running_cost == 0 and quantiles[0] < 0 < quantiles[3]
    return float(quantiles[2] - quantiles[1]) if is_level_set else 0.0


def small_value(solution: GridSolution) -> float:
    """The lowest decile of |V| where it is not negligible."""
    sizes = abs(solution.result.value.ravel()[:: 1 + solution.problem.grid.size // 100_000])
    sizes = sizes[np.isfinite(sizes)]
    sizes = sizes[sizes > _VANISHING * sizes.mean()] if len(sizes) else sizes
    return float(np.quantile(sizes, 0.1)) if len(sizes) else 0.0

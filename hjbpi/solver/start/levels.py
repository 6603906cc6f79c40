"""Where the iteration starts: from a first guess, or from the solution on a coarser grid."""

import math

import numpy as np
import scipy

from hjbpi.arrays import Floats
from hjbpi.grid.grid import Grid
from hjbpi.runtime.jit import kernel
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.slopes import limited_curvature


def nested_grids(grid: Grid, factor: int = 2) -> list[Grid]:
    """From coarse to fine, ending with the grid itself."""
    fewest = 19 if grid.size < 1_000_000 else 11  # very coarse grids give poor starts, but huge ones need any
    factor = factor if max(grid.shape) >= factor * fewest else 2
    shape = tuple(_coarsened(points, factor) if points >= fewest else points for points in grid.shape)
    if grid.with_shape(shape) == grid or (grid.size <= 10_000 and max(grid.shape) <= 40):
        return [grid]
    return [*nested_grids(grid.with_shape(shape), factor), grid]


def _coarsened(points: int, factor: int) -> int:
    """An odd number stays odd. The middle node is often the equilibrium, and a start without it is poor."""
    return -(-points // factor) | points % 2


def first_guess(equation: DiscreteEquation) -> Floats:
    """The quadratic model, else a cone round the nodes where V is given: its slopes lead towards them."""
    analysis, grid, given = equation.analysis, equation.grid, equation.dirichlet
    if analysis.model is not None and (analysis.is_anchored or not analysis.problem.exits):
        return np.broadcast_to(
            analysis.model.value(analysis.offsets(list(grid.mesh()))), grid.shape
        ).flatten()
    least = given.values.min(initial=np.inf)
    if np.isinf(least) and analysis.reference and not analysis.must_rest:  # V = 0 may leave no minimum
        rate = analysis.discount or 1 / analysis.time
        return np.broadcast_to(analysis.state_cost(grid.mesh()) / rate, grid.shape).flatten()
    if np.isinf(least):
        return np.zeros(grid.size)
    far = np.ones(grid.shape, dtype=bool)
    far.ravel()[given.nodes[given.values <= least + analysis.scales.cost * analysis.time / 2]] = False
    travel_time = scipy.ndimage.distance_transform_edt(far, sampling=grid.spacing / analysis.scales.speeds)
    return least + analysis.scales.cost * travel_time.ravel()


def resample(value: Floats, old: Grid, new: Grid) -> Floats:
    """A flat V on another grid or a wider box, by parabolas with the scheme's own limited curvature.

    The smoother `interpolation.resample` is a worse start: beside a kink Newton's method takes many more
    steps from it, and may end at another solution of the discrete equation.
    """
    if old == new:
        return value.copy()
    for k in reversed(range(new.dimension)):
        source, target = old.axes[k], new.axes[k]
        if source == target:
            continue
        position = np.arange(target.points) * source.cells / target.cells * (target.width / source.width)
        position += (target.lower - source.lower) / source.spacing
        cell = position.astype(int).clip(0, source.cells - 1)
        ends = cell[:, np.newaxis] + (0, 1)
        centers = ends if source.periodic else ends.clip(1, source.points - 2)
        rows = np.concatenate([ends, centers - 1, centers, centers + 1], axis=1) % source.points
        before = value.reshape(math.prod(old.shape[:k]), source.points, -1)
        after = np.empty((len(before), target.points, before.shape[2]))
        _interpolate(before, rows, position - cell, after)
        value = after.ravel()
    return value


@kernel
def _interpolate(before: Floats, rows: np.ndarray, fractions: Floats, after: Floats) -> None:
    for outer in range(len(before)):
        table = before[outer]
        for place, t in enumerate(fractions):
            row, out = rows[place], after[outer, place]
            left, right = table[row[0]], table[row[1]]
            below, middle, above = table[row[2]], table[row[4]], table[row[6]]
            next_below, next_middle, next_above = table[row[3]], table[row[5]], table[row[7]]
            for lane in range(len(out)):
                chord = right[lane] - left[lane]
                near = below[lane] - 2 * middle[lane] + above[lane]
                far = next_below[lane] - 2 * next_middle[lane] + next_above[lane]
                curvature = (limited_curvature(near, far, chord) + limited_curvature(far, near, chord)) / 2
                out[lane] = left[lane] + t * (chord - (1 - t) * curvature / 2)

"""Where the iteration starts: from a first guess, or from the solution on a coarser grid."""

import numpy as np
import scipy

from hjbpi.arrays import Floats
from hjbpi.problem.grid import Grid
from hjbpi.solver.scheme.equation import DiscreteEquation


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

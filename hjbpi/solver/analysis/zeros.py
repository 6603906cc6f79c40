"""Finds the cells of a grid in which a non-negative function vanishes, at a point or on a larger set."""

import itertools
from collections.abc import Callable
from functools import cache

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers
from hjbpi.grid.grid import Grid

Function = Callable[[list[Floats]], Floats]  # of an array for each state; they broadcast

HALVINGS = 15


def zeros_in_cells(
    function: Function, grid: Grid, *, beyond: Floats | None = None
) -> tuple[Integers, Floats]:
    """The nodes that have a zero within half a spacing, and those zeros as [node, state].

    This is implicit filtering (Kelley, 2011), on all candidates at once. A zero needs no threshold: at every
    scale the function is no larger there than its rise nearby. `beyond` is a known zero, whose surroundings
    are searched only if there are other candidates.
    """
    table = np.broadcast_to(_tamed(function, list(grid.mesh())), grid.shape)
    highest = scipy.ndimage.maximum_filter(np.nan_to_num(table, posinf=0), 3, mode=grid.filter_modes)
    nodes = np.flatnonzero(table <= 0.4 * highest)
    points, sizes = np.stack(grid.coordinates(nodes), axis=-1), table.ravel()[nodes]
    if beyond is not None and np.all(abs(points - beyond) < 3 * grid.spacing):
        return nodes[:0], points[:0]
    lower, upper = _surroundings(grid, points, 0.5)
    is_zero = np.ones(len(nodes), dtype=bool)
    for halving in range(1, HALVINGS + 1):
        sought = np.flatnonzero(is_zero & (sizes > 0))
        if len(sought) == 0:
            break
        steps = grid.spacing / 2**halving
        points[sought], sizes[sought], rise = _descend(
            function, points[sought], steps, lower[sought], upper[sought]
        )
        is_zero[sought] = sizes[sought] <= 2 * rise
    nodes, points, sizes = nodes[is_zero], points[is_zero], sizes[is_zero]
    # The rise at a jump does not shrink with the step, and says nothing of the function at its foot.
    moves = _quadratic_fit(grid.dimension)[0][:, np.newaxis] * grid.spacing / 2**HALVINGS
    near, far = (_tamed(function, list(np.moveaxis(points + n * moves, -1, 0))) - sizes for n in (2, 16))
    is_zero = sizes <= 2 * np.where(near < far / 1.5, near, np.zeros((1, len(sizes)))).max(axis=0)
    return nodes[is_zero], points[is_zero]


def least_near(function: Function, grid: Grid, nodes: Integers) -> float:
    """The least value within a cell of those nodes, erring low. This function may have any sign."""
    points = np.stack(grid.coordinates(nodes), axis=-1)
    limits = _surroundings(grid, points, 1.0)
    for halving in range(1, HALVINGS // 2 + 2):
        points, sizes, rise = _descend(function, points, grid.spacing / 2**halving, *limits)
    return float((sizes - rise).min())


def descents(function: Function, count: int, dimension: int) -> Floats:
    """The moves [search, axis], of at most 1 on each axis, that minimise so many functions to rounding."""
    limits: Floats = np.ones((count, dimension))
    moves = 0 * limits
    for halving in range(1, 3 * HALVINGS):
        moves = _descend(function, moves, limits[0] / 2**halving, -limits, limits)[0]
    return moves


def _surroundings(grid: Grid, points: Floats, cells: float) -> tuple[Floats, Floats]:
    lower, upper = points - cells * grid.spacing, points + cells * grid.spacing
    for k, axis in enumerate(grid.axes):
        if not axis.periodic:
            lower[:, k], upper[:, k] = np.clip([lower[:, k], upper[:, k]], axis.lower, axis.upper)
    return lower, upper


def _tamed(function: Function, points: list[Floats]) -> Floats:
    with np.errstate(all="ignore"):
        return np.fmin(function(points), np.inf).clip(min=np.finfo(float).min)  # NaN becomes +∞


@cache
def _quadratic_fit(dimension: int) -> tuple[Floats, Floats]:
    """The moves of a stencil, and the matrix from the rises there to the gradient and the flat Hessian."""
    stencil = np.array(
        [move for move in itertools.product((0, -1, 1), repeat=dimension) if np.dot(move, move) <= 2]
    )
    squares = (stencil[:, :, np.newaxis] * stencil[:, np.newaxis] / 2).reshape(len(stencil), -1)
    return stencil, np.linalg.pinv(np.hstack([stencil, squares]))


def _descend(
    function: Function, points: Floats, steps: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats, Floats]:
    """The best of a stencil and of Newton's step; the function there; and its largest rise on the stencil."""

    def at(moves: Floats) -> tuple[Floats, Floats]:
        tried = points + moves * steps
        return tried, np.broadcast_to(_tamed(function, list(np.moveaxis(tried, -1, 0))), tried.shape[:-1])

    dimension = len(steps)
    stencil, fitting = _quadratic_fit(dimension)
    tried, sizes = at(stencil[:, np.newaxis])
    rises = np.nan_to_num(sizes - sizes[0], posinf=0)
    fit = (fitting @ rises).T
    curvatures, directions = np.linalg.eigh(fit[:, dimension:].reshape(-1, dimension, dimension))
    # A direction along the set of zeros has no curvature but noise, and the second step leaves it alone.
    cutoffs = np.array([1e-10, 0.05])[:, np.newaxis, np.newaxis] * curvatures[:, -1:] + 1e-300
    along = np.einsum("nk,nkj->nj", fit[:, :dimension], directions) / np.where(
        curvatures > cutoffs, curvatures, np.inf
    )
    moves = np.clip(
        -np.einsum("nkj,cnj->cnk", directions, along), (lower - points) / steps, (upper - points) / steps
    )
    newton, newton_sizes = at(moves)

    is_inside = ((lower - 1e-9 * steps <= tried) & (tried <= upper + 1e-9 * steps)).all(axis=-1)
    tried, sizes = (
        np.concatenate([tried, newton]),
        np.concatenate([np.where(is_inside, sizes, np.inf), newton_sizes]),
    )
    best, each = sizes.argmin(axis=0), np.arange(len(points))
    return tried[best, each], sizes[best, each], rises.max(axis=0)

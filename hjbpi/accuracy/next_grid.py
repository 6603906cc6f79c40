"""Chooses the grid to try next: finer on the axes that need it, and wider on the sides that matter."""

import math

import numpy as np

from hjbpi.accuracy.discretisation import needed_refinement
from hjbpi.accuracy.edges import GRID_SHARE, sides_that_matter
from hjbpi.accuracy.errors import Errors
from hjbpi.accuracy.margins import possible_margins
from hjbpi.accuracy.variants import Variants
from hjbpi.grid.grid import Grid

_LEAST_FACTOR, _MOST_FACTOR = 1.25, 2.0
_ROUGHEST = 0.03  # a tolerance
_NESTING = 4  # cells come in multiples of this, so that the coarser grids of the estimate share their nodes


def next_grid(
    variants: Variants,
    errors: Errors,
    target: float,
    limit: int,
    blind_axes: tuple[int, ...],
    may_widen: bool,
) -> Grid:
    """The next grid, of at most `limit` nodes. It is the present one if nothing more would help or fit."""
    problem = errors.solution.problem
    from_grid, from_edge = errors.from_grid, 0.0 if errors.truncation.is_deferred else errors.from_edge
    grid, for_grid, for_edge = problem.grid, GRID_SHARE * target, (1 - GRID_SHARE) * target
    if may_widen and from_edge > max(for_edge, from_grid):  # a smaller change may be the grid's own error
        sides = sides_that_matter(variants, errors.truncation, errors.focus)
        wanted = {side: _rounded_up(grid.axes[side.axis].cells / 2) for side in sides}
        grid = grid.widened(possible_margins(problem, wanted))
    if grid.size > limit:  # a box that is too small does more harm than a coarser grid
        return grid.within(limit) if from_edge > 2 * from_grid else problem.grid
    factors = np.ones(grid.dimension)
    # An edge that seems to matter, and was not moved, may owe that to a coarse grid's smear.
    if from_grid > for_grid or (grid == problem.grid and from_edge > for_edge):
        factors = _refinements(variants, errors, max(from_grid / for_grid, 1.01))
    factors[list(blind_axes)] = _MOST_FACTOR
    return refined_within(grid, factors, limit)


def refined_within(grid: Grid, factors: np.ndarray, limit: int) -> Grid:
    for power in np.linspace(1, 0.1, 10):
        cells = [
            _rounded_up(axis.cells * factor**power) if factor > 1 else axis.cells
            for axis, factor in zip(grid.axes, factors, strict=True)
        ]
        finer = grid.scaled([count / axis.cells for count, axis in zip(cells, grid.axes, strict=True)])
        if finer.size <= limit:
            return finer if power == 1 or finer.size >= _LEAST_FACTOR * grid.size else grid
    return grid


def _refinements(variants: Variants, errors: Errors, excess: float) -> np.ndarray:
    """A factor for each axis, so that all come to the same share of the error."""
    shares = _shares_of_axes(variants, errors)
    order = errors.discretisation.observed_order
    # An axis that is far better than the worst waits, since the worst may be what spoils it.
    wanted = [min(excess * len(shares) * share, 1e6) if share > shares.max() / 5 else 0 for share in shares]
    factors = np.array([needed_refinement(errors.solution, order, each) for each in wanted])
    # If most axes wait, the others can take two steps at once, and still add fewer nodes than all would.
    steps = 2 if 2 * np.count_nonzero(factors > 1) < np.count_nonzero(shares) else 1
    return np.where(factors > 1, factors.clip(_LEAST_FACTOR, _MOST_FACTOR**steps), 1.0)


def _shares_of_axes(variants: Variants, errors: Errors) -> np.ndarray:
    """Each axis's share of the error, from the change in V when it alone is coarsened; equal if unknown."""
    solution, focus = errors.solution, errors.focus
    grid, own = solution.problem.grid, solution.cost_to_go(focus.points)
    # Coarsening changes V by several times its error, so a residual of that error is small enough.
    changes, variants = [], variants.roughly(min(focus.summary(errors.by_grid), _ROUGHEST))
    for k in range(grid.dimension):
        if grid.axes[k].is_discrete:
            changes.append(0.0)
            continue
        other = variants.on(grid.scaled([1 / 2 if j == k else 1 for j in range(grid.dimension)]), solution)
        if other is None or other is solution:
            return np.full(grid.dimension, 1 / grid.dimension)
        changes.append(focus.change(own, other.cost_to_go(focus.points)))
    total = sum(changes)
    return np.array(changes) / total if 0 < total < np.inf else np.full(grid.dimension, 1 / grid.dimension)


def _rounded_up(cells: float) -> int:
    return _NESTING * math.ceil(cells / _NESTING - 1e-9)

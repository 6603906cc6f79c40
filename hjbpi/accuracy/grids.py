"""Finer, coarser and wider grids."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from hjbpi.problem.grid import Grid, Side

_FEWEST_CELLS = 4


def scaled_grid(grid: Grid, factors: float | Sequence[float]) -> Grid:
    """With so many times the cells on each axis. Axes that are very short already are not shortened."""
    each = factors if isinstance(factors, Sequence) else [factors] * grid.dimension
    return grid.with_shape(
        tuple(
            max(math.ceil(axis.cells * factor - 1e-9), min(axis.cells, _FEWEST_CELLS)) + (not axis.periodic)
            for axis, factor in zip(grid.axes, each, strict=True)
        )
    )


def widened_grid(grid: Grid, margins: Mapping[Side, int]) -> Grid:
    """With so many more cells beyond each side. The old nodes stay. An end may be NaN on a graded axis."""
    axes = []
    for k, axis in enumerate(grid.axes):
        below, above = (margins.get(Side(k, direction), 0) for direction in (-1, 1))
        lower = float(axis.coordinate(-below)) if below else axis.lower
        upper = float(axis.coordinate(axis.cells + above)) if above else axis.upper
        axes.append(replace(axis, lower=lower, upper=upper, points=axis.points + below + above))
    return Grid(tuple(axes))

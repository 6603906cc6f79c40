"""Finer, coarser and wider grids."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from hjbpi.problem.grid import Grid

_FEWEST_CELLS = 4


class Side(NamedTuple):
    """An end of an axis."""

    axis: int
    direction: int  # -1 for the lower end, 1 for the upper


def open_sides(grid: Grid) -> list[Side]:
    return [
        Side(k, direction) for k, axis in enumerate(grid.axes) for direction in (-1, 1) if axis.edge == "open"
    ]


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
    """With so many more cells beyond each side. The old nodes stay where they are."""
    axes = []
    for k, axis in enumerate(grid.axes):
        below, above = (margins.get(Side(k, direction), 0) for direction in (-1, 1))
        lower, upper = axis.lower - below * axis.spacing, axis.upper + above * axis.spacing
        axes.append(replace(axis, lower=lower, upper=upper, points=axis.points + below + above))
    return Grid(tuple(axes))

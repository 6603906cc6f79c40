"""One round of the search for `solver.accuracy`, which is also all that its checkpoint holds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hjbpi.accuracy.zooms import zoomed
from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.grid.filling import fill_from_nearest
from hjbpi.grid.grid import Grid
from hjbpi.solver.records import Checkpoint, GridValues


class Round(NamedTuple):
    grid: Grid
    tolerance: float
    start: GridValues | None
    zooms: Floats  # by which the search has graded both grids


def pack_round(present: Round) -> Checkpoint:
    packed = {
        "grid": _pack_grid(present.grid),
        "tolerance": np.array(present.tolerance),
        "zooms": present.zooms,
    }
    if present.start is not None:
        packed |= {"start-grid": _pack_grid(present.start.grid), "start": present.start.values}
    return packed


def unpack_round(checkpoint: Checkpoint, like: Grid) -> Round:
    """Kernels do not check bounds, so the shapes are checked here."""
    try:
        start, zooms = None, np.array(checkpoint["zooms"], dtype=float)
        like = zoomed(like, zooms)
        if "start" in checkpoint:
            grid = _unpack_grid(checkpoint["start-grid"], like)
            values = np.array(checkpoint["start"], dtype=float).reshape(grid.shape)
            start = GridValues(grid, fill_from_nearest(values, ~np.isfinite(values)))
        return Round(_unpack_grid(checkpoint["grid"], like), float(checkpoint["tolerance"]), start, zooms)
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError("The checkpoint does not fit this problem. Solve again without --resume.") from None


def _pack_grid(grid: Grid) -> np.ndarray:
    return np.array([(axis.lower, axis.upper, axis.points) for axis in grid.axes])


def _unpack_grid(rows: np.ndarray, like: Grid) -> Grid:
    axes = tuple(
        replace(axis, lower=lower, upper=upper, points=int(points))
        for axis, (lower, upper, points) in zip(like.axes, rows.tolist(), strict=True)
    )
    if not all(
        (axis.points == len(axis.values) if axis.values else axis.points >= 3) and 0 < axis.width < np.inf
        for axis in axes
    ):
        raise ValueError("not a grid")
    return Grid(axes)

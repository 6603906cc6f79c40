"""Grades an axis towards the stretch where the error arises, by equidistribution (de Boor, 1973)."""

from dataclasses import replace

import numpy as np

from hjbpi.accuracy.focus import small_value
from hjbpi.arrays import Floats
from hjbpi.formulas import terms
from hjbpi.grid.grid import Grid
from hjbpi.problem.grading import VARIABLE
from hjbpi.solution.on_grid import GridSolution

_GAIN = 4  # by which the stretch must be narrower than the axis, or than its last stretch


def no_zooms(grid: Grid) -> Floats:
    """[axis, 2]: the centre and the half width of each axis's stretch, or NaN."""
    return np.full((grid.dimension, 2), np.nan)


def closer_zooms(solution: GridSolution, zooms: Floats) -> Floats | None:
    """To the middle half of V's relative fourth differences. None if those are spread out on each axis."""
    value, closer = np.where(np.isfinite(solution.result.value), solution.result.value, np.nan), zooms.copy()
    size = abs(value) + small_value(solution)
    for k, axis in enumerate(solution.problem.grid.axes):
        is_users = axis.uniform_in is not None and np.isnan(zooms[k, 0])
        if is_users or axis.periodic or axis.is_discrete or axis.points < 9:
            continue
        with np.errstate(all="ignore"):
            fourth = abs(np.diff(value, 4, k)) / size.take(range(2, axis.points - 2), k)
        weights = np.nansum(np.sqrt(np.moveaxis(fourth, k, 0).reshape(axis.points - 4, -1)), axis=1)
        total = np.cumsum([0, *np.pad(weights, 2, "edge")])
        if 0 < total[-1] < np.inf:
            places = np.interp([0.25, 0.5, 0.75], total / total[-1], np.arange(axis.points + 1) - 0.5)
            low, middle, high = axis.coordinate(places.clip(0, axis.cells))
            if _GAIN * (high - low) < np.fmin(axis.width, 2 * zooms[k, 1]):
                digits = 1 - int(np.floor(np.log10(high - low)))
                closer[k] = round(middle, digits), round((high - low) / 2, digits)
    return None if np.array_equal(closer, zooms, equal_nan=True) else closer


def zoomed(grid: Grid, zooms: Floats) -> Grid:
    return Grid(
        tuple(
            axis
            if np.isnan(centre)
            else replace(axis, uniform_in=terms.call("asinh", [(VARIABLE - centre) / width]))
            for axis, (centre, width) in zip(grid.axes, zooms.tolist(), strict=True)
        )
    )


def zoom_settings(grid: Grid, zooms: Floats) -> dict[str, object]:
    """The same, as changes to a config."""
    return {
        f"grid.{axis.name}.uniform_in": f"asinh(({axis.name} - {centre})/{width})".replace("- -", "+ ")
        for axis, (centre, width) in zip(grid.axes, zooms.tolist(), strict=True)
        if not np.isnan(centre)
    }

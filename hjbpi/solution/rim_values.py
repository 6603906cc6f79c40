"""Continues V a little way into the exits, so that it can be interpolated right up to their rims."""

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.grid.filling import fill_from_nearest
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.exits import locate_exits


def continued_into_exits(problem: GridProblem, value: Floats) -> Floats:
    if not problem.exits:
        return value
    in_exit = locate_exits(problem.exits, problem.grid.mesh())[0] >= 0
    if (
        not problem.has_diffusion
    ):  # then V jumps at an obstacle's rim, whose cost must not enter the cells there
        value = np.minimum(value, fill_from_nearest(value, in_exit))
    value, is_known = value.copy(), ~in_exit & np.isfinite(value)
    for _ in range(min(value.ndim, 3)):  # the later rounds reach the corners of the cells on the rim
        is_known |= _extrapolate(value, is_known, in_exit, len(problem.grid.continuous_axes))
    return value


def _extrapolate(value: Floats, is_known: Mask, in_exit: Mask, axes: int) -> Mask:
    """Where V falls into a target, go on along the parabola through three nodes. Returns the new nodes."""
    totals, counts = np.zeros(value.shape), np.zeros(value.shape, np.int8)
    for axis in range(axes):
        for way in (1, -1):
            fields: tuple[np.ndarray, ...] = (value, is_known, in_exit, totals, counts)
            table, known, inside, total, count = (np.moveaxis(each, axis, 0)[::way] for each in fields)
            index = np.nonzero(inside[:-3] & ~known[:-3] & known[1:-2] & known[2:-1] & known[3:])
            own, first, second, third = (table[step:][index] for step in range(4))
            falls = (first < second) & np.isfinite(own)
            # The limits keep a kink or a jump from leading it astray.
            lowest = own - 2 * np.minimum(second - first, abs(third - second))
            total[index] += np.where(falls, np.clip(3 * (first - second) + third, lowest, own), 0)
            count[index] += falls
    is_new = counts > 0
    value[is_new] = totals[is_new] / counts[is_new]
    return is_new

"""What the feedback law needs of V beside its slopes, where the controls scale the noise or a switch."""

import numpy as np
import scipy

from hjbpi.arrays import Floats
from hjbpi.grid.filling import fill_from_nearest
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.minimisers.hamiltonian import choose_minimiser
from hjbpi.problem.minimisers.line_search import FARTHEST
from hjbpi.solver.scheme.equation import DiscreteEquation


def with_curvatures(equation: DiscreteEquation, value: Floats, gradient: Floats) -> Floats:
    """A column more for each controlled pair. Beside an edge, exit or wall, the next node's stands in."""
    grid, pairs = equation.grid, equation.problem.controlled_pairs
    if not pairs:
        return gradient
    table, spacing = value.reshape(grid.shape), grid.spacing
    unusable = np.zeros(grid.shape, dtype=bool)
    for mask in (equation.dirichlet.in_exit, equation.infinite):
        unusable |= False if mask is None else mask
    columns = []
    for k, other in pairs:
        if k == other:
            column = scipy.ndimage.correlate1d(table, [1, -2, 1], k, mode="wrap")
        else:
            column = scipy.ndimage.correlate1d(table, [-0.5, 0, 0.5], k, mode="wrap")
            column = scipy.ndimage.correlate1d(column, [-0.5, 0, 0.5], other, mode="wrap")
        missing = unusable
        for axis in {k, other}:
            mode = "wrap" if grid.axes[axis].periodic else "constant"
            missing = scipy.ndimage.maximum_filter1d(missing, 3, axis, mode=mode, cval=True)
        columns.append(fill_from_nearest(column / (spacing[k] * spacing[other]), missing))
    return np.concatenate([gradient, np.stack(columns, axis=-1)], axis=-1)


def with_switch_differences(equation: DiscreteEquation, value: Floats, table: Floats) -> Floats:
    """A column more for each controlled switch: what the scheme pays for that jump."""
    nodes, columns = np.arange(len(value)).reshape(equation.grid.shape), [table]
    for switch in equation.problem.controlled_switches:
        targets = np.roll(nodes, -switch.shift, switch.axis)
        rise = value[targets] - value[nodes]
        if equation.blocked is not None:
            rise = np.where(
                equation.blocked.ravel()[targets], equation.tolls[nodes] / equation.grid.cell_share, rise
            )
        columns.append(rise[..., np.newaxis])
    return np.concatenate(columns, axis=-1) if columns[1:] else table


def with_a_minimum_everywhere(problem: GridProblem, table: Floats) -> Floats:
    """Where the law's Hamiltonian has no lower bound, though the scheme's has, the nearest node stands in."""
    if problem.general is None or all(each.is_bounded for each in problem.general.ranges):
        return table
    states = np.stack(np.broadcast_arrays(*problem.grid.mesh()), axis=-1)
    inputs = np.concatenate([states, table], axis=-1).reshape(problem.grid.size, -1)
    runs_away = (abs(choose_minimiser(problem).controls(inputs)) >= FARTHEST).any(axis=1)
    return fill_from_nearest(table, np.reshape(runs_away, problem.grid.shape))

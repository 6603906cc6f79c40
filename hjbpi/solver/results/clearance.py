"""Keeps the feedback clear of obstacles, which a path that grazes one would otherwise clip.

It is a barrier condition (Ames et al., 2017) on the law's table. Near an obstacle, ∇V is tilted along the
normal until the drift runs alongside; and less, in proportion to the distance.
"""

from collections.abc import Callable

import numpy as np
import scipy

from hjbpi.arrays import Floats, Mask
from hjbpi.formulas import evaluate
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.allowed_set import depth_in
from hjbpi.problem.minimisers.hamiltonian import choose_minimiser
from hjbpi.solver.analysis.scales import typical
from hjbpi.solver.scheme.equation import DiscreteEquation

# In cells. Interpolation overstates the distance from a corner, and a doomed set is known only to a cell.
CLEARANCE, DOOMED_CLEARANCE = 0.5, 1.5
_REACH = 4.0


def keep_clear(equation: DiscreteEquation, given: GridProblem, table: Floats) -> None:
    """`table` is in the coordinates of the `given` problem, and its first columns are the slopes."""
    grid, axes = given.grid, list(given.controlled_axes)
    if equation.blocked is None or not axes:
        return
    distance = _distance_from_barriers(equation)
    near = np.nonzero(abs(distance) < _REACH)
    rises = [grid.shifted(distance, k, 1) - grid.shifted(distance, k, -1) for k in range(grid.dimension)]
    normal = np.array([each[near] for each in rises])
    normal[len(grid.continuous_axes) :] = 0  # modes are not near each other
    normal /= np.maximum(np.linalg.norm(normal[axes], axis=0), 1e-9)
    cells = np.array([np.gradient(axis.nodes)[index] for axis, index in zip(grid.axes, near, strict=True)])
    rows = table[near]
    slopes = rows.T[: len(axes)]
    size = np.linalg.norm(slopes * cells[axes], axis=0)
    size = np.maximum(size, (typical(size) or 1.0) / 2)  # lest a state at rest on the rim see no barrier

    def tilted(tilt: Floats) -> Floats:
        return np.column_stack([*(slopes - tilt * size * normal[axes] / cells[axes]), rows[:, len(axes) :]])

    tilt = (slopes * cells[axes] * normal[axes]).sum(axis=0) / size  # so that V does not fall inwards
    if equation.time is None:  # a march's own penalties have allowed for the drift
        states = [axis.nodes[index] for axis, index in zip(grid.axes, near, strict=True)]
        tilt = _alongside(given, states, normal, cells, tilted, tilt)
    table[near] = tilted(np.maximum(tilt - distance[near], 0))


def _alongside(
    problem: GridProblem,
    states: list[Floats],
    normal: Floats,
    cells: Floats,
    tilted: Callable[[Floats], Floats],
    level: Floats,
) -> Floats:
    """The tilt at which the law's drift runs along the rim, by bisection; or `level` if none does."""
    minimiser, tilt = choose_minimiser(problem), level

    def leaves(tilt: Floats) -> Mask:
        controls = list(minimiser.controls(np.column_stack([*states, tilted(tilt)])).T)
        drift = (evaluate(rate, states, controls) for rate in problem.dynamics)
        return np.asarray(sum(n * b / h for n, b, h in zip(normal, drift, cells, strict=True)) >= 0)

    for step in 2.0 ** np.arange(1, -6, -1):
        tilt = tilt + np.where(leaves(tilt), -step, step)
    return np.where(leaves(level + 4) & ~leaves(level - 4), tilt, level)


def _distance_from_barriers(equation: DiscreteEquation) -> Floats:
    """In cells, less the clearance: from obstacles by their formulas, and from the other blocked nodes."""
    assert equation.blocked is not None
    grid, doomed = equation.grid, equation.blocked.copy()
    mesh, distance = grid.mesh(equation.time), np.full(grid.shape, _REACH + 1)
    for region in equation.problem.exits:
        inside = np.broadcast_to(evaluate(region.where, mesh) != 0, grid.shape)
        if (inside & equation.blocked).any():
            depth = depth_in(region.where, grid.spacing.tolist())
            distance, doomed = np.fmin(distance, -evaluate(depth, mesh) - CLEARANCE), doomed & ~inside
    if doomed.any():
        outside, within = (scipy.ndimage.distance_transform_edt(side) for side in (~doomed, doomed))
        distance = np.minimum(distance, outside - np.maximum(within - 1, 0) - DOOMED_CLEARANCE)
    return distance

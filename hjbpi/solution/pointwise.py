"""Chooses controls one point at a time, where they are coupled or the grid has walls.

A wall is a `constrain` edge. At or beyond it, the law picks the best control whose drift does not point out.
"""

import math

from hjbpi.arrays import Floats
from hjbpi.problem.projection import minimise_freely, minimise_quadratic, objective
from hjbpi.runtime.jit import inline_kernel, kernel
from hjbpi.solution.lattice import read_ruler
from hjbpi.solution.law import BEST, LINEAR, LINEAR_TERMS, TRIAL, UNDEFINED, WALL_ROWS, Law, LawWorkspace

DRIFT_ROUNDING = 1e-12  # a drift this small beside its terms is zero


@kernel
def choose_pointwise(
    law: Law,
    states: Floats,
    drift: Floats,
    input_matrix: Floats,
    start: int,
    lanes: int,
    controls: Floats,
    work: LawWorkspace,
) -> None:
    """Write the controls of one block, from its linear terms."""
    linear, best = work.vectors[LINEAR], work.vectors[BEST]
    for lane in range(lanes):
        for j in range(len(controls)):
            linear[j] = work.lanes[LINEAR_TERMS + j, lane]
        minimise_freely(law.control_set, linear, best, work.projection)
        if len(law.wall_axes):
            _keep_inside(law, states, drift, input_matrix, start + lane, work)
        for j in range(len(controls)):
            controls[j, start + lane] = best[j] + work.lanes[UNDEFINED, lane]


@inline_kernel
def _keep_inside(
    law: Law, states: Floats, drift: Floats, input_matrix: Floats, point: int, work: LawWorkspace
) -> None:
    """Improve the BEST control, which is the minimiser over all of U on entry.

    The best admissible control has zero drift across some of the walls that the point touches, so try each
    choice of them. Where no control is admissible, the one that crosses the fewest walls wins.
    """
    linear, best, trial = work.vectors[LINEAR], work.vectors[BEST], work.vectors[TRIAL]
    rows, values = work.vectors[WALL_ROWS:], work.wall_drifts
    walls = _list_walls(law, states, drift, input_matrix, point, rows, values)
    fewest, least = _crossings(rows, values, walls, best), objective(law.control_set, linear, best)
    for choice in range(1, 1 << walls if fewest else 0):
        held = walls
        for wall in range(walls):
            if choice >> wall & 1:
                for j in range(len(best)):
                    rows[held, j] = rows[wall, j]
                values[held] = values[wall]
                held += 1
        if minimise_quadratic(
            law.control_set, linear, rows[walls:], values[walls:], held - walls, trial, work.projection
        ):
            crossings, cost = (
                _crossings(rows, values, walls, trial),
                objective(law.control_set, linear, trial),
            )
            if crossings < fewest or (crossings == fewest and cost < least):
                fewest, least = crossings, cost
                for j in range(len(best)):
                    best[j] = trial[j]


@inline_kernel
def _list_walls(
    law: Law, states: Floats, drift: Floats, input_matrix: Floats, point: int, rows: Floats, values: Floats
) -> int:
    """Write each wall that the point touches as row·u ≤ value. Returns their number."""
    walls = 0
    for axis in law.wall_axes:
        ruler, coordinate = read_ruler(law.lattice, axis), states[axis, point]
        if coordinate <= ruler.lower or coordinate >= ruler.upper:
            outward = -1.0 if coordinate <= ruler.lower else 1.0
            values[walls] = -outward * drift[axis, point if drift.shape[1] > 1 else 0]
            magnitude = abs(values[walls])
            for j in range(rows.shape[1]):
                rows[walls, j] = outward * input_matrix[axis, j, point if input_matrix.shape[2] > 1 else 0]
                magnitude += abs(rows[walls, j])
            walls += math.isfinite(magnitude)
    return walls


@inline_kernel
def _crossings(rows: Floats, values: Floats, walls: int, control: Floats) -> int:
    count = 0
    for wall in range(walls):
        outward, gain, reach = -values[wall], 0.0, 0.0
        for j in range(len(control)):
            outward += rows[wall, j] * control[j]
            gain += abs(rows[wall, j])
            reach += abs(control[j])
        count += outward > DRIFT_ROUNDING * gain * reach
    return count

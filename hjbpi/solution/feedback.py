"""The feedback law on blocks of points: u minimises uᵀRu + (gᵀp + q)·u over U, with p ≈ ∇V multilinear.

Arrays are contiguous and have the points on their last axis. For f, g and q that axis may have length one.
"""

import math

import numba
import numpy as np

from hjbpi.arrays import Floats
from hjbpi.problem.model import Problem
from hjbpi.problem.projection import INTERVALS, interval_of, minimise_on_interval, pack_controls
from hjbpi.runtime.jit import kernel
from hjbpi.runtime.late_binding import address_of, call_address
from hjbpi.solution.corners import gather, list_corners
from hjbpi.solution.lattice import make_lattice, nearest_coordinate, read_ruler
from hjbpi.solution.law import LANES, LINEAR_TERMS, SLOPE, UNDEFINED, Law, LawWorkspace, make_law_workspace
from hjbpi.solution.pointwise import choose_pointwise

__all__ = ["Law", "LawWorkspace", "apply_law", "make_law_workspace", "move_into_box", "pack_law"]


def pack_law(problem: Problem, gradient: Floats) -> Law:
    walls = [k for k in problem.controlled_axes if problem.grid.axes[k].edge == "constrain"]
    law = Law(
        control_set=pack_controls(problem.control_weight, problem.control_set, equalities=bool(walls)),
        lattice=make_lattice(problem.grid),
        gradient=np.require(gradient, float, ["C", "W"]).reshape(-1),
        controlled_axes=np.array(problem.controlled_axes, dtype=np.int64),
        wall_axes=np.array(walls, dtype=np.int64),
        pointwise=0,
    )
    if law.control_set.kind == INTERVALS and not walls:
        return law
    rows = np.empty((1, 1))
    examples = (law, rows, rows, np.empty((1, 1, 1)), 0, 0, rows, make_law_workspace(law))
    return law._replace(pointwise=address_of(choose_pointwise, map(numba.typeof, examples)))


@kernel
def move_into_box(law: Law, states: Floats, count: int, nearest: Floats) -> None:
    """Write the points at which f, g and q are to be evaluated."""
    for axis in range(len(law.lattice)):
        ruler = read_ruler(law.lattice, axis)
        for point in range(count):
            nearest[axis, point] = nearest_coordinate(ruler, states[axis, point])


@kernel
def apply_law(
    law: Law,
    states: Floats,
    drift: Floats,
    input_matrix: Floats,
    linear_cost: Floats,
    count: int,
    controls: Floats,
    work: LawWorkspace,
) -> None:
    """Write the controls of the first `count` states. The drift is read only if the law has walls."""
    rows, columns = work.lanes, len(law.controlled_axes)
    for start in range(0, count, LANES):
        lanes = min(LANES, count - start)
        corners = list_corners(law.lattice, columns, states, start, lanes, work.entries, work.weights, rows)
        for lane in range(lanes):
            rows[SLOPE, lane] = 1.0
        for j in range(len(controls)):
            for lane in range(lanes):
                rows[LINEAR_TERMS + j, lane] = 0.0
            _add_term(rows, j, linear_cost[j], start, lanes)
        for column in range(columns):
            gather(law.gradient, column, work.entries, work.weights, corners, lanes, rows[SLOPE])
            for j in range(len(controls)):
                _add_term(rows, j, input_matrix[law.controlled_axes[column], j], start, lanes)
        if law.pointwise:
            call_address(law.pointwise, (law, states, drift, input_matrix, start, lanes, controls, work))
        else:
            for j in range(len(controls)):
                interval, chosen = interval_of(law.control_set, j), controls[j, start:]
                for lane in range(lanes):
                    chosen[lane] = (
                        minimise_on_interval(interval, rows[LINEAR_TERMS + j, lane]) + rows[UNDEFINED, lane]
                    )


@kernel
def _add_term(rows: Floats, control: int, coefficient: Floats, start: int, lanes: int) -> None:
    """Add the coefficient times the SLOPE row to one control's linear term.

    A coefficient counts as zero where it is undefined, as sin(x)/x is at 0, so that u stays in U.
    """
    total, slope = rows[LINEAR_TERMS + control], rows[SLOPE]
    if len(coefficient) > 1:
        values = coefficient[start:]
        for lane in range(lanes):
            total[lane] += (values[lane] if abs(values[lane]) < math.inf else 0.0) * slope[lane]
    elif 0.0 < abs(coefficient[0]) < math.inf:
        constant = coefficient[0]
        for lane in range(lanes):
            total[lane] += constant * slope[lane]

"""The feedback law on blocks of points: u minimises uᵀRu + (gᵀp + q)·u over U, with p ≈ ∇V multilinear.

Arrays are contiguous and have the points on their last axis. For f, g and q that axis may have length one.
"""

import math

from hjbpi.arrays import Floats
from hjbpi.jit import inline_kernel, kernel
from hjbpi.problem.projection import INTERVALS, interval_of, minimise_freely, minimise_on_interval
from hjbpi.solution.corners import gather, list_corners
from hjbpi.solution.lattice import nearest_coordinate, read_ruler
from hjbpi.solution.law import (
    BEST,
    LANES,
    LINEAR,
    LINEAR_TERMS,
    SLOPE,
    UNDEFINED,
    Law,
    LawWorkspace,
    make_law_workspace,
)
from hjbpi.solution.walls import keep_inside

__all__ = ["Law", "LawWorkspace", "apply_law", "make_law_workspace", "move_into_box"]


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
    size, linear, best = len(controls), work.vectors[LINEAR], work.vectors[BEST]
    terms, undefined = work.lanes[LINEAR_TERMS:], work.lanes[UNDEFINED]
    for start in range(0, count, LANES):
        lanes = min(LANES, count - start)
        _linear_terms(law, states, input_matrix, linear_cost, start, lanes, work)
        if law.control_set.kind == INTERVALS and len(law.wall_axes) == 0:
            for j in range(size):
                interval, term, chosen = interval_of(law.control_set, j), terms[j], controls[j, start:]
                for lane in range(lanes):
                    chosen[lane] = minimise_on_interval(interval, term[lane]) + undefined[lane]
        else:
            for lane in range(lanes):
                for j in range(size):
                    linear[j] = terms[j, lane]
                minimise_freely(law.control_set, linear, best, work.projection)
                if len(law.wall_axes):
                    keep_inside(law, states, drift, input_matrix, start + lane, work)
                for j in range(size):
                    controls[j, start + lane] = best[j] + undefined[lane]


@inline_kernel
def _linear_terms(
    law: Law,
    states: Floats,
    input_matrix: Floats,
    linear_cost: Floats,
    start: int,
    lanes: int,
    work: LawWorkspace,
) -> None:
    """gᵀp + q for one block."""
    terms, slope, columns = work.lanes[LINEAR_TERMS:], work.lanes[SLOPE, :lanes], len(law.controlled_axes)
    corners = list_corners(law.lattice, columns, states, start, lanes, work.entries, work.weights, work.lanes)
    for j in range(len(terms)):
        for lane in range(lanes):
            terms[j, lane], slope[lane] = 0.0, 1.0
        _add_product(terms[j], linear_cost[j], start, slope)
    for column in range(columns):
        gather(law.gradient[column:], work.entries[:corners], work.weights, slope)
        for j in range(len(terms)):
            _add_product(terms[j], input_matrix[law.controlled_axes[column], j], start, slope)


@kernel
def _add_product(total: Floats, coefficient: Floats, start: int, factor: Floats) -> None:
    """A coefficient counts as zero where it is undefined, as sin(x)/x is at 0, so that u stays in U."""
    if len(coefficient) > 1:
        values = coefficient[start:]
        for lane in range(len(factor)):
            total[lane] += values[lane] * factor[lane] if abs(values[lane]) < math.inf else 0.0
    elif 0.0 < abs(coefficient[0]) < math.inf:
        constant = coefficient[0]
        for lane in range(len(factor)):
            total[lane] += constant * factor[lane]

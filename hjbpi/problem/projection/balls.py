"""The minimiser in a ball: a trust-region problem (Moré and Sorensen, 1983), in R's principal axes."""

import math

from hjbpi.problem.projection.faces import EPSILON, ROUNDING, assemble_control, largest_magnitude, row_dot
from hjbpi.problem.projection.records import Task
from hjbpi.runtime.jit import inline_kernel


@inline_kernel
def restrict_to_ball(task: Task, fixed: int) -> bool:
    """Move the face's minimiser to the best point of the face in the ball. False if there is none."""
    size, offset = task.size, task.change
    room = task.radius * task.radius
    for i in range(size):
        offset[i] = task.coordinates[i] - row_dot(task.basis, i, task.center, size)
        if i < fixed:
            room -= offset[i] * offset[i]
    if room < -ROUNDING * task.radius * (task.radius + largest_magnitude(task.center, size)):
        return False
    multiplier = _find_multiplier(task, fixed, math.sqrt(room)) if room > 0.0 else math.inf
    if multiplier > 0.0:
        for i in range(fixed, size):
            curvature = task.hessian[i * size + i]
            shrunk = offset[i] * curvature / (curvature + multiplier)
            task.coordinates[i] = row_dot(task.basis, i, task.center, size) + shrunk
        assemble_control(task, size)
    return True


@inline_kernel
def _find_multiplier(task: Task, fixed: int, radius: float) -> float:
    """The least μ ≥ 0 that brings the free offsets, each times curvature / (curvature + μ), into the radius.

    One over their length is concave in μ, so Newton's method rises to the root from a lower bound.
    """
    size, offset, multiplier = task.size, task.change, 0.0
    for i in range(fixed, size):
        bound = task.hessian[i * size + i] * (abs(offset[i]) / radius - 1.0)
        multiplier = bound if bound > multiplier else multiplier
    for _ in range(100):
        length_squared, slope = 0.0, 0.0
        for i in range(fixed, size):
            inverse = 1.0 / (task.hessian[i * size + i] + multiplier)
            shrunk = offset[i] * task.hessian[i * size + i] * inverse
            length_squared += shrunk * shrunk
            slope += shrunk * shrunk * inverse
        excess = math.sqrt(length_squared) / radius - 1.0
        if not excess > 4.0 * EPSILON:
            break
        multiplier += excess * length_squared / slope
    return multiplier


@inline_kernel
def round_into_ball(task: Task) -> None:
    """Leave a few rounding errors of room, so that the control is inside however its length is summed."""
    size, control, center = task.size, task.control, task.center
    length_squared = 0.0
    for j in range(size):
        length_squared += (control[j] - center[j]) * (control[j] - center[j])
    limit = task.radius - (size + 2) * EPSILON * (task.radius + largest_magnitude(center, size))
    if limit <= 0.0 or length_squared > limit * limit:
        factor = limit / math.sqrt(length_squared) if limit > 0.0 else 0.0
        for j in range(size):
            control[j] = center[j] + factor * (control[j] - center[j])

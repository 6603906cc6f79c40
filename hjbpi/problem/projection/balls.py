"""The minimiser in a ball: a trust-region problem (Moré and Sorensen, 1983), in R's principal axes."""

import math

from hjbpi.arrays import Floats
from hjbpi.jit import inline_kernel
from hjbpi.problem.projection.faces import ROUNDING, assemble_control, largest_magnitude, row_dot
from hjbpi.problem.projection.records import PackedControls, Workspace

EPSILON = 2.0**-52


@inline_kernel
def restrict_to_ball(packed: PackedControls, fixed: int, control: Floats, work: Workspace) -> bool:
    """Move the face's minimiser to the best point of the face in the ball. False if there is none."""
    size, offset = len(control), work.gradient
    room = packed.radius**2
    for i in range(size):
        offset[i] = work.coordinates[i] - row_dot(work.basis, i, packed.center)
        if i < fixed:
            room -= offset[i] ** 2
    if room < -ROUNDING * packed.radius * (packed.radius + largest_magnitude(packed.center)):
        return False
    multiplier = _find_multiplier(offset, work.hessian, fixed, math.sqrt(room)) if room > 0.0 else math.inf
    if multiplier > 0.0:
        for i in range(fixed, size):
            shrunk = offset[i] * work.hessian[i, i] / (work.hessian[i, i] + multiplier)
            work.coordinates[i] = row_dot(work.basis, i, packed.center) + shrunk
        assemble_control(size, control, work)
    return True


@inline_kernel
def _find_multiplier(offset: Floats, hessian: Floats, fixed: int, radius: float) -> float:
    """The least μ ≥ 0 that brings the free offsets, each times curvature / (curvature + μ), into the radius.

    One over their length is concave in μ, so Newton's method rises to the root from this lower bound.
    """
    multiplier = 0.0
    for i in range(fixed, len(offset)):
        multiplier = max(multiplier, hessian[i, i] * (abs(offset[i]) / radius - 1.0))
    for _ in range(100):
        length_squared, slope = 0.0, 0.0
        for i in range(fixed, len(offset)):
            inverse = 1.0 / (hessian[i, i] + multiplier)
            part = (offset[i] * hessian[i, i] * inverse) ** 2
            length_squared += part
            slope += part * inverse
        excess = math.sqrt(length_squared) / radius - 1.0
        if not excess > 4.0 * EPSILON:
            break
        multiplier += excess * length_squared / slope
    return multiplier


@inline_kernel
def round_into_ball(packed: PackedControls, control: Floats) -> None:
    """Leave a few rounding errors of room, so that the control is inside however its length is summed."""
    size, length_squared = len(control), 0.0
    for j in range(size):
        length_squared += (control[j] - packed.center[j]) ** 2
    limit = max(
        packed.radius - (size + 2) * EPSILON * (packed.radius + largest_magnitude(packed.center)), 0.0
    )
    if length_squared > limit**2:
        factor = limit / math.sqrt(length_squared)
        for j in range(size):
            control[j] = packed.center[j] + factor * (control[j] - packed.center[j])

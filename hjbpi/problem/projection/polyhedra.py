"""The minimiser in a box or polytope, by the dual active-set method of Goldfarb and Idnani (1983).

Each face is solved afresh rather than updated, so a start far outside U costs no accuracy. The first
`given` equalities of a face are the caller's; the others are inequalities of U that are held active.
"""

import math

from hjbpi.arrays import Floats
from hjbpi.jit import inline_kernel
from hjbpi.problem.projection.balls import EPSILON
from hjbpi.problem.projection.faces import (
    DEPENDENCE,
    ROUNDING,
    fix_direction,
    largest_magnitude,
    minimise_on_face,
    row_dot,
)
from hjbpi.problem.projection.records import PackedControls, Workspace


@inline_kernel
def restrict_to_polyhedron(
    packed: PackedControls, linear: Floats, ridge: float, given: int, control: Floats, work: Workspace
) -> bool:
    """Move the face's minimiser to the best point of the face in U. False if there is none."""
    fixed, entering = given, -1
    # Only rounding could make the method cycle, and then among points that are equally good.
    for _ in range(20 * (len(packed.offsets) + len(control))):
        if entering < 0:
            entering = _most_violated(packed, control)
            if entering < 0 or given == len(control):
                return entering < 0
            work.active[fixed], work.multipliers[fixed] = entering, 0.0
        independent = _activate(packed, fixed, work)
        if independent:
            minimise_on_face(packed, linear, ridge, fixed + 1, control, work)
            _aim_at_face(packed, linear, ridge, given, fixed + 1, control, work)
        else:
            _aim_at_exchange(given, fixed, work)
        leaving = _step_multipliers(given, fixed, 1.0 if independent else math.inf, work)
        if leaving >= 0:
            for i in range(leaving, fixed):
                work.active[i], work.multipliers[i] = work.active[i + 1], work.multipliers[i + 1]
            fixed -= 1
            for i in range(leaving, fixed):
                _activate(packed, i, work)
        elif independent:
            fixed, entering = fixed + 1, -1
        else:
            return False
    return True


@inline_kernel
def _most_violated(packed: PackedControls, control: Floats) -> int:
    worst, largest = -1, ROUNDING * largest_magnitude(control)
    for row in range(len(packed.offsets)):
        excess = row_dot(packed.normals, row, control) - packed.offsets[row]
        if excess > largest:
            worst, largest = row, excess
    return worst


@inline_kernel
def _activate(packed: PackedControls, position: int, work: Workspace) -> bool:
    row = work.active[position]
    return fix_direction(
        packed.normals, row, packed.offsets[row], position, work.basis, work.triangle, work.coordinates
    )


@inline_kernel
def _aim_at_face(
    packed: PackedControls,
    linear: Floats,
    ridge: float,
    given: int,
    fixed: int,
    control: Floats,
    work: Workspace,
) -> None:
    """The change that takes the multipliers to those of the face's minimiser."""
    for j in range(len(control)):
        work.gradient[j] = linear[j] + 2.0 * (row_dot(packed.weight, j, control) + ridge * control[j])
    for i in range(given, fixed):
        work.change[i] = -row_dot(work.basis, i, work.gradient)
    _substitute_back(given, fixed, work)
    for i in range(given, fixed):
        work.change[i] -= work.multipliers[i]


@inline_kernel
def _aim_at_exchange(given: int, fixed: int, work: Workspace) -> None:
    """The change that shifts force from the active rows to an entering row that depends on them."""
    for i in range(given, fixed):
        work.change[i] = -work.triangle[fixed, i]
    _substitute_back(given, fixed, work)
    for i in range(given, fixed):
        if abs(work.change[i]) < DEPENDENCE:
            work.change[i] = 0.0
    work.change[fixed] = 1.0


@inline_kernel
def _substitute_back(given: int, fixed: int, work: Workspace) -> None:
    """Rewrite `change` from the face's basis to its rows."""
    for i in range(fixed - 1, given - 1, -1):
        work.change[i] /= work.triangle[i, i]
        for j in range(given, i):
            work.change[j] -= work.change[i] * work.triangle[i, j]


@inline_kernel
def _step_multipliers(given: int, fixed: int, step: float, work: Workspace) -> int:
    """Follow `change` for this step, or until a multiplier reaches zero. Returns its position, or -1."""
    leaving = -1
    for i in range(given, fixed):
        if work.change[i] < 0.0 and work.multipliers[i] < -step * work.change[i]:
            leaving, step = i, -work.multipliers[i] / work.change[i]
    for i in range(given, fixed + 1):
        work.multipliers[i] = max(work.multipliers[i] + step * work.change[i], 0.0)
    return leaving


@inline_kernel
def round_into_box(packed: PackedControls, control: Floats) -> None:
    """A control within rounding of a bound takes that bound exactly."""
    noise = 8.0 * EPSILON * largest_magnitude(control)
    for j in range(len(control)):
        if control[j] <= packed.lower[j] + noise:
            control[j] = packed.lower[j]
        elif control[j] >= packed.upper[j] - noise:
            control[j] = packed.upper[j]


@inline_kernel
def round_into_polytope(packed: PackedControls, control: Floats) -> None:
    """Step towards the centre until each inequality holds however it is scaled and summed.

    Inequalities that hold with equality throughout a flat polytope leave no room, and keep their rounding.
    """
    size, step = len(control), 0.0
    for row in range(len(packed.offsets)):
        excess, magnitude = -packed.offsets[row], abs(packed.offsets[row])
        for j in range(size):
            excess += packed.normals[row, j] * control[j]
            magnitude += abs(packed.normals[row, j] * control[j])
        margin = (size + 2) * EPSILON * magnitude
        if excess + margin > 0.0:
            depth = packed.offsets[row] - row_dot(packed.normals, row, packed.center)
            if depth > 1e-9 * (magnitude + largest_magnitude(packed.center)):
                step = max(step, (excess + margin + EPSILON * abs(excess)) / depth)
    for j in range(size):
        control[j] += min(step, 1.0) * (packed.center[j] - control[j])

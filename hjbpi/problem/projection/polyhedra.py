"""The minimiser in a box or polytope, by the dual active-set method of Goldfarb and Idnani (1983).

Each face is solved afresh rather than updated, so a start far outside U costs no accuracy. The first
`given` equalities of a face are the caller's; the others are sides of U that are held active.
"""

import math

from hjbpi.problem.projection.faces import (
    DEPENDENCE,
    EPSILON,
    ROUNDING,
    fix_direction,
    largest_magnitude,
    minimise_on_face,
    row_dot,
)
from hjbpi.problem.projection.records import Task
from hjbpi.runtime.intrinsics import pointer_to
from hjbpi.runtime.jit import inline_kernel


@inline_kernel
def restrict_to_polyhedron(task: Task, given: int, ridge: float) -> bool:
    """Move the face's minimiser to the best point of the face in U. False if there is none."""
    fixed, in_basis, settled = given, given, True
    # Only rounding could make the method cycle, and then among points that are equally good.
    for _ in range(20 * (task.sides + task.size)):
        if settled:
            entering = _most_violated(task)
            if entering < 0 or given == task.size:
                return entering < 0
            task.active[fixed], task.multipliers[fixed] = entering, 0.0
        for i in range(in_basis, fixed + 1):
            side = int(task.active[i])
            settled = fix_direction(task, i, pointer_to(task.normals, side * task.size), task.offsets[side])
        if settled:
            minimise_on_face(task, fixed + 1, ridge)
        leaving = _shift_multipliers(task, given, fixed, ridge, settled)
        if leaving >= 0:
            for i in range(leaving, fixed):
                task.active[i], task.multipliers[i] = task.active[i + 1], task.multipliers[i + 1]
            fixed, in_basis, settled = fixed - 1, leaving, False
        elif settled:
            fixed = in_basis = fixed + 1
        else:
            return False
    return True


@inline_kernel
def _most_violated(task: Task) -> int:
    worst, largest = -1, ROUNDING * largest_magnitude(task.control, task.size)
    for side in range(task.sides):
        excess = row_dot(task.normals, side, task.control, task.size) - task.offsets[side]
        if excess > largest:
            worst, largest = side, excess
    return worst


@inline_kernel
def _shift_multipliers(task: Task, given: int, fixed: int, ridge: float, independent: bool) -> int:
    """Raise the entering side's multiplier. Returns the position of one that falls to zero first, or -1.

    They move to those of the new face's minimiser or, if that side depends on the others, without end.
    """
    size, change, multipliers = task.size, task.change, task.multipliers
    if independent:
        for j in range(size):
            pull = row_dot(task.weight, j, task.control, size) + ridge * task.control[j]
            task.gradient[j] = task.linear[j] + 2.0 * pull
    last = fixed if independent else fixed - 1
    change[fixed] = 1.0
    for i in range(last, given - 1, -1):
        force = row_dot(task.basis, i, task.gradient, size) if independent else 0.0
        for j in range(i + 1, fixed + 1):
            force += change[j] * task.triangle[j * size + i]
        change[i] = -force / task.triangle[i * size + i]
    leaving, step = -1, 1.0 if independent else math.inf
    for i in range(given, fixed + 1):
        if independent:
            change[i] -= multipliers[i]
        falls = change[i] < (0.0 if independent else -DEPENDENCE)
        if falls and i < fixed and multipliers[i] < -step * change[i]:
            leaving, step = i, -multipliers[i] / change[i]
    for i in range(given, fixed + 1):
        moved = multipliers[i] + step * change[i]
        multipliers[i] = moved if moved > 0.0 else 0.0
    return leaving


@inline_kernel
def round_into_box(task: Task) -> None:
    """A control within rounding of a bound takes that bound exactly."""
    noise = 8.0 * EPSILON * largest_magnitude(task.control, task.size)
    for j in range(task.size):
        if task.control[j] <= task.lower[j] + noise:
            task.control[j] = task.lower[j]
        elif task.control[j] >= task.upper[j] - noise:
            task.control[j] = task.upper[j]


@inline_kernel
def round_into_polytope(task: Task) -> None:
    """Step towards the centre until each inequality holds however it is scaled and summed.

    Inequalities that hold with equality throughout a flat polytope leave no room, and keep their rounding.
    """
    size, step = task.size, 0.0
    for side in range(task.sides):
        excess, magnitude = -task.offsets[side], abs(task.offsets[side])
        for j in range(size):
            excess += task.normals[side * size + j] * task.control[j]
            magnitude += abs(task.normals[side * size + j] * task.control[j])
        excess += (size + 2) * EPSILON * magnitude
        if excess > 0.0:
            depth = task.offsets[side] - row_dot(task.normals, side, task.center, size)
            if depth > 1e-9 * (magnitude + largest_magnitude(task.center, size)) and excess > step * depth:
                step = excess / depth if excess < depth else 1.0
    for j in range(size):
        task.control[j] += step * (task.center[j] - task.control[j])

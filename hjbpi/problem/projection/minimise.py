"""The kernels that minimise uᵀRu + linear·u over any control set."""

from numba import types

from hjbpi.arrays import Floats
from hjbpi.problem.projection.balls import restrict_to_ball, round_into_ball
from hjbpi.problem.projection.faces import fix_direction, is_implied, minimise_on_face, tie_break_weight
from hjbpi.problem.projection.polyhedra import restrict_to_polyhedron, round_into_box, round_into_polytope
from hjbpi.problem.projection.records import (
    BALL,
    INTERVALS,
    LOWER,
    POLYTOPE,
    UPPER,
    WEIGHT,
    PackedControls,
    Task,
    Workspace,
    make_task,
)
from hjbpi.runtime.intrinsics import Pointer, call_address, pointer_to
from hjbpi.runtime.jit import address_of, inline_kernel, kernel


def routine_address() -> int:
    return address_of(_routine, [0] * 4 + [0.0] * 2 + [types.CPointer(types.float64)] * 6)


@inline_kernel
def _routine(
    kind: int,
    size: int,
    sides: int,
    equality_count: int,
    radius: float,
    tie_size: float,
    table: Pointer,
    linear: Pointer,
    equality_rows: Pointer,
    equality_values: Pointer,
    control: Pointer,
    workspace: Pointer,
) -> bool:
    if size == 2:  # the same code, but the compiler unrolls its loops for the commonest size
        task = make_task(size, sides, radius, tie_size, table, linear, control, workspace)
        return _minimise(task, kind, equality_rows, equality_values, equality_count)
    task = make_task(size, sides, radius, tie_size, table, linear, control, workspace)
    return _minimise(task, kind, equality_rows, equality_values, equality_count)


@inline_kernel
def _minimise(
    task: Task, kind: int, equality_rows: Pointer, equality_values: Pointer, equality_count: int
) -> bool:
    size = task.size
    for entry in range(size * size):
        task.basis[entry] = task.principal_axes[entry]
    fixed = 0
    for row in range(equality_count):
        if fix_direction(task, fixed, pointer_to(equality_rows, row * size), equality_values[row]):
            fixed += 1
        elif not is_implied(task, fixed, equality_values[row]):
            return False
    ridge = tie_break_weight(task)
    minimise_on_face(task, fixed, ridge)
    if kind == BALL:
        feasible = restrict_to_ball(task, fixed)
        round_into_ball(task)
    else:
        feasible = restrict_to_polyhedron(task, fixed, ridge)
        if kind == POLYTOPE:
            round_into_polytope(task)
        else:
            round_into_box(task)
    return feasible or fixed == 0


@inline_kernel
def interval_of(packed: PackedControls, control: int) -> tuple[float, float, float]:
    """One control of a problem that separates: its bounds, and its free minimiser for a linear term of 1."""
    table = packed.table
    return table[LOWER, control], table[UPPER, control], -0.5 / table[WEIGHT + control, control]


@inline_kernel
def minimise_on_interval(interval: tuple[float, float, float], linear: float) -> float:
    """A zero weight sends the control to an end, unless all its values tie."""
    lower, upper, response = interval
    best = 0.0 if linear == 0.0 else linear * response
    best = lower if best < lower else best
    return upper if best > upper else best


@inline_kernel
def objective(packed: PackedControls, linear: Floats, control: Floats) -> float:
    """uᵀRu + linear·u."""
    total = 0.0
    for i in range(len(control)):
        slope = linear[i]
        for j in range(len(control)):
            slope += packed.table[WEIGHT + i, j] * control[j]
        total += slope * control[i]
    return total


@kernel
def minimise_quadratic(
    packed: PackedControls,
    linear: Floats,
    equality_rows: Floats,
    equality_values: Floats,
    equality_count: int,
    control: Floats,
    workspace: Workspace,
) -> bool:
    """Write the minimiser over U, subject to the first rows of equality_rows @ u = equality_values.

    The rows may be dependent or zero. Returns False, with `control` undefined, if no control in U satisfies
    them. The minimiser is in U exactly and meets the equalities to rounding. Ties go to the smallest control.
    All arrays are contiguous, and those that run over the controls have just that length.
    """
    size = packed.table.shape[1]
    if packed.kind == INTERVALS and equality_count == 0:
        for j in range(size):
            control[j] = minimise_on_interval(interval_of(packed, j), linear[j])
        return True
    is_feasible = call_address(
        packed.routine,
        (
            packed.kind,
            size,
            packed.sides,
            equality_count,
            packed.radius,
            packed.tie_size,
            pointer_to(packed.table, 0),
            pointer_to(linear, 0),
            pointer_to(equality_rows, 0),
            pointer_to(equality_values, 0),
            pointer_to(control, 0),
            pointer_to(workspace, 0),
        ),
    )
    return is_feasible != 0


@inline_kernel
def minimise_freely(packed: PackedControls, linear: Floats, control: Floats, workspace: Workspace) -> None:
    """`minimise_quadratic` without equalities."""
    minimise_quadratic(packed, linear, packed.table, linear, 0, control, workspace)


@kernel
def minimise_each(packed: PackedControls, linear: Floats, controls: Floats, workspace: Workspace) -> None:
    for point in range(len(linear)):
        minimise_freely(packed, linear[point], controls[point], workspace)

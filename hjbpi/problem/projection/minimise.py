"""The kernels that minimise uᵀRu + linear·u over any control set."""

from hjbpi.arrays import Floats
from hjbpi.jit import inline_kernel, kernel
from hjbpi.problem.projection.balls import restrict_to_ball, round_into_ball
from hjbpi.problem.projection.faces import fix_direction, is_implied, minimise_on_face, tie_break_weight
from hjbpi.problem.projection.polyhedra import restrict_to_polyhedron, round_into_box, round_into_polytope
from hjbpi.problem.projection.records import BALL, INTERVALS, POLYTOPE, PackedControls, Workspace


@inline_kernel
def minimise_on_interval(weight: float, linear: float, lower: float, upper: float) -> float:
    """For one control. A zero weight sends it to an end, unless all controls tie."""
    control = 0.0 if linear == 0.0 else linear * (-0.5 / weight)
    control = lower if control < lower else control
    return upper if control > upper else control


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
    """
    size, work = len(control), workspace
    if packed.kind == INTERVALS and equality_count == 0:
        for j in range(size):
            control[j] = minimise_on_interval(
                packed.weight[j, j], linear[j], packed.lower[j], packed.upper[j]
            )
        return True
    for i in range(size):
        for j in range(size):
            work.basis[i, j] = packed.principal_axes[i, j]
    fixed = size - size  # a literal 0 would make Numba compile each callee twice
    for row in range(equality_count):
        value = equality_values[row]
        if fix_direction(equality_rows, row, value, fixed, work.basis, work.triangle, work.coordinates):
            fixed += 1
        elif not is_implied(value, fixed, work):
            return False
    ridge = tie_break_weight(packed, linear)
    minimise_on_face(packed, linear, ridge, fixed, control, work)
    if packed.kind == BALL:
        feasible = restrict_to_ball(packed, fixed, control, work)
        round_into_ball(packed, control)
    else:
        feasible = restrict_to_polyhedron(packed, linear, ridge, fixed, control, work)
        if packed.kind == POLYTOPE:
            round_into_polytope(packed, control)
        else:
            round_into_box(packed, control)
    return feasible or fixed == 0


@inline_kernel
def minimise_freely(packed: PackedControls, linear: Floats, control: Floats, workspace: Workspace) -> None:
    """`minimise_quadratic` without equalities."""
    none = len(control) - len(control)
    minimise_quadratic(packed, linear, packed.normals, packed.offsets, none, control, workspace)


@kernel
def minimise_each(packed: PackedControls, linear: Floats, controls: Floats, workspace: Workspace) -> None:
    for point in range(len(linear)):
        minimise_freely(packed, linear[point], controls[point], workspace)

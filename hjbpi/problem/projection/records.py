"""R and U in one layout for every control set, so that kernels compile once."""

from typing import NamedTuple

from hjbpi.arrays import Floats
from hjbpi.runtime.intrinsics import Pointer, pointer_to
from hjbpi.runtime.jit import inline_kernel

# The kinds of problem. A box with a diagonal R separates into one interval for each control.
INTERVALS, BOX, BALL, POLYTOPE = range(4)

# The first rows of the table. R, its eigenvectors and the normals follow, and then the offsets.
LOWER, UPPER, CENTER, CURVATURES, WEIGHT = range(5)

Workspace = Floats  # scratch memory for one thread


class PackedControls(NamedTuple):
    """Valid only in the process that made it. `Task` explains the contents."""

    kind: int
    sides: int
    radius: float
    tie_size: float
    table: Floats  # a column for each control
    routine: int  # the address of the general minimiser


class Task(NamedTuple):
    """One minimisation, and the face it has reached: the controls that satisfy some equalities."""

    size: int  # the number of controls
    linear: Pointer
    control: Pointer
    weight: Pointer  # R
    principal_axes: Pointer  # R's eigenvectors, as rows
    curvatures: Pointer  # R's eigenvalues
    tie_size: float  # the size of U's largest controls if R is singular, and otherwise 0
    lower: Pointer  # of a box
    upper: Pointer
    sides: int  # a box or polytope is normals @ u ≤ offsets, with this many rows of unit length
    normals: Pointer
    offsets: Pointer
    center: Pointer  # of a ball, or a point well inside a polytope
    radius: float
    basis: Pointer  # orthonormal rows; the first ones span the face's equalities, and the others are free
    hessian: Pointer  # R along the free directions
    triangle: Pointer  # each equality's row in that basis
    coordinates: Pointer  # of the control in that basis
    gradient: Pointer
    active: Pointer  # the side of U that each equality stands for
    multipliers: Pointer  # of the equalities
    change: Pointer  # of the multipliers


def workspace_length(size: int) -> int:
    return 3 * (size + 1) ** 2 + 5 * (size + 1)


@inline_kernel
def make_task(
    size: int,
    sides: int,
    radius: float,
    tie_size: float,
    table: Pointer,
    linear: Pointer,
    control: Pointer,
    workspace: Pointer,
) -> Task:
    normals = pointer_to(table, (WEIGHT + 2 * size) * size)
    vector, matrix = size + 1, (size + 1) * (size + 1)
    return Task(
        size=size,
        linear=linear,
        control=control,
        weight=pointer_to(table, WEIGHT * size),
        principal_axes=pointer_to(table, (WEIGHT + size) * size),
        curvatures=pointer_to(table, CURVATURES * size),
        tie_size=tie_size,
        lower=pointer_to(table, LOWER * size),
        upper=pointer_to(table, UPPER * size),
        sides=sides,
        normals=normals,
        offsets=pointer_to(normals, sides * size),
        center=pointer_to(table, CENTER * size),
        radius=radius,
        basis=workspace,
        hessian=pointer_to(workspace, matrix),
        triangle=pointer_to(workspace, 2 * matrix),
        coordinates=pointer_to(workspace, 3 * matrix),
        gradient=pointer_to(workspace, 3 * matrix + vector),
        active=pointer_to(workspace, 3 * matrix + 2 * vector),
        multipliers=pointer_to(workspace, 3 * matrix + 3 * vector),
        change=pointer_to(workspace, 3 * matrix + 4 * vector),
    )

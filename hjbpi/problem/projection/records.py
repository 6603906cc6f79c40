"""R and U as arrays of one type for every control set, so that kernels compile once."""

from typing import NamedTuple

from hjbpi.arrays import Floats, Integers

# The kinds of problem. A box with a diagonal R separates into one interval for each control.
INTERVALS, BOX, BALL, POLYTOPE = range(4)


class PackedControls(NamedTuple):
    kind: int
    weight: Floats  # R
    principal_axes: Floats  # R's eigenvectors, as rows
    curvatures: Floats  # R's eigenvalues
    lower: Floats  # of a box
    upper: Floats
    normals: Floats  # a box or polytope as normals @ u ≤ offsets, with rows of unit length
    offsets: Floats
    center: Floats  # of a ball, or a point well inside a polytope
    radius: float  # of a ball
    tie_size: float  # the size of U's largest controls if R is singular, and otherwise 0


class Workspace(NamedTuple):
    """Scratch arrays for one thread. They describe a face: the controls that satisfy some equalities."""

    basis: Floats  # orthonormal rows; the first ones span the equalities, and the others are free
    triangle: Floats  # each equality's row in that basis
    coordinates: Floats  # of the control in that basis
    hessian: Floats  # R along the free directions
    gradient: Floats
    multipliers: Floats  # of the equalities
    change: Floats  # of the multipliers
    active: Integers  # which of U's inequalities each equality stands for

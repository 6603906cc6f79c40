"""Minimises the quadratic on a face, the affine set where some equalities hold, by the null-space method."""

import math

from hjbpi.arrays import Floats
from hjbpi.jit import inline_kernel, kernel
from hjbpi.problem.projection.records import PackedControls, Workspace

ROUNDING = 2e-14  # relative differences below this are noise
DEPENDENCE = 1e-12  # a row depends on others if the sine of its angle to their span is less
TIE_BREAK = 1e-11  # the relative weight of the |u|² that picks among the minimisers for a singular R


@inline_kernel
def row_dot(matrix: Floats, row: int, vector: Floats) -> float:
    total = 0.0
    for column in range(len(vector)):
        total += matrix[row, column] * vector[column]
    return total


@inline_kernel
def largest_magnitude(vector: Floats) -> float:
    largest = 0.0
    for index in range(len(vector)):
        largest = max(largest, abs(vector[index]))
    return largest


@inline_kernel
def _rotate_rows(matrix: Floats, first: int, second: int, cosine: float, sine: float) -> None:
    for column in range(matrix.shape[1]):
        a, b = matrix[first, column], matrix[second, column]
        matrix[first, column], matrix[second, column] = cosine * a + sine * b, cosine * b - sine * a


@inline_kernel
def tie_break_weight(packed: PackedControls, linear: Floats) -> float:
    """The multiple of |u|² that makes the problem strictly convex, whatever its scale. Zero if it is."""
    if packed.tie_size == 0.0:
        return 0.0
    scale = largest_magnitude(linear) / packed.tie_size + largest_magnitude(packed.curvatures)
    return TIE_BREAK * scale if scale > 1e-280 else 1.0


@kernel
def fix_direction(
    rows: Floats, row: int, value: float, fixed: int, basis: Floats, triangle: Floats, coordinates: Floats
) -> bool:
    """Add rows[row]·u = value to a face with `fixed` equalities. False if the row depends on theirs.

    Either way, triangle[fixed] becomes the row in the face's basis.
    """
    size = len(basis)
    length_squared = 0.0
    for i in range(size):
        component = 0.0
        for j in range(size):
            component += basis[i, j] * rows[row, j]
        triangle[fixed, i] = component
        length_squared += component * component
        if i < fixed:
            value -= component * coordinates[i]
        elif i > fixed and component != 0.0:
            length = math.sqrt(triangle[fixed, fixed] ** 2 + component**2)
            if length > 0.0:
                _rotate_rows(basis, fixed, i, triangle[fixed, fixed] / length, component / length)
                triangle[fixed, fixed] = length
    if fixed == size or not triangle[fixed, fixed] ** 2 > DEPENDENCE**2 * length_squared:
        return False
    coordinates[fixed] = value / triangle[fixed, fixed]
    return True


@inline_kernel
def is_implied(value: float, fixed: int, work: Workspace) -> bool:
    """Whether a row that `fix_direction` found dependent has this value on the face."""
    length, reach, mismatch = 0.0, 0.0, value
    for i in range(fixed):
        mismatch -= work.triangle[fixed, i] * work.coordinates[i]
        length += abs(work.triangle[fixed, i])
        reach += abs(work.coordinates[i])
    return abs(mismatch) <= ROUNDING * length * reach


@kernel
def diagonalise(weight: Floats, fixed: int, basis: Floats, hessian: Floats) -> None:
    """Turn the free rows of the basis until R is diagonal along them, and put that diagonal in `hessian`.

    Jacobi's rotations keep small eigenvalues accurate, which matters when controls have unlike units.
    """
    size = len(basis)
    for i in range(fixed, size):
        for j in range(fixed, size):
            hessian[i, j] = 0.0
        for k in range(size):
            weighted = 0.0
            for j in range(size):
                weighted += weight[k, j] * basis[i, j]
            for j in range(fixed, size):
                hessian[i, j] += weighted * basis[j, k]
    for _ in range(30):
        turned = False
        for i in range(fixed, size):
            for j in range(i + 1, size):
                coupling, first, second = hessian[i, j], hessian[i, i], hessian[j, j]
                if coupling**2 > 1e-31 * abs(first * second):
                    turned = True
                    ratio = (first - second) / (2.0 * coupling)
                    tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1.0 + ratio**2))
                    cosine = 1.0 / math.sqrt(1.0 + tangent**2)
                    _rotate_rows(basis, i, j, cosine, tangent * cosine)
                    _rotate_rows(hessian, i, j, cosine, tangent * cosine)
                    hessian[i, i], hessian[j, j] = first + tangent * coupling, second - tangent * coupling
                    hessian[i, j] = hessian[j, i] = 0.0
                    for k in range(fixed, size):
                        hessian[k, i], hessian[k, j] = hessian[i, k], hessian[j, k]
        if not turned:
            return


@inline_kernel
def assemble_control(directions: int, control: Floats, work: Workspace) -> None:
    """The control whose first coordinates are the face's, and whose others are zero."""
    for j in range(len(control)):
        total = 0.0
        for i in range(directions):
            total += work.coordinates[i] * work.basis[i, j]
        control[j] = total


@inline_kernel
def minimise_on_face(
    packed: PackedControls, linear: Floats, ridge: float, fixed: int, control: Floats, work: Workspace
) -> None:
    """Minimise uᵀRu + ridge |u|² + linear·u, ignoring U. The Hessian's diagonal gets the curvatures."""
    size = len(control)
    if 0 < fixed < size:
        diagonalise(packed.weight, fixed, work.basis, work.hessian)
    if fixed < size:
        assemble_control(fixed, control, work)
        for j in range(size):
            work.gradient[j] = linear[j] + 2.0 * row_dot(packed.weight, j, control)
    for i in range(fixed, size):
        curvature = max(work.hessian[i, i] if fixed else packed.curvatures[i], 0.0)
        slope = row_dot(work.basis, i, work.gradient)
        if curvature < ridge and abs(slope) < ridge * packed.tie_size * (ROUNDING / TIE_BREAK):
            slope = 0.0  # a tie, which rounding must not decide
        work.hessian[i, i] = curvature + ridge
        work.coordinates[i] = -0.5 * slope / (curvature + ridge)
    assemble_control(size, control, work)

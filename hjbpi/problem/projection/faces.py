"""Minimises the quadratic on a face, the affine set where `fixed` equalities hold: the null-space method."""

import math

from hjbpi.problem.projection.records import Task
from hjbpi.runtime.intrinsics import Pointer, pointer_to
from hjbpi.runtime.jit import inline_kernel

EPSILON = 2.0**-52
ROUNDING = 2e-14  # relative differences below this are noise
DEPENDENCE = 1e-12  # a row depends on others if the sine of its angle to their span is less
TIE_BREAK = 1e-11  # the relative weight of the |u|² that picks among the minimisers for a singular R


@inline_kernel
def row_dot(matrix: Pointer, row: int, vector: Pointer, size: int) -> float:
    total = 0.0
    for j in range(size):
        total += matrix[row * size + j] * vector[j]
    return total


@inline_kernel
def largest_magnitude(vector: Pointer, size: int) -> float:
    largest = 0.0
    for j in range(size):
        largest = abs(vector[j]) if abs(vector[j]) > largest else largest
    return largest


@inline_kernel
def _rotate_rows(matrix: Pointer, first: int, second: int, cosine: float, sine: float, size: int) -> None:
    for j in range(size):
        a, b = matrix[first * size + j], matrix[second * size + j]
        matrix[first * size + j], matrix[second * size + j] = cosine * a + sine * b, cosine * b - sine * a


@inline_kernel
def tie_break_weight(task: Task) -> float:
    """The multiple of |u|² that makes the problem strictly convex, whatever its scale. Zero if it is."""
    if task.tie_size == 0.0:
        return 0.0
    scale = largest_magnitude(task.linear, task.size) / task.tie_size
    scale += largest_magnitude(task.curvatures, task.size)
    return TIE_BREAK * scale if scale > 1e-280 else 1.0


@inline_kernel
def fix_direction(task: Task, fixed: int, row: Pointer, value: float) -> bool:
    """Add the equality row·u = value to the face. False if the row depends on those before it.

    Either way, the next row of the triangle becomes this row in the face's basis.
    """
    size, components = task.size, pointer_to(task.triangle, fixed * task.size)
    length_squared = 0.0
    for i in range(size):
        component = components[i] = row_dot(task.basis, i, row, size)
        length_squared += component * component
        if i < fixed:
            value -= component * task.coordinates[i]
        elif i > fixed and component * component > 0.0:
            length = math.sqrt(components[fixed] * components[fixed] + component * component)
            _rotate_rows(task.basis, fixed, i, components[fixed] / length, component / length, size)
            components[fixed] = length
    if fixed == size or not components[fixed] * components[fixed] > DEPENDENCE * DEPENDENCE * length_squared:
        return False
    task.coordinates[fixed] = value / components[fixed]
    return True


@inline_kernel
def is_implied(task: Task, fixed: int, value: float) -> bool:
    """Whether a row that `fix_direction` found dependent has this value on the face."""
    length, reach = 0.0, 0.0
    for i in range(fixed):
        value -= task.triangle[fixed * task.size + i] * task.coordinates[i]
        length += abs(task.triangle[fixed * task.size + i])
        reach += abs(task.coordinates[i])
    return abs(value) <= ROUNDING * length * reach


@inline_kernel
def _diagonalise(task: Task, fixed: int) -> None:
    """Turn the free rows of the basis until R is diagonal along them, and put that diagonal in the Hessian.

    Jacobi's rotations keep small eigenvalues accurate, which matters when controls have unlike units.
    """
    size, hessian = task.size, task.hessian
    for i in range(fixed, size):
        for j in range(size):
            task.gradient[j] = row_dot(task.weight, j, pointer_to(task.basis, i * size), size)
        for j in range(fixed, size):
            hessian[i * size + j] = row_dot(task.basis, j, task.gradient, size)
    for _ in range(30):
        turned = False
        for i in range(fixed, size):
            for j in range(i + 1, size):
                coupling, first, second = hessian[i * size + j], hessian[i * size + i], hessian[j * size + j]
                if coupling * coupling > 1e-31 * abs(first * second):
                    turned = True
                    ratio = (first - second) / (2.0 * coupling)
                    tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1.0 + ratio * ratio))
                    cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
                    _rotate_rows(task.basis, i, j, cosine, tangent * cosine, size)
                    _rotate_rows(hessian, i, j, cosine, tangent * cosine, size)
                    hessian[i * size + i] = first + tangent * coupling
                    hessian[j * size + j] = second - tangent * coupling
                    hessian[i * size + j] = hessian[j * size + i] = 0.0
                    for k in range(fixed, size):
                        hessian[k * size + i], hessian[k * size + j] = (
                            hessian[i * size + k],
                            hessian[j * size + k],
                        )
        if not turned:
            return


@inline_kernel
def assemble_control(task: Task, directions: int) -> None:
    """The control whose first coordinates are the face's, and whose others are zero."""
    for j in range(task.size):
        total = 0.0
        for i in range(directions):
            total += task.coordinates[i] * task.basis[i * task.size + j]
        task.control[j] = total


@inline_kernel
def minimise_on_face(task: Task, fixed: int, ridge: float) -> None:
    """Minimise uᵀRu + ridge |u|² + linear·u, ignoring U. The Hessian's diagonal gets the curvatures."""
    size, gradient = task.size, task.linear
    if 0 < fixed < size:
        _diagonalise(task, fixed)
        assemble_control(task, fixed)
        gradient = task.gradient
        for j in range(size):
            gradient[j] = task.linear[j] + 2.0 * row_dot(task.weight, j, task.control, size)
    for i in range(fixed, size):
        curvature = task.hessian[i * size + i] if fixed else task.curvatures[i]
        slope = row_dot(task.basis, i, gradient, size)
        if curvature < ridge and abs(slope) < ridge * task.tie_size * (ROUNDING / TIE_BREAK):
            slope = 0.0  # a tie, which rounding must not decide
        task.hessian[i * size + i] = abs(curvature) + ridge
        task.coordinates[i] = -0.5 * slope / (abs(curvature) + ridge)
    assemble_control(task, size)

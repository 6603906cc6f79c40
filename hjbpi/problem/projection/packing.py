"""Prepares R and U for the kernels."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats
from hjbpi.problem.control_sets import Ball, Box, ControlSet, Polytope
from hjbpi.problem.projection.faces import diagonalise
from hjbpi.problem.projection.minimise import minimise_each
from hjbpi.problem.projection.records import BALL, BOX, INTERVALS, POLYTOPE, PackedControls, Workspace


def pack_controls(weight: ArrayLike, control_set: ControlSet) -> PackedControls:
    """R must be positive semidefinite, and definite unless U is bounded."""
    matrix = _fresh(weight) + 0.0  # the sign of -0.0 would send a control to the wrong end
    size = len(matrix)
    is_diagonal = not (matrix - np.diag(np.diag(matrix))).any()
    axes, hessian = np.eye(size), matrix.copy()
    if not is_diagonal:
        diagonalise(matrix, 0, axes, hessian)
    packed = PackedControls(
        kind=INTERVALS if is_diagonal else BOX,
        weight=matrix,
        principal_axes=axes,
        curvatures=_fresh(np.diag(hessian)),
        lower=np.full(size, -np.inf),
        upper=np.full(size, np.inf),
        normals=np.zeros((0, size)),
        offsets=np.zeros(0),
        center=np.zeros(size),
        radius=0.0,
        tie_size=_size(control_set) if _is_singular(matrix) else 0.0,
    )
    if isinstance(control_set, Ball):
        return packed._replace(kind=BALL, center=_fresh(control_set.center), radius=float(control_set.radius))
    if isinstance(control_set, Box):
        lower, upper = _fresh(control_set.lower), _fresh(control_set.upper)
        sides = _with_inequalities(
            packed, np.vstack([-np.eye(size), np.eye(size)]), np.hstack([-lower, upper])
        )
        return sides._replace(lower=lower, upper=upper)
    return _pack_polytope(packed, control_set)


def make_workspace(packed: PackedControls) -> Workspace:
    size = len(packed.weight)
    return Workspace(
        basis=np.zeros((size, size)),
        triangle=np.zeros((size + 1, size)),
        coordinates=np.zeros(size),
        hessian=np.zeros((size, size)),
        gradient=np.zeros(size),
        multipliers=np.zeros(size + 1),
        change=np.zeros(size + 1),
        active=np.zeros(size + 1, dtype=np.int64),
    )


def minimise_over_controls(weight: ArrayLike, control_set: ControlSet, linear: ArrayLike) -> Floats:
    """The minimiser of uᵀRu + linear·u over U, for each vector along the last axis of `linear`."""
    return _minimise_all(pack_controls(weight, control_set), _fresh(linear))


def _minimise_all(packed: PackedControls, linear: Floats) -> Floats:
    controls = np.empty(linear.shape)
    rows = (math.prod(linear.shape[:-1]), len(packed.weight))
    minimise_each(packed, linear.reshape(rows), controls.reshape(rows), make_workspace(packed))
    return controls


def _fresh(values: ArrayLike) -> Floats:
    """Numba compiles again for an array that is read-only, strided or of another type."""
    return np.array(values, dtype=float, order="C")


def _is_singular(weight: Floats) -> bool:
    """Judged with a unit diagonal, so that the controls' units do not matter."""
    scales = np.sqrt(np.diag(weight).clip(min=0.0))
    return not scales.all() or bool((np.linalg.eigvalsh(weight / np.outer(scales, scales)) < 1e-13).any())


def _size(control_set: ControlSet) -> float:
    magnitudes = np.abs(control_set.bounds)
    return float(magnitudes[np.isfinite(magnitudes)].max(initial=0.0)) or 1.0


def _with_inequalities(packed: PackedControls, normals: Floats, offsets: Floats) -> PackedControls:
    lengths = np.linalg.norm(normals, axis=1)
    binding = (lengths > 0) & np.isfinite(offsets)
    return packed._replace(
        normals=_fresh(normals[binding] / lengths[binding, None]),
        offsets=_fresh(offsets[binding] / lengths[binding]),
    )


def _pack_polytope(packed: PackedControls, polytope: Polytope) -> PackedControls:
    """Its centre is a mean of points pushed away from each side, so it has room wherever U has any."""
    packed = _with_inequalities(packed, _fresh(polytope.normals), _fresh(polytope.offsets))
    size = len(packed.weight)
    euclidean = pack_controls(np.eye(size), Box.unbounded(size))
    euclidean = euclidean._replace(kind=BOX, normals=packed.normals, offsets=packed.offsets)
    start = _minimise_all(euclidean, np.zeros(size))
    distances = abs(packed.offsets[packed.offsets != 0])
    reach = 2 * np.median(distances) if len(distances) else 1.0
    pushed = _minimise_all(euclidean, -2 * (start - reach * packed.normals))
    return packed._replace(kind=POLYTOPE, center=np.vstack([start, pushed]).mean(axis=0))

"""Prepares R and U for the kernels."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats
from hjbpi.problem.control_sets import Ball, Box, ControlSet, Polytope
from hjbpi.problem.projection.minimise import minimise_each, routine_address
from hjbpi.problem.projection.records import (
    BALL,
    BOX,
    CENTER,
    INTERVALS,
    POLYTOPE,
    PackedControls,
    Workspace,
    workspace_length,
)


def pack_controls(weight: ArrayLike, control_set: ControlSet, *, equalities: bool = True) -> PackedControls:
    """R must be positive semidefinite, and definite unless U is bounded.

    A caller that will pass no `equalities` may say so: a problem that separates then compiles less.
    """
    matrix = np.asarray(weight, dtype=float) + 0.0  # the sign of -0.0 would send a control to the wrong end
    packed = _tabulate(matrix, control_set, equalities)
    if packed.kind == POLYTOPE:
        packed.table[CENTER] = _inner_point(control_set, len(matrix))
    return packed


def make_workspace(packed: PackedControls) -> Workspace:
    return np.zeros(workspace_length(packed.table.shape[1]))


def minimise_over_controls(weight: ArrayLike, control_set: ControlSet, linear: ArrayLike) -> Floats:
    """The minimiser of uᵀRu + linear·u over U, for each vector along the last axis of `linear`."""
    return _minimise_all(pack_controls(weight, control_set, equalities=False), linear)


def unit_inequalities(control_set: ControlSet, size: int) -> tuple[Floats, Floats]:
    """U's flat sides as normals @ u ≤ offsets, with rows of unit length."""
    if isinstance(control_set, Ball):
        return np.zeros((0, size)), np.zeros(0)
    if isinstance(control_set, Box):
        sides = np.vstack([-np.eye(size), np.eye(size)])
        control_set = Polytope(sides, np.hstack([-control_set.lower, control_set.upper]))
    normals, offsets = control_set.normals, control_set.offsets
    lengths = np.linalg.norm(normals, axis=1)
    binding = (lengths > 0) & np.isfinite(offsets)
    return normals[binding] / lengths[binding, None], offsets[binding] / lengths[binding]


def _tabulate(weight: Floats, control_set: ControlSet, equalities: bool) -> PackedControls:
    size = len(weight)
    unused: Floats = np.zeros(size)
    lower, upper, center, radius, kind = unused, unused, unused, 0.0, POLYTOPE
    if isinstance(control_set, Ball):
        center, radius, kind = control_set.center, float(control_set.radius), BALL
    elif isinstance(control_set, Box):
        lower, upper = control_set.bounds
        kind = BOX if (weight - np.diag(np.diag(weight))).any() else INTERVALS
    normals, offsets = unit_inequalities(control_set, size)
    offset_rows = np.resize(offsets, (math.ceil(len(offsets) / max(size, 1)), size))
    curvatures, principal_axes = _principal_axes(weight)
    table = np.vstack([lower, upper, center, curvatures, weight, principal_axes, normals, offset_rows])
    return PackedControls(
        kind=kind,
        sides=len(offsets),
        radius=radius,
        tie_size=_size(control_set) if _is_singular(weight) else 0.0,
        table=np.ascontiguousarray(table, dtype=float),
        routine=routine_address() if equalities or kind != INTERVALS else 0,
    )


def _principal_axes(weight: Floats) -> tuple[Floats, Floats]:
    """With the largest entries first, LAPACK finds small eigenvalues accurately too."""
    order = np.argsort(-np.diag(weight), kind="stable")
    curvatures, vectors = np.linalg.eigh(weight[np.ix_(order, order)])
    return curvatures, vectors[np.argsort(order)].T


def _is_singular(weight: Floats) -> bool:
    """Judged with a unit diagonal, so that the controls' units do not matter."""
    scales = np.sqrt(np.diag(weight).clip(min=0.0))
    return not scales.all() or bool((np.linalg.eigvalsh(weight / np.outer(scales, scales)) < 1e-13).any())


def _size(control_set: ControlSet) -> float:
    magnitudes = np.abs(control_set.bounds)
    return float(magnitudes[np.isfinite(magnitudes)].max(initial=0.0)) or 1.0


def _inner_point(polytope: ControlSet, size: int) -> Floats:
    """A mean of points pushed away from each side, which has room wherever the polytope has any."""
    euclidean = _tabulate(np.eye(size), polytope, equalities=False)
    normals, offsets = unit_inequalities(polytope, size)
    start = _minimise_all(euclidean, np.zeros(size))
    reach = 2 * np.median(abs(offsets[offsets != 0])) if offsets.any() else 1.0
    pushed = _minimise_all(euclidean, -2 * (start - reach * normals))
    return np.vstack([start, pushed]).mean(axis=0)


def _minimise_all(packed: PackedControls, linear: ArrayLike) -> Floats:
    vectors = np.array(linear, dtype=float, order="C")
    controls = np.empty(vectors.shape)
    rows = (math.prod(vectors.shape[:-1]), packed.table.shape[1])
    minimise_each(packed, vectors.reshape(rows), controls.reshape(rows), make_workspace(packed))
    return controls

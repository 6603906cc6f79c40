"""Finds the masses that a chain leaves unchanged: the null vector of its transposed generator."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from hjbpi.arrays import Floats, Mask
from hjbpi.grid.grid import Grid
from hjbpi.solver.evaluation.direct import factorise
from hjbpi.solver.evaluation.links import diagonal_matrix
from hjbpi.solver.evaluation.multigrid import multigrid
from hjbpi.stationary.chain import Chain, Matrix

_DIRECT_NODES, _DIRECT_PLANE_NODES = 4000, 300_000  # up to which a matrix is factorised
_DIAGONAL_SHIFT = 1e-12  # of each node's rates, which makes the generator regular
_MOST_NEGATIVE_MASS = 0.1  # the most negative mass that the corrected chain may give
_AGREEMENT = 1e-3  # the most mass by which the laws from two starts may differ
_ACCURACY, _RESTART, _MOST_RESTARTS = 1e-9, 50, 12


class UnsettledError(Exception):
    """The linear solver did not converge."""


def stationary_masses(chain: Chain, recurrent: Mask) -> Floats:
    """The stationary law as a flat array, which is zero outside the closed class `recurrent`.

    The corrected chain is not monotone. Its small negative masses are projected away, and where they are
    large, as round a point mass, the monotone chain is taken instead.
    """
    inside = np.flatnonzero(recurrent)
    masses = recurrent / len(inside)
    if len(inside) == 1:
        return masses
    plain = chain.generator(recurrent)
    null_vector = _null_vector_solver(plain, is_small(chain.grid, len(inside)))
    monotone = null_vector(plain, masses[inside])
    # Wells that the noise joins only below rounding keep the mass that they start with.
    places = np.unravel_index(inside, chain.grid.shape)
    tilted = np.exp(sum(np.sqrt(2 + k) * index / chain.grid.shape[k] for k, index in enumerate(places)))
    if abs(null_vector(plain, tilted / tilted.sum()) - monotone).sum() > _AGREEMENT:
        raise UnsettledError
    try:
        corrected = null_vector(chain.generator(recurrent, corrected=True), monotone)
    except UnsettledError:
        corrected = monotone
    masses[inside] = on_simplex(
        corrected if corrected.clip(max=0).sum() >= -_MOST_NEGATIVE_MASS else monotone
    )
    return masses


def on_simplex(masses: Floats) -> Floats:
    """The nearest masses that are not negative and sum to 1 (Held, Wolfe and Crowder, 1974)."""
    if masses.min() >= 0:
        return masses
    level = np.max((np.cumsum(np.sort(masses)[::-1]) - 1) / np.arange(1, len(masses) + 1))
    return np.maximum(masses - max(level, 0.0), 0.0)


def is_small(grid: Grid, nodes: int) -> bool:
    dimension = len(grid.continuous_axes)
    return dimension <= 1 or nodes <= (_DIRECT_PLANE_NODES if dimension == 2 else _DIRECT_NODES)


def _shifted(generator: Matrix) -> Matrix:
    return Matrix(diagonal_matrix(_DIAGONAL_SHIFT * abs(generator.diagonal())) - generator)


def _null_vector_solver(plain: Matrix, is_direct: bool) -> Callable[[Matrix, Floats], Floats]:
    """A function (generator Q, guess) ↦ masses m with Qᵀm = 0. `plain` is the monotone part of each Q."""

    def by_inverse_iteration(generator: Matrix, masses: Floats) -> Floats:
        solve = solve_plain if generator is plain else factorise(_shifted(generator), transposed=True)
        rates = abs(generator.diagonal())
        for _ in range(_RESTART):
            before, masses = masses, solve(masses * rates)
            masses /= masses.sum()
            if abs(masses - before).sum() <= _ACCURACY:
                return masses
        raise UnsettledError

    if is_direct:
        solve_plain = factorise(_shifted(plain), transposed=True)
        return by_inverse_iteration
    cycle = transposed_multigrid(_shifted(plain))

    def by_gmres(generator: Matrix, masses: Floats) -> Floats:
        transposed = Matrix(-generator.T)
        for _ in range(_MOST_RESTARTS):
            defect, enough = -(transposed @ masses), _ACCURACY * np.linalg.norm(plain.diagonal() * masses)
            if np.linalg.norm(defect) <= enough:
                return masses
            preconditioned = scipy.sparse.linalg.aslinearoperator(transposed) @ cycle
            step, _ = scipy.sparse.linalg.gmres(
                preconditioned, defect, rtol=0, atol=enough / 2, restart=_RESTART, maxiter=1
            )
            masses = masses + cycle @ step
            masses /= masses.sum()
        raise UnsettledError

    return by_gmres


def transposed_multigrid(matrix: Matrix) -> scipy.sparse.linalg.LinearOperator:
    if (cycle := multigrid(matrix, transposed=True)) is None:
        raise UnsettledError
    return cycle

"""The algebraic Riccati equation AᵀP + PA - (PB + N) R⁻¹ (PB + N)ᵀ + Q = 0."""

from contextlib import suppress

import numpy as np
import scipy

from hjbpi.arrays import Floats

_RESIDUAL = 1e-13  # relative to the equation's terms
_STABILITY_MARGIN = 1e-4  # of the fastest rate


def stabilising_solution(A: Floats, B: Floats, Q: Floats, R: Floats, N: Floats) -> Floats:
    """SciPy's method is the more robust, but importing it takes as long as many a whole solve."""
    with suppress(np.linalg.LinAlgError):
        if (solution := _from_eigenvectors(A, B, Q, R, N)) is not None:
            return solution
    return np.asarray(scipy.linalg.solve_continuous_are(A, B, Q, R, s=N))


def _from_eigenvectors(A: Floats, B: Floats, Q: Floats, R: Floats, N: Floats) -> Floats | None:
    """Those of the Hamiltonian matrix (Potter, 1966). None unless the result is right to rounding."""
    inverse, size = np.linalg.inv(R), len(A)
    A, Q, G = A - B @ inverse @ N.T, Q - N @ inverse @ N.T, B @ inverse @ B.T
    rates, vectors = np.linalg.eig(np.block([[A, -G], [-Q, -A.T]]))
    is_stable = rates.real < -_STABILITY_MARGIN * abs(rates).max()
    if is_stable.sum() != size:
        return None
    P = np.linalg.solve(vectors[:size, is_stable].T, vectors[size:, is_stable].T).real
    P = (P + P.T) / 2
    terms = (A.T @ P, P @ A, -P @ G @ P, Q)
    scales = np.sqrt(sum(abs(term.diagonal()) for term in terms))
    return P if np.all(abs(sum(terms)) <= _RESIDUAL * np.outer(scales, scales)) else None

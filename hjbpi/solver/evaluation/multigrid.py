"""Algebraic multigrid for a chain's matrix, where that is too large to factorise."""

from __future__ import annotations

import numpy as np
import scipy


def multigrid(
    matrix: scipy.sparse.csr_array, *, transposed: bool = False
) -> scipy.sparse.linalg.LinearOperator | None:
    """One cycle, or None where the set-up breaks down, as it can if rates differ by more than rounding.

    The levels are always chosen for the matrix itself, whose smooth vectors are the constants.
    """
    import pyamg

    entries = (matrix.data, *(part.astype(np.int32, copy=False) for part in (matrix.indices, matrix.indptr)))
    # The default interpolation prints to standard output when it meets pure advection.
    hierarchy = pyamg.ruge_stuben_solver(
        scipy.sparse.csr_array(entries, matrix.shape),
        interpolation="direct",
        max_coarse=500,
        coarse_solver="splu",
    )
    for level in hierarchy.levels if transposed else ():
        level.A = level.A.T.tocsr()
    coarsest = hierarchy.levels[-1].A
    try:  # PyAMG factorises on first use
        trial = hierarchy.coarse_solver(coarsest, np.ones(coarsest.shape[0]))
    except RuntimeError:
        return None
    return hierarchy.aspreconditioner() if np.isfinite(trial).all() else None

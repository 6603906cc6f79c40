"""LU factors of a chain's matrix, for lines and small grids."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from hjbpi.arrays import Floats

# On a row's rates, this factor keeps the matrix regular where the shift is lost to rounding beside them.
DOMINANCE = 1 + 1e-14
_WIDEST_BAND = 16  # to either side of the diagonal


def factorise(matrix: scipy.sparse.csr_array, *, transposed: bool = False) -> Callable[[Floats], Floats]:
    """Returns what solves with the matrix, or with its transpose. Its diagonal should dominate each row."""
    size = matrix.shape[0]
    offsets = matrix.indices - np.repeat(np.arange(size), np.diff(matrix.indptr))
    # Both libraries work by columns, so they are given the transpose. That needs no pivoting.
    if (reach := int(abs(offsets).max(initial=0))) > _WIDEST_BAND:
        factors = scipy.sparse.linalg.splu(
            matrix.T, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        return lambda source: factors.solve(source, "N" if transposed else "T")
    height, lapack = 3 * reach + 1, scipy.linalg.lapack
    places = (matrix.indices - offsets) * height + 2 * reach + offsets
    band = np.bincount(places, matrix.data, size * height).reshape(size, height).T
    band, pivots, _ = lapack.dgbtrf(band, reach, reach, overwrite_ab=True)
    return lambda source: lapack.dgbtrs(band, reach, reach, source, pivots, trans=int(not transposed))[0]

"""Banded and sparse factors, against a dense solve."""

import numpy as np
import pytest
import scipy.sparse

from hjbpi.solver.evaluation.direct import factorise


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("offsets", [(), (-1, 1), (-3, 2), (-1, 1, 39)])
def test_it_solves_with_a_chains_matrix(offsets, transposed):
    random, size = np.random.default_rng(0), 40
    links = sum((np.diag(random.random(size - abs(k)), k) for k in offsets), np.zeros((size, size)))
    matrix, source = np.diag(links.sum(axis=1) + 0.01) - links, random.normal(size=size)
    got = factorise(scipy.sparse.csr_array(matrix), transposed=transposed)(source)
    np.testing.assert_allclose(got, np.linalg.solve(matrix.T if transposed else matrix, source), rtol=1e-9)

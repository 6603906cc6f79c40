"""Banded and sparse factors, against a dense solve."""

import numpy as np
import pytest
import scipy.sparse

from hjbpi.solver.evaluation.direct import factorise
from hjbpi.solver.evaluation.links import drift_links
from hjbpi.solver.evaluation.loops import block_of_loops
from tests.support.problems import discretise, problem


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("offsets", [(), (-1, 1), (-3, 2), (-1, 1, 39)])
def test_it_solves_with_a_chains_matrix(offsets, transposed):
    random, size = np.random.default_rng(0), 40
    links = sum((np.diag(random.random(size - abs(k)), k) for k in offsets), np.zeros((size, size)))
    matrix, source = np.diag(links.sum(axis=1) + 0.01) - links, random.normal(size=size)
    got = factorise(scipy.sparse.csr_array(matrix), transposed=transposed)(source)
    np.testing.assert_allclose(got, np.linalg.solve(matrix.T if transposed else matrix, source), rtol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_block_holds_the_tight_loops_and_solves_their_equations(seed):
    axes = {"x": (0, 1, 7, "periodic"), "y": (0, 1, 9, "periodic")}
    equation = discretise(problem({"x": "u", "y": "1"}, "1 + u^2", axes, 1))
    grid, policy, random = equation.grid, equation.blank_policy(), np.random.default_rng(seed)
    policy.rates[:], policy.absorption[:] = (
        random.normal(size=(2, grid.size)),
        0.01 * random.random(grid.size),
    )
    rates, diagonal_shift = policy.rates.astype(float), policy.absorption.astype(float) + 0.002
    links = drift_links(grid, rates).toarray()
    totals = links.sum(axis=1) + diagonal_shift
    chances = links / totals[:, np.newaxis]
    block = block_of_loops(grid, equation.stencil, policy, 0.002)
    np.testing.assert_array_equal(block.nodes, np.flatnonzero((chances * chances.T > 0.1).any(axis=1)))
    matrix, source = (
        (np.diag(totals) - links)[np.ix_(block.nodes, block.nodes)],
        random.random(len(block.nodes)),
    )
    np.testing.assert_allclose(block.solve(source), np.linalg.solve(matrix, source), rtol=1e-9)

"""Multigrid inverts a chain's matrix, and the solver does without it where it breaks down."""

import numpy as np
import pytest
import scipy.sparse

import hjbpi
from hjbpi.solver.evaluation.multigrid import multigrid
from soak.families import generate


def walk(nodes, diagonal_shift):
    rates = scipy.sparse.diags_array([np.ones(nodes - 1), np.full(nodes - 1, 2.0)], offsets=[-1, 1])
    return scipy.sparse.csr_array(scipy.sparse.diags_array(rates.sum(axis=1) + diagonal_shift) - rates)


@pytest.mark.parametrize("transposed", [False, True])
def test_cycles_converge_to_the_direct_solution(transposed):
    matrix, source, x = walk(2000, 0.01), np.sin(np.arange(2000) / 100), np.zeros(2000)
    cycle, system = multigrid(matrix, transposed=transposed), matrix.T if transposed else matrix
    for _ in range(30):
        x += cycle @ (source - system @ x)
    np.testing.assert_allclose(x, scipy.sparse.linalg.spsolve(system.tocsc(), source), atol=1e-6)


def test_a_singular_level_gives_no_cycle():
    assert multigrid(walk(2, 0.0)) is None


def test_the_error_is_estimated_where_rates_far_outside_the_box_are_huge():
    problem = generate("profits", 2).refined(0.5)  # its drift has a sinh
    solution = hjbpi.solve(problem.config)
    errors = abs(solution.value(problem.starts) - problem.value(problem.starts))
    assert (errors <= 3 * solution.error(problem.starts)).all()
    assert errors.max() < 0.01

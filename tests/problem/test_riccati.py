"""The quick solver of the Riccati equation, against SciPy's."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

from hjbpi.problem.riccati import stabilising_solution


@pytest.mark.parametrize("spread", [0, 3])
def test_it_agrees_with_scipy_in_any_units(spread):
    random = np.random.default_rng(spread)
    for _ in range(50):
        states, controls = random.integers(1, 7), random.integers(1, 4)
        units = 10 ** random.uniform(-spread, spread, states)
        A, B = random.normal(size=(states, states)), random.normal(size=(states, controls))
        root = random.normal(size=(states + controls, 2 * (states + controls)))
        weights = root @ root.T
        Q, N, R = weights[:states, :states], weights[:states, states:], weights[states:, states:]
        square, column = np.outer(units, units), units[:, None]
        got = stabilising_solution(A * units / column, B / column, Q * square, R, N * column)
        want = solve_continuous_are(A, B, Q, R, s=N)
        assert abs(got / square - want).max() <= 1e-7 * abs(want).max()


def test_a_repeated_rate_without_enough_eigenvectors():
    A, B = np.array([[0.0, 1], [0, 0]]), np.array([[0.0], [1]])
    got = stabilising_solution(A, B, np.diag([1.0, 2]), np.eye(1), np.zeros((2, 1)))
    np.testing.assert_allclose(got, [[2, 1], [1, 2]], rtol=1e-12)

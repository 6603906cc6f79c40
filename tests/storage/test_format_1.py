"""Files of format version 1, which every later release must open. Never write them again.

Their problem is dx = u dt, dθ = -θ dt with the cost x² + 2θ² + u², so V = x² + θ² and u = -x.
"""

from pathlib import Path

import numpy as np
import pytest

import hjbpi
from hjbpi.storage.trajectory_file import read_runs
from hjbpi.storage.verification_file import read_verification

FOLDER = Path(__file__).parents[1] / "format_1"


@pytest.fixture(scope="module")
def solution():
    return hjbpi.load_solution(FOLDER)


def test_the_solution_opens(solution):
    assert solution.converged and solution.history[-1].residual <= 1e-6
    assert (solution.states, solution.node_values.shape) == (("x", "θ"), (13, 9))
    assert solution.value([0.7, -0.4]) == pytest.approx(0.65, rel=1e-4)
    assert solution.control([0.7, -0.4]) == pytest.approx([-0.7], rel=1e-4)


def test_the_trajectories_open(solution):
    runs = read_runs(solution, FOLDER / "trajectories.h5")
    assert list(runs) == ["hjb", "uncontrolled"]
    paths = runs["hjb"]
    np.testing.assert_allclose(paths.states[0, 0], np.outer(np.exp(-paths.time), [1, 0.5]), rtol=1e-3)
    assert paths.cost.item() == pytest.approx(1.25 * (1 - np.exp(-4)), rel=1e-4)


def test_the_verification_opens(solution):
    (start,) = read_verification(solution, FOLDER / "verification.h5").starts
    assert start.state == (1, 0.5) and start.value == pytest.approx(1.25, rel=1e-4)

"""Files of format version 2, which every later release must open. Never write them again.

The problem of those in the top folder is `REACH_AVOID`, on 21 × 6 nodes.
"""

from pathlib import Path

import h5py
import pytest
from scipy.integrate import solve_ivp

import hjbpi
from hjbpi.storage.trajectory_file import read_runs
from hjbpi.storage.verification_file import read_verification
from tests.support.timed_problems import reach_avoid_value

FOLDER = Path(__file__).parents[1] / "format_2"


@pytest.fixture(scope="module")
def solution():
    return hjbpi.load_solution(FOLDER)


def test_the_solution_opens(solution):
    assert solution.times[[0, -1]].tolist() == [0, 1]
    assert solution.value([-1, 0], time=0.5) == pytest.approx(reach_avoid_value(-1, 0, 0.5), abs=1e-2)
    assert (solution.control([-1, 0], 0.5), solution.adversary_control([-1, 0], 0.5)) == (1, -0.5)
    assert solution.adversary_stops([[0, 2], [-1, 0]]).tolist() == [True, False]


def test_the_trajectories_open(solution):
    paths = read_runs(solution, FOLDER / "trajectories.h5")["hjb"]
    assert paths.mean_cost == pytest.approx(reach_avoid_value(*solution.starts.T, 0), abs=1e-2)
    assert paths.adversary_controls[0, 0, 0] == -0.5 and paths.exit_index.ravel().tolist() == [-1, -1, 0]


def test_the_verification_opens(solution):
    start = read_verification(solution, FOLDER / "verification.h5").starts[0]
    assert start.state == (-0.5, 0) and start.value == pytest.approx(0.8, abs=1e-2)


def test_a_law_with_second_derivatives_opens():
    """With z = x + y: dz = u dt + (u/2 + 0.3) dW, at the reward -z² - u², and -z² at t = 0.25."""
    with h5py.File(FOLDER / "controlled_noise/solution.h5") as file:
        assert file["feedback-law/controlled-pair"][:].tolist() == [0, 1]
        assert file["feedback-law/value-hessian"][-1, 6, 4] == pytest.approx([-2, -2])

    def riccati(_, weights):
        square, half_slope = weights
        gain = square / (1 + square / 4)
        return [1 - gain * square, -gain * (half_slope + 0.15 * square)]

    solution = hjbpi.load_solution(FOLDER / "controlled_noise")
    earlier = solve_ivp(riccati, (0, 0.25), [1, 0], rtol=1e-8).y[:, -1]
    for time, (square, half_slope) in {0.25: (1, 0), 0: earlier}.items():
        best = -(square * 0.7 + half_slope + 0.15 * square) / (1 + square / 4)
        assert solution.control([0.4, 0.3], time) == pytest.approx(best, rel=1e-3)

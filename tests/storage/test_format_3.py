"""Files of format version 3, which every later release must open. Never write them again.

The top folder has `REACH_AVOID` on 21 × 6 nodes. `long_run` has a switching problem at average cost.
`table` has a problem whose prices came from a file.
"""

from pathlib import Path

import numpy as np
import pytest

import hjbpi
from hjbpi.storage.density_file import read_density
from hjbpi.storage.ownership import is_ours
from hjbpi.storage.trajectory_file import read_runs
from hjbpi.storage.verification_file import read_verification
from tests.support.timed_problems import reach_avoid_value

FOLDER = Path(__file__).parents[1] / "format_3"
pytestmark = pytest.mark.filterwarnings("ignore:The grid is too coarse")


def test_the_files_of_a_game_open():
    solution = hjbpi.load_solution(FOLDER)
    assert "too coarse" in solution.warnings[0]
    assert solution.value([-1, 0], time=0.5) == pytest.approx(reach_avoid_value(-1, 0, 0.5), abs=1e-2)
    assert (solution.control([-1, 0], 0.5), solution.adversary_control([-1, 0], 0.5)) == (1, -0.5)
    paths = read_runs(solution, FOLDER / "trajectories.h5")["hjb"]
    assert paths.mean_cost == pytest.approx(reach_avoid_value(*solution.starts.T, 0), abs=1e-2)
    start = read_verification(solution, FOLDER / "verification.h5").starts[0]
    assert start.state == (-0.5, 0) and start.value == pytest.approx(0.8, abs=1e-2)


def test_a_stationary_law_opens():
    """Its mean of x² + u² is the average cost."""
    solution = hjbpi.load_solution(FOLDER / "long_run")
    law = read_density(solution, FOLDER / "long_run/density.h5")
    assert law.masses.sum() == pytest.approx(1)
    assert sum(law.standard_deviations[name] ** 2 for name in "xu") == pytest.approx(
        solution.average, rel=1e-3
    )


def test_a_table_opens_without_its_file():
    """V = x + c(t), so the control is -(1 + price)/2."""
    solution = hjbpi.load_solution(FOLDER / "table")
    assert solution.config.tables["price"].file == "prices.csv"
    assert [solution.control([0], time) for time in (0.5, 1.5, 2.5)] == pytest.approx([-1, 1, -0.5])


def test_the_files_of_every_format_are_known_as_hjbpis():
    paths = list(FOLDER.parent.glob("format_*/**/*.*"))
    assert paths and all(map(is_ours, paths))


def test_a_solution_with_impulses_keeps_its_rule():
    """A tree that grows at the rate 1 is cut for x - 1 at Faustmann's size, 2.39658."""
    solution = hjbpi.load_solution(FOLDER / "impulses")
    assert solution.value([0]) == pytest.approx(1.39658 / np.expm1(2.39658 / 2), rel=2e-3)
    assert [solution.action([x]).number for x in (2.2, 2.6)] == [-1, 0]

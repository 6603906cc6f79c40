"""A reward, controlled noise and a graded axis, through the commands and their files."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from tests.support.commands import hjbpi, hjbpi_json

MERTON = Path(__file__).parents[2] / "configs" / "merton.yaml"
SMALL = ["--set", "grid.w.points=101", "--set", "simulation.paths=60", "--set", "simulation.horizon=100"]


def test_portfolio_keeps_its_sign_and_coordinate(tmp_path):
    assert hjbpi_json("check", MERTON)["minimiser"] == "search"
    simulated = hjbpi_json("simulate", MERTON, *SMALL, "--out", tmp_path)
    run = simulated["controllers"]["hjb"]
    assert simulated["value"] == pytest.approx([-437.44, -87.488], rel=1e-3)
    assert np.all(
        abs(np.subtract(run["mean_cost"], simulated["value"])) < 4 * np.array(run["standard_error"])
    )
    with h5py.File(tmp_path / "solution.h5") as file:
        wealth, value = file["w"][40:60], file["value"][40:60]
        np.testing.assert_allclose(value * wealth, -437.44, rtol=1e-3)
        np.testing.assert_allclose(
            file["feedback-law/value-hessian"][40:60, 0] * wealth**3, -874.88, rtol=1e-2
        )
    assert hjbpi_json("eval", tmp_path, "--at", "2")["control"][0] == pytest.approx(
        [0.095625, 0.625], rel=1e-2
    )
    verified = hjbpi_json("verify", tmp_path, "--samples", "2", "--no-plots")
    assert [start["value"] for start in verified["starts"]] == pytest.approx(simulated["value"])
    hjbpi("export", tmp_path, "--format", "vtk", "--out", tmp_path)
    assert (tmp_path / "solution.vtr").exists()

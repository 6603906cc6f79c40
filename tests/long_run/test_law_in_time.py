"""The law of the state through time, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.linalg import expm
from scipy.stats import norm

import hjbpi
from tests.support import commands
from tests.support.given_solutions import axis

# Ornstein and Uhlenbeck's process: u = -x.
REVERTING = {
    "controls": ["u"],
    "dynamics": {"x": "u"},
    "noise": {"x": 0.5},
    "cost": "1.1*x^2 + u^2",
    "discount": 0.1,
    "grid": {"x": axis(-3, 3, 121)},
}
BARRIER = {
    "dynamics": {"x": 0.3},
    "noise": {"x": 0.5},
    "cost": 1,
    "exits": [{"where": "x >= 1.013", "cost": 0}],
    "discount": 0.1,
    "grid": {"x": axis(-3, 1.2, 106)},
}


def assert_covers(law, name, mean, deviation, within):
    for found, error, truth in (
        (law.means[name], law.mean_errors[name], mean),
        (law.standard_deviations[name], law.standard_deviation_errors[name], deviation),
    ):
        assert abs(found - truth) <= 2 * error + 1e-6 < within


def test_from_a_point_an_array_and_the_stationary_law():
    solution, times = hjbpi.solve(REVERTING), np.array([0.1, 1, 30])
    for law, time in zip(hjbpi.density(solution, initial=[1.234], times=times), times, strict=True):
        assert_covers(law, "x", 1.234 * np.exp(-time), np.sqrt((1 - np.exp(-2 * time)) / 8), 2e-3)
        assert law.masses.sum() == pytest.approx(1, abs=1e-12) and law.masses.min() >= 0
    bell = hjbpi.density(solution, initial=norm.pdf(solution.axes[0], -1, 0.2), times=0.5)
    assert_covers(bell, "u", np.exp(-0.5), np.sqrt(0.04 / np.e + (1 - 1 / np.e) / 8), 2e-3)
    rest = hjbpi.density(solution)
    assert hjbpi.density(solution, initial=rest, times=2).masses == pytest.approx(rest.masses, abs=1e-9)


def test_with_a_horizon_the_law_follows_the_changing_control():
    solution = hjbpi.solve(REVERTING | {"cost": "x^2 + u^2", "discount": 0, "final": {"time": 2}})
    law, left = hjbpi.density(solution, initial=1.5, times=1.25), 0.75  # u = -tanh(2 - t) x
    deviation = 0.5 * np.cosh(left) * np.sqrt(np.tanh(2) - np.tanh(left))
    assert_covers(law, "x", 1.5 * np.cosh(left) / np.cosh(2), deviation, 2e-3)


def test_what_has_exited_is_counted_at_a_barrier_between_nodes():
    law = hjbpi.density(hjbpi.solve(BARRIER), initial=0, times=2)
    spread = 0.5 * np.sqrt(2)
    truth = norm.cdf(-0.413 / spread) + np.exp(2.4 * 1.013) * norm.cdf(-1.613 / spread)
    assert abs(law.exited["exits.0"] - truth) < 2 * law.exited_errors["exits.0"] < 5e-3
    assert law.masses.sum() + law.exited["exits.0"] == pytest.approx(1, abs=1e-12)


def test_a_noisy_oscillator_on_unequal_axes():
    grid = {"x": axis(-2.5, 2.5, 51), "v": axis(-2.5, 2.5, 41)}
    settings = {"dynamics": {"x": "v", "v": "-x - v/2"}, "noise": {"v": 0.5}, "cost": "x^2", "discount": 1}
    law = hjbpi.density(hjbpi.solve(settings | {"grid": grid}), initial=[1, 0], times=3)
    drift = np.array([[0, 1], [-1, -0.5]])
    blocks = expm(3 * np.block([[-drift, np.diag([0, 0.25])], [np.zeros((2, 2)), drift.T]]))  # Van Loan
    means, covariance = expm(3 * drift)[:, 0], blocks[2:, 2:].T @ blocks[:2, 2:]
    for k, name in enumerate("xv"):
        assert_covers(law, name, means[k], np.sqrt(covariance[k, k]), 0.02)


@pytest.mark.usefixtures("workspace")
def test_the_command_goes_on_from_a_stored_law():
    commands.write_config(yaml.safe_dump(BARRIER), "barrier.yaml")
    assert "--from and --time" in commands.hjbpi("density", "barrier.yaml", status=2).stderr
    assert "needs a time" in commands.hjbpi("density", "barrier.yaml", "--from", 0, status=2).stderr
    first = commands.hjbpi_json("density", "barrier.yaml", "--from", 0, "--time", 1, "--out", "a")
    assert Path("a/density_in_time.png").exists()
    second = commands.hjbpi_json("density", "a", "--from", "a/density.h5", "--time", 1, "--no-plots")
    whole = commands.hjbpi_json("density", "a", "--from", 0, "--time", 2, "--no-plots")
    survival = [1 - each["exited"]["exits.0"] for each in (first, second, whole)]
    assert survival[0] * survival[1] == pytest.approx(survival[2], abs=1e-4)
    commands.hjbpi("report", "a")
    assert "--from=0.0 --time=2.0" in Path("a/report.html").read_text("utf-8")

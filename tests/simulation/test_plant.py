"""A held control, and a plant that differs from the model."""

import csv
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp

import hjbpi
from tests.support.commands import hjbpi_json, write_config

# V = x², u = -x.
INTEGRATOR = {
    "parameters": {"gain": 1, "top": 9, "sigma": 0},
    "controls": ["u"],
    "dynamics": {"x": "gain*u"},
    "noise": {"x": "sigma"},
    "cost": "x^2 + u^2",
    "constraints": {"box": {"u": ["-top", "top"]}},
    "grid": {"x": {"range": [-4, 4], "points": 21}},
    "discount": 0,
    "simulation": {"initial_states": [[1]], "horizon": 3},
}


@pytest.fixture(scope="module")
def solution():
    return hjbpi.solve(INTEGRATOR)


def test_a_held_control_on_a_disturbed_plant_matches_an_integration_sample_by_sample(solution):
    plant = {"parameters": {"gain": 1.5}, "disturbance": {"x": "0.3*gain*sin(2*t)"}}
    runs = hjbpi.simulate(solution, sample_time=0.4, plant=plant, compare=["lqr", "uncontrolled"])
    state, held = [1.0, 0.0], []
    for start in np.arange(0, 3, 0.4):
        held.append(-state[0])
        state = solve_ivp(
            lambda t, y, u: [1.5 * u + 0.45 * np.sin(2 * t), y[0] ** 2 + u**2],
            (start, min(start + 0.4, 3)),
            state,
            args=held[-1:],
            rtol=1e-10,
        ).y[:, -1]
    for name in ("hjb", "lqr"):
        assert runs[name].mean_cost == pytest.approx([state[1]], rel=1e-5)
    samples = np.floor(runs["hjb"].time / 0.4 + 1e-9).astype(int)
    assert runs["hjb"].controls[0, 0, :, 0] == pytest.approx(np.array(held)[samples], abs=1e-5)
    assert runs["uncontrolled"].states[0, 0, -1] == pytest.approx([1 + 0.225 * (1 - np.cos(6))], rel=1e-6)


def test_noise_that_only_the_plant_has_meets_a_held_control(solution):
    h, square, cost = 0.5, 1.0, 0.0
    for _ in range(6):  # x(t) = (1 - t) x(0) + W(t)/2
        cost += square * (2 * h - h**2 + h**3 / 3) + h**2 / 8
        square = (1 - h) ** 2 * square + h / 4
    run = hjbpi.simulate(solution, sample_time=h, plant={"parameters": {"sigma": 0.5}}, paths=4000)["hjb"]
    assert abs(run.mean_cost - cost) < 3 * run.standard_error < 0.03 * cost
    assert np.count_nonzero(np.diff(run.controls[0, 0, :-1, 0])) == 5


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        ({"parameters": {"gian": 2}}, "Did you mean 'gain'"),
        ({"parameters": {"top": 2}}, "change `constraints`"),
        ({"disturbance": {"u": 1}}, "not a continuous state"),
        ({"disturbance": {"x": "y"}}, "simulation.plant.disturbance.x"),
    ],
)
def test_a_plant_that_cannot_be_is_refused(solution, plant, words):
    with pytest.raises(hjbpi.InputError, match=words):
        hjbpi.simulate(solution, plant=plant)


@pytest.mark.usefixtures("workspace")
def test_a_sweep_over_the_plant_solves_once_and_shows_where_the_loop_is_unstable():
    config = write_config(yaml.safe_dump(INTEGRATOR))
    vary = ("--vary", "simulation.plant.parameters.gain=1,3,7")  # stable while gain × 0.5 < 2
    hjbpi_json("sweep", config, *vary, "--set", "simulation.sample_time=0.5", "--out", "s", "--no-plots")
    rows = list(csv.DictReader(Path("s/summary.csv").read_text().splitlines()))
    assert len({row["seconds"] for row in rows}) == 1
    assert [float(row["failed_1"]) for row in rows] == [0, 0, 1]
    assert "left the grid" in rows[-1]["message"]

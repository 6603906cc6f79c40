"""The derivatives of V by the states, the time and the parameters."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import hjbpi
from hjbpi.sensitivity import differences
from tests.support import commands
from tests.support.given_solutions import axis, given_solution, random_states

CALL = {
    "parameters": {"r": 0.05, "sigma": 0.2, "K": 100, "T": 1, "unused": 3},
    "dynamics": {"S": "r*S"},
    "noise": {"S": "sigma*S"},
    "final": {"time": "T", "reward": "max(S - K, 0)"},
    "discount": "r",
    "grid": {"S": axis(0, 240, 161)},
}
SCALAR = {
    "parameters": {"a": 0.5, "top": 1, "weight": 0.2, "rho": 0.3},
    "controls": ["u"],
    "dynamics": {"x": "u - a*x + 0.3"},
    "cost": "x^2 + weight*u^2",
    "constraints": {"box": {"u": ["-top", "top"]}},
    "discount": "rho",
    "grid": {"x": axis(-3, 3, 201)},
}
NOISE = {"noise": {"x": "a"}}
CLASSES = {
    "discounted": {},
    "undiscounted": {"dynamics": {"x": "u - a*x"}, "discount": 0},
    "noise": NOISE,
    "varying discount": {"discount": "rho + a*x^2/9", "grid": {"x": axis(-2, 2, 101)}},
    "average": NOISE | {"discount": "average"},
    "horizon": {"final": {"time": "2*a", "cost": "weight*x^2"}},
    "noisy horizon": NOISE
    | {
        "final": {"time": 1, "cost": "weight*x^2"},
        "cost": "(x - a*t)^2 + weight*u^2",
        "grid": {"x": axis(-3, 3, 81)},
    },
    "exit": {"exits": [{"where": "abs(x) <= 0.25", "cost": "rho"}], "cost": "1 + x^2 + weight*u^2"},
    "noisy exit": NOISE
    | {"exits": [{"where": "x >= 2.01", "cost": "rho"}], "grid": {"x": axis(-2, 2.1, 401)}},
    "game": {
        "adversary": {"controls": ["d"]},
        "dynamics": {"x": "u - a*x + d"},
        "cost": "x^2 + weight*u^2 - 9*d^2/a",
    },
    "switching": {
        "switching": {"z": {"values": ["-a", 1], "rates": [[0, "top"], [2, 0]]}},
        "dynamics": {"x": "u - x + z"},
    },
    "wall": {
        "switching": {"z": {"values": ["-a", 1], "rates": [[0, 1], [1, 0]]}},
        "dynamics": {"x": "u - x/9 + z"},
        "cost": "x + u^2",
        "grid": {"x": axis(0, 9, 301, "constrain") | {"uniform_in": "sqrt(x + 1e-3)"}},
    },
}


def by_solves(config, name, x, step=2e-3):
    value = config.parameters[name]
    low, high = (
        hjbpi.solve(config.updated({f"parameters.{name}": value + way * step}), estimate=False)
        for way in (-1, 1)
    )
    if low.average is not None:
        return np.append(high.value(x) - low.value(x), high.average - low.average) / (2 * step)
    return (high.value(x) - low.value(x)) / (2 * step)


@pytest.fixture
def no_solves(monkeypatch):
    monkeypatch.delattr(differences, "solve_config")


def test_derivatives_at_and_between_the_nodes_of_any_axes():
    grid = {"a": axis("-pi", "pi", 48, "periodic"), "x": axis(0.5, 2, 31) | {"uniform_in": "log(x)"}}
    settings = {"dynamics": {"a": 1, "x": 0}, "reward": 1, "grid": grid}
    solution = given_solution(settings, value=lambda a, x: -(2 + np.sin(a)) * x**3)
    inside = np.vstack([random_states(solution, 50, overhang=-0.15), [[-np.pi, 1], [7, 1]]])
    for points, tolerance in ((inside, 1e-4), (np.array([[1, 0.5], [2, 2]]), 0.04)):
        (a, x), size = points.T, 2 + np.sin(points[:, 0])
        gradient, mixed = np.array([np.cos(a) * x**3, 3 * size * x**2]), 3 * np.cos(a) * x**2
        hessian = np.array([[-np.sin(a) * x**3, mixed], [mixed, 6 * size * x]])
        np.testing.assert_allclose(solution.gradient(points).T, gradient, tolerance / 10, 1e-5)
        np.testing.assert_allclose(solution.hessian(points).T, hessian, tolerance, 1e-4)
    assert np.isnan(solution.gradient([0, 2.1])).all() and solution.time_derivative([0, 1]) == 0


@pytest.mark.usefixtures("no_solves")
def test_the_greeks_of_black_and_scholes():
    solution, spot = hjbpi.solve(CALL, estimate=False), np.array([88, 100.7, 121.5])
    for time in (0, 0.43):
        x, root = spot[:, None], np.sqrt(1 - time)
        d = (np.log(spot / 100) + 0.07 * root**2) / (0.2 * root)
        bond, vega = np.exp(-0.05 * root**2) * norm.cdf(d - 0.2 * root), spot * norm.pdf(d) * root
        theta = -0.1 * vega / root**2 - 5 * bond
        assert solution.gradient(x, time)[:, 0] == pytest.approx(norm.cdf(d), rel=2e-3)
        assert solution.hessian(x, time)[:, 0, 0] == pytest.approx(
            norm.pdf(d) / (0.2 * spot * root), rel=5e-3
        )
        assert solution.time_derivative(x, time) == pytest.approx(theta, rel=5e-3)
        found = solution.sensitivities(x, time)
        truths = {"r": 100 * root**2 * bond, "sigma": vega, "K": -bond, "T": -theta, "unused": 0 * spot}
        for name, truth in truths.items():
            assert found[name] == pytest.approx(truth, rel=5e-3)


@pytest.mark.usefixtures("no_solves")
@pytest.mark.parametrize("changes", CLASSES.values(), ids=CLASSES)
def test_the_linearised_equation_matches_differences_of_solves(changes):
    solution = hjbpi.solve(SCALAR | changes, estimate=False)
    x = np.array([[0.6, 1], [1.7, 1]])[:, : len(solution.states)]
    for name, found in solution.sensitivities(x).items():
        found = found if solution.average is None else np.append(found, solution.average_sensitivities[name])
        truth = by_solves(solution.config, name, x)
        assert found == pytest.approx(truth, abs=5e-3 * abs(truth).max() + 1e-4), name


@pytest.mark.usefixtures("no_solves")
def test_a_perpetual_put_whose_boundary_lies_between_nodes():
    def put(spot, r=0.08, sigma=0.2):
        power = 2 * r / sigma**2
        boundary = 40 * power / (1 + power)
        return (40 - boundary) * (spot / boundary) ** -power

    settings = {key: CALL[key] for key in ("dynamics", "noise", "discount")}
    settings |= {"parameters": {"r": 0.08, "sigma": 0.2}, "stopping": {"reward": "max(40 - S, 0)"}}
    spot = np.array([36, 40, 50])
    found = hjbpi.solve(settings | {"grid": {"S": axis(0, 100, 340)}}, estimate=False).sensitivities(
        spot[:, None]
    )
    assert found["sigma"] == pytest.approx((put(spot, sigma=0.2 + 1e-7) - put(spot)) / 1e-7, rel=3e-3)
    assert found["r"] == pytest.approx((put(spot, r=0.08 + 1e-7) - put(spot)) / 1e-7, rel=3e-3)


def test_a_parameter_that_moves_a_target_or_a_switch():
    settings = {
        "parameters": {"edge": 0.33, "top": 2},
        "controls": ["u"],
        "dynamics": {"x": "u"},
        "cost": 1,
        "discount": 0,
    }
    settings |= {"exits": [{"where": "x <= edge", "cost": 0}], "constraints": {"box": {"u": ["-top", "top"]}}}
    found = hjbpi.solve(settings | {"grid": {"x": axis(0, 2, 41)}}).sensitivities([[1.5], [0.1], [3]])
    assert found["edge"] == pytest.approx([-1 / 2, 0, np.nan], rel=1e-3, nan_ok=True)
    assert found["top"] == pytest.approx([-1.17 / 4, 0, np.nan], rel=1e-3, nan_ok=True)


def test_differences_shorten_their_step_near_a_pole():
    settings = {"parameters": {"beta": 0.985}, "next": {"x": "x/2"}, "cost": 1, "discount_factor": "beta"}
    found = hjbpi.solve(settings | {"grid": {"x": axis(-1, 1, 5)}}, estimate=False).sensitivities([0.5])
    assert found["beta"] == pytest.approx(1 / 0.015**2, rel=2e-3)


def test_the_time_derivative_follows_a_table_with_many_rows():
    prices = np.random.default_rng(0).random(101)
    table = {"inputs": [np.linspace(0, 1, 101)], "output": prices, "interpolation": "previous"}
    settings = {
        "tables": {"price": table},
        "dynamics": {"x": 1},
        "cost": "price(t) + x",
        "final": {"time": 1},
    }
    solution = hjbpi.solve(settings | {"grid": {"x": axis(-1, 3, 11)}}, estimate=False)
    assert solution.time_derivative([0.2], 0.415) == pytest.approx(-prices[41] - 0.2 - 0.585, rel=1e-3)


@pytest.mark.usefixtures("workspace")
def test_the_command_and_the_report():
    commands.hjbpi("solve", commands.write_config(), "--out", "run", "--no-plots")  # V = √weight x²
    found = commands.hjbpi_json("eval", "run", "--at", 0.7, "--at", 5, "--derivatives")
    assert found["gradient"] == [[pytest.approx(1.4)], [None]]
    assert found["hessian"][0] == [[pytest.approx(2, rel=1e-4)]]
    assert found["sensitivities"] == {"weight": [pytest.approx(0.245, rel=1e-3), None]}
    assert "dV/dweight" in commands.hjbpi("eval", "run", "--at", 0.7, "--derivatives").stdout
    commands.hjbpi("report", "run")
    assert "Which parameters matter" in Path("run/report.html").read_text("utf-8")

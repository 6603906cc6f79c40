"""Diffusions that nobody steers, against closed forms and a binomial tree."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import hjbpi
from hjbpi.solver.march import marching


@pytest.fixture(autouse=True)
def only_the_linear_march(monkeypatch):
    monkeypatch.delattr(marching, "March")


def heston_put(spot, strike=100, rate=0.03, mean=0.04, pull=2, noise=0.3, correlation=-0.7):
    """Lewis's integral, for a year and a variance that starts at its mean."""

    def integrand(u):
        b = pull - correlation * noise * (1j * u + 0.5)
        d = np.sqrt(b**2 + noise**2 * (u**2 + 0.25))
        g, decay = (b - d) / (b + d), np.exp(-d)
        level = pull * (b - d - 2 * np.log((1 - g * decay) / (1 - g)))
        exponent = mean / noise**2 * (level + (b - d) * (1 - decay) / (1 - g * decay))
        return np.exp(1j * u * (np.log(spot / strike) + rate) + exponent).real / (u**2 + 0.25)

    return (
        strike * np.exp(-rate) - np.sqrt(spot * strike * np.exp(-rate)) / np.pi * quad(integrand, 0, 200)[0]
    )


def test_a_put_under_hestons_model_needs_few_points():
    config = {
        "dynamics": {"S": "0.03*S", "v": "2*(0.04 - v)"},
        "noise": {"S": {"W1": "sqrt(v)*S"}, "v": {"W1": "-0.7*0.3*sqrt(v)", "W2": "0.3*sqrt(0.51*v)"}},
        "discount": 0.03,
        "final": {"time": 1, "reward": "max(100 - S, 0)"},
        "grid": {
            "S": {"range": [0, 300], "points": 81, "uniform_in": "asinh((S - 100)/20)"},
            "v": {"range": [0, 0.5], "points": 41, "uniform_in": "asinh(v/0.05)"},
        },
    }
    solution, spots = hjbpi.solve(config), (80, 100, 110)
    states = [[spot, 0.04] for spot in spots]
    errors = abs(solution.value(states) - [heston_put(spot) for spot in spots])
    assert np.all(errors < 5e-4) and np.all(errors < solution.error(states))
    assert solution.node_values.min() >= 0


def test_a_kink_across_three_correlated_states():
    """Their sum is normal, so this is Bachelier's call."""
    config = {
        "dynamics": {"x": 0.3, "y": -0.1, "z": 0},
        "noise": {"x": {"A": 0.5}, "y": {"A": 0.3, "B": 0.4}, "z": {"A": -0.2, "B": 0.2, "C": 0.4}},
        "cost": 1,
        "final": {"time": 1, "cost": "max(x + y + z, 0)"},
        "grid": {name: {"range": [-2.5, 2.5], "points": 27, "edge": "reflect"} for name in "xyz"},
    }
    mean, spread = 0.2 + 0.1, np.linalg.norm([0.6, 0.6, 0.4])
    exact = 1 + mean * norm.cdf(mean / spread) + spread * norm.pdf(mean / spread)
    assert hjbpi.solve(config, estimate=False).value([0.1, 0, 0]) == pytest.approx(exact, abs=3e-4)


@pytest.mark.parametrize("penalty", [None, 2.0])
def test_a_put_that_its_holder_may_exercise_and_its_writer_may_cancel(penalty):
    payoff = "max(40 - S, 0)"
    config = {
        "dynamics": {"S": "0.06*S"},
        "noise": {"S": "0.2*S"},
        "discount": 0.06,
        "final": {"time": 1, "reward": payoff},
        "stopping": {"reward": payoff},
        "grid": {"S": {"range": [0, 100], "points": 201}},
    } | ({"adversary": {"stopping": {"reward": f"{payoff} + {penalty}"}}} if penalty else {})
    steps = 4000
    up, growth = np.exp(0.2 / steps**0.5), np.exp(0.06 / steps)
    chance, start = (growth - 1 / up) / (up - 1 / up), 40 * up**20  # so that the strike is in the tree
    for step in range(steps, -1, -1):
        gains = np.maximum(40 - start * up ** np.arange(-step, step + 1, 2), 0)
        value = gains if step == steps else (chance * value[1:] + (1 - chance) * value[:-1]) / growth  # noqa: F821
        value = value.clip(gains, gains + (penalty or np.inf))
    solution = hjbpi.solve(config)
    error = abs(solution.value([start]) - value[0])
    assert error < (5e-3 if penalty else 3e-4) and error < solution.error([start]) + 2e-4
    assert solution.stops([30]) and not solution.stops([[36], [60], [90]], time=0.1).any()


def test_a_state_leaves_a_reflecting_edge_at_which_the_noise_vanishes():
    config = {
        "dynamics": {"r": "0.5*(0.06 - r)"},
        "noise": {"r": "0.15*sqrt(r)"},
        "final": {"time": 2, "cost": "r"},
        "grid": {"r": {"range": [0, 0.6], "points": 61, "edge": "reflect"}},
    }
    rates = np.array([0, 0.01, 0.1])
    found = hjbpi.solve(config, estimate=False).value(rates[:, None])
    assert found == pytest.approx(0.06 + (rates - 0.06) / np.e, rel=2e-4)

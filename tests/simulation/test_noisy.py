"""Itô paths, against known moments, exit times and values."""

import numpy as np
import pytest
from scipy.stats import kstest

import hjbpi
from hjbpi.errors import InputError
from hjbpi.simulation.brownian import WienerPaths
from hjbpi.simulation.controllers import feedback
from hjbpi.simulation.plan import Plan
from hjbpi.simulation.records import standard_error
from hjbpi.simulation.simulator import Simulator

SATURATED = {
    "controls": ["u"],
    "dynamics": {"x": "u - x/2"},
    "noise": {"x": 0.8},
    "cost": "x^2 + 0.1*u^2",
    "constraints": {"box": {"u": [-0.5, 0.5]}},
    "grid": {"x": {"range": [-4, 4], "points": 201}},
    "discount": 1,
    "simulation": {"initial_states": [[1], [-0.2]], "horizon": 10},
}


def passive(dynamics, noise, edge="open", **changes):
    """A problem without controls on [-1, 1] for each state."""
    grid = {name: {"range": [-1, 1], "points": 21, "edge": edge} for name in dynamics}
    config = {
        "controls": [],
        "dynamics": dynamics,
        "noise": noise,
        "cost": "x^2",
        "grid": grid,
        "discount": 1,
    }
    return hjbpi.solve(config | {"solver": {"scheme": "upwind"}} | changes)


def final_states(solution, start, horizon, paths=10_000):
    """Of every path, where `simulate` would keep only the first thousand."""
    plan = Plan(np.array([start], dtype=float), horizon, paths, seed=1, kept_paths=paths, intervals=1)
    return Simulator(solution).run(feedback(solution), plan)[0].states[0, :, -1].T


def assert_mean(samples, expected):
    assert abs(samples.mean() - expected) < 3 * standard_error(samples)


@pytest.fixture(scope="module")
def saturated():
    return hjbpi.solve(SATURATED)


def test_mean_cost_agrees_with_the_value(saturated):
    run = hjbpi.simulate(saturated, paths=4000)["hjb"]
    assert (abs(run.mean_cost - saturated.value(run.initial_states)) < 3 * run.standard_error).all()
    noiseless = hjbpi.solve({key: item for key, item in SATURATED.items() if key != "noise"})
    assert (abs(run.mean_cost - noiseless.value(run.initial_states)) > 20 * run.standard_error).all()
    assert run.cost.shape == (2, 4000) and run.states.shape == (2, 1000, 501, 1)
    assert abs(run.controls).max() == 0.5
    np.testing.assert_array_equal(run.accrued_cost[:, :, -1], run.cost[:, :1000])


def test_moments_of_correlated_ornstein_uhlenbeck_processes():
    solution = passive({"x": "-x", "y": "-3*y"}, {"x": {"A": 0.5}, "y": {"A": -0.3, "B": 0.4}})
    x, y = final_states(solution, [0.8, 0], horizon=1)
    assert_mean(x, 0.8 / np.e)
    assert_mean((x - 0.8 / np.e) ** 2, 0.25 * -np.expm1(-2) / 2)
    assert_mean(y**2, 0.25 * -np.expm1(-6) / 6)
    assert_mean(x * y, -0.15 * -np.expm1(-4) / 4)


def test_geometric_brownian_motion_follows_its_exact_path():
    solution = passive({"x": "-0.2*x"}, {"x": "0.4*x"})
    (x,) = final_states(solution, [0.5], horizon=2)
    assert_mean(x, 0.5 * np.exp(-0.4))
    assert_mean(x**2, 0.25 * np.exp(-0.48))
    wiener = WienerPaths(1, 0, (1, 128), 2 / 500, 0).draw(500).sum(axis=0)[0]
    np.testing.assert_allclose(x[:128], 0.5 * np.exp(-0.28 * 2 + 0.4 * wiener), rtol=2e-3)


def test_stiff_drift_gets_a_step_that_suits_it():
    run = hjbpi.simulate(passive({"x": "-300*x"}, {"x": 5}), initial_states=[[0]], horizon=5, paths=200)[
        "hjb"
    ]
    exact = 25 / 600 * (-np.expm1(-5) - 1 / 601)
    assert_mean(run.cost[0], exact)


def test_square_root_noise_survives_reaching_zero():
    grid = {"x": {"range": [0, 2], "points": 21}}
    (x,) = final_states(passive({"x": "0.1 - x"}, {"x": "0.7*sqrt(x)"}, grid=grid), [0.5], 2, 2000)
    assert_mean(x, 0.1 + 0.4 * np.exp(-2))


def test_exit_time_and_side_of_brownian_motion():
    exits = [{"where": "x <= -1", "cost": 0}, {"where": "x >= 1", "cost": "2*x"}]
    solution = passive({"x": 0}, {"x": 1}, cost=1, exits=exits, discount=0)
    run = hjbpi.simulate(solution, initial_states=[[0.5], [1]], horizon=15, paths=20_000)["hjb"]
    assert_mean(run.exit_time[0], 0.75)
    assert_mean(run.exit_index[0], 0.75)
    np.testing.assert_allclose(run.cost, run.exit_time + 2 * run.exit_index, atol=1e-6)
    np.testing.assert_allclose(abs(run.states[:, :, -1]), 1, atol=1e-6)
    assert (run.exit_time[1] == 0).all() and not run.left_grid.any()


@pytest.mark.parametrize("edge", ["reflect", "periodic"])
def test_closed_edges_make_brownian_motion_uniform(edge):
    (x,) = final_states(passive({"x": 0}, {"x": 1}, edge), [0.9], horizon=6, paths=4000)
    assert abs(x).max() <= 1
    assert_mean(x, 0)
    assert_mean(x**2, 1 / 3)


def test_resting_on_a_state_constraint_is_paid_for():
    solution = hjbpi.solve(
        {
            "controls": ["u"],
            "dynamics": {"k": "u - 1 - k/10"},
            "noise": {"k": "0.1*k*(5 - k)"},
            "cost": "u^2/2 - k/5",
            "grid": {"k": {"range": [0, 5], "points": 101, "edge": "constrain"}},
            "discount": 0.5,
        }
    )
    run = hjbpi.simulate(solution, initial_states=[[1]], horizon=20)["hjb"]
    assert_mean(run.cost[0], solution.value([1]))
    assert run.states.min() == 0 and not run.left_grid.any()
    # Each of these steps is far shorter than the margin that is allowed for rounding.
    runs = hjbpi.simulate(solution, initial_states=[[0]], horizon=0.03, paths=5, compare=["uncontrolled"])
    assert runs["uncontrolled"].broke_constraint.all()


def test_paths_that_leave_or_blow_up_are_counted():
    run = hjbpi.simulate(passive({"x": 0}, {"x": 1}), initial_states=[[0]], horizon=1, paths=8000)["hjb"]
    assert run.left_grid_share[0] == pytest.approx(1 - 4 / np.pi * np.exp(-(np.pi**2) / 8), abs=0.04)
    solution = passive({"x": "x^3"}, {"x": 1e-3}, cost=1)
    run = hjbpi.simulate(solution, initial_states=[[0.5]], horizon=3, paths=20)["hjb"]
    np.testing.assert_allclose(run.blow_up_time, 2, rtol=0.05)
    assert np.isposinf(run.cost).all() and np.isfinite(run.states).all()


def test_seed_fixes_the_paths_whatever_the_threads_and_comparisons(saturated):
    one = hjbpi.simulate(saturated, paths=300, threads=1)["hjb"]
    runs = hjbpi.simulate(saturated, paths=300, threads=3, compare=["lqr"])
    np.testing.assert_array_equal(one.states, runs["hjb"].states)
    np.testing.assert_array_equal(one.cost, runs["hjb"].cost)
    assert abs(runs["lqr"].cost - one.cost).mean() < 0.02 * one.cost.std()
    other = hjbpi.simulate(saturated, paths=300, seed=1)["hjb"]
    assert abs(np.corrcoef(other.cost[0], one.cost[0])[0, 1]) < 0.2


def test_refined_noise_is_the_same_wiener_path():
    coarse, fine = (WienerPaths(3, 5, (2, 128), 0.1, level).draw(40) for level in (0, 3))
    np.testing.assert_allclose(fine.reshape(40, 8, 2, 128).sum(axis=1), coarse, atol=1e-6)
    assert_mean(fine.ravel() ** 2, 0.1 / 8)
    assert kstest(fine.ravel() / np.sqrt(0.1 / 8), "norm").pvalue > 0.01
    assert_mean((fine[1:] * fine[:-1]).ravel(), 0)


def test_simulation_too_large_for_memory_is_refused(saturated):
    with pytest.raises(InputError, match=r"needs about .* paths fit"):
        hjbpi.simulate(saturated, paths=10**12)

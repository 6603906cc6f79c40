"""The box as a window: far axes, singular ends, and what must not change V."""

import numpy as np
import pytest
from scipy.stats import norm

import hjbpi
from hjbpi.config import as_config
from hjbpi.grid.problem import grid_problem
from hjbpi.solver.own_axes import own_ends
from tests.support.problems import problem


def saver(reward, axis, **more):
    base = {"controls": ["c"], "dynamics": {"w": "-c"}, "reward": reward, "discount": 0.1}
    return base | {"constraints": {"box": {"c": [0, None]}}, "grid": {"w": axis}} | more


FROM_ZERO = {"range": [0, 8], "points": 81, "edge": ["constrain", "open"]}


@pytest.mark.parametrize(
    "axis", [FROM_ZERO, {"range": [0.1, 8], "points": 80}, FROM_ZERO | {"uniform_in": "sqrt(w)"}]
)
@pytest.mark.parametrize(
    ("reward", "exact"), [("log(c)", lambda w: 10 * np.log(w / 10) - 10), ("-1/c^2", lambda w: -27e3 / w**2)]
)
def test_cake_eating(axis, reward, exact):
    solution, wealth = hjbpi.solve(saver(reward, axis)), np.array([1.0, 5.0])
    assert solution.node_values.shape == (axis["points"],)
    assert solution.value(wealth[:, None]) == pytest.approx(exact(wealth), rel=1e-3)


@pytest.mark.parametrize(
    ("reward", "exact"), [("-1/c", lambda w: -9 / w), ("log(c)", lambda w: 3 * np.log(w / 3))]
)
def test_wealth_is_spent_evenly_up_to_a_deadline(reward, exact):
    config = saver(reward, FROM_ZERO | {"points": 41}, discount=0, final={"time": 3, "reward": 0})
    assert hjbpi.solve(config, estimate=False).value([5.0]) == pytest.approx(exact(5.0), rel=2e-3)


def test_portfolio_with_a_horizon():
    config = {
        "controls": ["p"],
        "dynamics": {"w": "w*(0.02 + 0.06*p)"},
        "noise": {"w": "0.2*p*w"},
        "reward": 0,
        "final": {"time": 5, "reward": "-1/w"},
        "grid": {"w": {"range": [0.2, 5], "points": 49}},
    }
    exact = -np.exp(-5 * (0.02 + 0.3**2 / 4))
    assert hjbpi.solve(config, estimate=False).value([1.0]) == pytest.approx(exact, rel=1e-3)


def test_a_path_that_escapes_is_never_ruined():
    grid = {"x": {"range": [0, 4], "points": 81, "edge": [{"value": 1}, "open"]}}
    config = {"dynamics": {"x": 0.2}, "noise": {"x": 1}, "cost": 0, "discount": 0, "grid": grid}
    solution = hjbpi.solve(config)
    assert solution.node_values == pytest.approx(np.exp(-0.4 * solution.axes[0]), rel=2e-3)


def test_exchange_option_with_strong_correlation():
    config = {
        "dynamics": {"a": 0, "b": 0},
        "noise": {"a": {"W1": "0.2*a"}, "b": {"W1": "0.24*b", "W2": "0.18*b"}},
        "reward": 0,
        "final": {"time": 1, "reward": "max(a - b, 0)"},
        "grid": {name: {"range": [0, 2], "points": 41} for name in "ab"},
    }
    exact = 2 * norm.cdf(np.hypot(0.04, 0.18) / 2) - 1
    solution = hjbpi.solve(config, estimate=False)
    assert solution.value([[1, 1], [2, 2]]) == pytest.approx([exact, 2 * exact], rel=0.02)


@pytest.mark.parametrize("strike", [0.0, 0.03])
def test_a_jump_of_the_final_cost_lies_where_it_is(strike):
    final = {"time": 1, "cost": f"1 if x > {strike} else 0"}
    config = problem({"x": 0}, 0, {"x": (-2, 2, 41)}, 0, (), noise={"x": 1}, final=final)
    solution = hjbpi.solve(config, estimate=False)
    assert solution.node_values == pytest.approx(norm.cdf(solution.axes[0] - strike), abs=1e-3)


def test_moments_include_the_tail_beyond_the_box():
    """The law is an inverse gamma one, with the variance σ²/(2 - σ²)."""
    config = problem({"x": "1 - x"}, "x", {"x": (0, 6, 121)}, "average", (), noise={"x": "0.8*x"})
    law = hjbpi.density(hjbpi.solve(config))
    assert law.standard_deviations["x"] == pytest.approx(np.sqrt(0.64 / 1.36), rel=3e-3)


def test_nodes_even_in_a_square_root_may_start_at_zero():
    grid = {"x": {"range": [0, 4], "points": 81, "uniform_in": "sqrt(x)"}}
    solution = hjbpi.solve({"dynamics": {"x": "1 - x"}, "cost": "x^2", "discount": 1, "grid": grid})
    x = solution.axes[0]
    assert solution.node_values == pytest.approx(x + (x - 1) ** 2 / 3, rel=2e-3)


def pendulum(constant=0):
    box = {"x": (-4, 4, 41), "v": (-4, 4, 41)}
    return problem(
        {"x": "v", "v": "sin(x) + u"}, f"{constant} + 1 - cos(x) + v^2/10 + u^2", box, 0.1, bound=0.7
    )


def test_a_regulator_keeps_its_box():
    assert not own_ends(grid_problem(as_config(pendulum())))


@pytest.mark.parametrize("constant", [100, -100])
def test_a_constant_cost_only_shifts_the_value(constant):
    plain, shifted = (hjbpi.solve(pendulum(each), estimate=False).node_values for each in (0, constant))
    assert shifted - constant / 0.1 == pytest.approx(plain, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize(
    ("more", "added"),
    [
        ({"final": {"time": 2, "cost": "x^2"}}, 1000 * (1 - np.exp(-0.2))),
        ({"cost": "1 - cos(x) + v^2/10 + u^4"}, 1000),
        ({"cost": "(x - 1)^2 + v^2/10 + u^2 + 20"}, 1000),
    ],
    ids=["horizon", "general", "off the equilibrium"],
)
def test_in_every_class_a_constant_cost_only_shifts_the_value(more, added):
    config = pendulum() | more | {"grid": {name: {"range": [-3, 3], "points": 21} for name in "xv"}}
    plain, shifted = (
        hjbpi.solve(config | {"cost": f"{config['cost']} + {each}"}, estimate=False) for each in (100, 200)
    )
    assert shifted.node_values - added == pytest.approx(plain.node_values, abs=1e-5)


def test_the_axes_stop_short_of_where_the_bounds_of_a_control_cross():
    limits = {"box": {"u": ["x - 9", 1]}}
    config = problem({"x": "u"}, "x^2 + abs(u)", {"x": (-1, 1, 21)}, 0.01, noise={"x": 2}, constraints=limits)
    assert 2 < own_ends(grid_problem(as_config(config)))[0, 1].place <= 10


def test_neither_a_wider_box_nor_a_far_penalty_changes_the_value():
    def value(folds, penalty=0):
        axis = {
            "range": [-np.sinh(folds), np.sinh(folds)],
            "points": 80 * folds + 1,
            "uniform_in": "asinh(x)",
        }
        cost = f"(x^2 - 1)^2 - x/2 + u^2 + {penalty}*max(abs(x) - 4, 0)^2"
        config = problem({"x": "u"}, cost, {}, 0.1) | {"grid": {"x": axis}}
        return hjbpi.solve(config, estimate=False).value([[-1], [0.5]])

    assert value(8) == pytest.approx(value(2), rel=1e-4)
    assert value(5, 1e6) == pytest.approx(value(2), rel=1e-4)


def test_a_control_that_runs_away_on_a_crude_grid_is_no_reason_to_refuse():
    """Two assets. Living on the interest gives one bound, and free transfers give the other."""
    config = saver("-1/c", {}, discount=0.06) | {
        "controls": ["c", "d"],
        "dynamics": {"b": "4 + 0.03*b - d - 0.03*abs(d) - d^2/max(a, 0.1) - c", "a": "0.05*a + d"},
        "grid": {
            "b": {"range": [0, 40], "points": 21, "edge": "constrain", "uniform_in": "sqrt(b + 0.05)"},
            "a": {"range": [0, 70], "points": 17, "edge": "constrain"},
        },
    }
    value = hjbpi.solve(config, estimate=False).value([0, 20])
    assert -1 / (0.06 * 4.9) < value < -1 / (0.055**2 * (20 + 4 / 0.05))


@pytest.mark.parametrize(("gamma", "axis"), [(0.5, (0, 60, 51, ["constrain", "open"])), (4, (1, 10, 121))])
def test_a_crude_grid_without_a_minimum_does_not_spoil_the_finer_ones(gamma, axis):
    """Merton's problem, in which consumption is a fixed share of wealth."""
    dynamics, limits = {"w": "0.05*w + 0.06*p - c"}, {"box": {"c": [0, None]}}
    cost = f"-c^(1 - {gamma})/(1 - {gamma})"
    config = problem(dynamics, cost, {"w": axis}, 0.1, "pc", noise={"w": "0.2*p"}, constraints=limits)
    share = (0.1 - (1 - gamma) * (0.05 + 0.045 / gamma)) / gamma
    exact = -(share**-gamma) * 6 ** (1 - gamma) / (1 - gamma)
    assert hjbpi.solve(config, estimate=False).value([6]) == pytest.approx(exact, rel=1e-3)


def test_a_borrowing_limit_is_a_pole_like_zero_wealth():
    """An income of 1 is worth 20, and the rest is Merton's problem."""
    grid, limits = {"w": (-20, 30, 101, ["constrain", "open"])}, {"box": {"c": [0, None]}}
    dynamics = {"w": "1 + 0.05*w + 0.06*p - c"}
    config = problem(dynamics, "1/c", grid, 0.1, "pc", noise={"w": "0.2*p"}, constraints=limits)
    assert hjbpi.solve(config, estimate=False).value([5]) == pytest.approx(1 / 0.08625**2 / 25, rel=1e-3)


def test_a_bequest_may_be_infinitely_bad_at_the_pole_and_nowhere_else():
    """Wealth is split evenly between the five years and the bequest."""
    config = problem({"w": "-c"}, "1/c", {"w": (0, 10, 41)}, 0, "c", constraints={"box": {"c": [0, None]}})
    solution = hjbpi.solve(config | {"final": {"time": 5, "cost": "1/w"}})
    assert abs(solution.value([5]) - 36 / 5) < 2 * solution.error([5]) < 0.05
    with pytest.raises(hjbpi.InputError, match="infinite at w = 5"):
        hjbpi.solve(config | {"final": {"time": 5, "cost": "1/(w - 5)^2"}})

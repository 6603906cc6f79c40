"""Stopping, games and reachability, against closed forms."""

import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import hjbpi
from hjbpi import InputError
from tests.support.problems import problem
from tests.support.timed_problems import (
    PUT,
    PUT_PRICES,
    REACH_AVOID,
    REGULATOR,
    ROBUST,
    reach_avoid_value,
    solved,
)

SCHEMES = pytest.mark.parametrize(("scheme", "slack"), [("high_order", 1), ("upwind", 100)])


def test_the_american_put():
    solution = solved(PUT, simulation__paths=2000)
    errors = abs(solution.value(solution.starts) - PUT_PRICES)
    assert errors.max() < 2e-3 and (errors <= solution.error(solution.starts)).all()
    assert solution.stops([[32], [34]]).tolist() == [True, False] and solution.stops([36], time=0.99)
    run = hjbpi.simulate(solution, threads=1)["hjb"]
    assert (abs(run.mean_cost - PUT_PRICES) <= 3.5 * run.standard_error + 1e-12).all()
    assert (run.exit_time[0] == 0).all() and 0.3 < (run.exit_index[2] == 0).mean() < 0.6


def test_a_put_that_may_never_be_exercised_early_is_that_of_black_and_scholes():
    solution = solved(PUT, stopping={"reward": "payoff if t > 2 else -.inf"}, grid__S__points=126)
    assert solution.value([40]) == pytest.approx(2.0664, abs=5e-3) and not solution.stops([10])


@pytest.mark.parametrize(
    "axis", [{"range": [0, 400], "points": 1001}, {"range": [4, 400], "points": 301, "uniform_in": "log(S)"}]
)
def test_the_perpetual_put(axis):
    """McKean's closed form: exercise at 30, and above that V falls as S to the power -3."""
    solution, prices = solved(PUT, final=None, grid__S=axis), np.array([[25], [35], [50], [80]])
    assert solution.value(prices) == pytest.approx([15, *(10 * (30 / prices[1:, 0]) ** 3)], abs=5e-3)
    assert solution.stops([[29], [31]]).tolist() == [True, False]


@SCHEMES
def test_a_regulator_gives_up_where_going_on_costs_more(scheme, slack):
    changes = {"final": None, "discount": 0, "stopping": {"cost": 1}, "solver": {"scheme": scheme}}
    solution = solved(REGULATOR, **changes, grid__x__points=81)
    assert solution.value([[0.5], [1.5]]) == pytest.approx([0.25, 1], abs=1e-3 * slack)
    run = hjbpi.simulate(solution, initial_states=[[0.5], [1.5]], threads=1)["hjb"]
    assert run.exit_index.ravel().tolist() == [-1, 0] and run.cost[1] == 1


def test_the_adversarys_stop_wins():
    stops = {"stopping": {"cost": 0.5}, "adversary": {"stopping": {"cost": "x - 0.5"}}}
    for horizon in ({}, {"final": None, "discount": 0.1}):
        solution = solved(REGULATOR, **stops, **horizon)
        assert solution.value([[-1.5], [1.5]]) == pytest.approx([0.5, 1])
        assert solution.stops([[-1.5], [1.5]]).tolist() == [True, False]
        assert solution.adversary_stops([[-1.5], [1.5]]).tolist() == [False, True]


@SCHEMES
def test_h_infinity_control(scheme, slack):
    solution, x = solved(ROBUST, solver={"scheme": scheme}, grid__x__points=601), np.array([[-1], [1.5]])
    assert solution.value(x) == pytest.approx(2 * x[:, 0] ** 2, rel=3e-4 * slack)
    assert solution.control(x) == pytest.approx(-2 * x, rel=3e-4 * slack)
    assert solution.adversary_control(x) == pytest.approx(x / 2, rel=3e-4 * slack)


def test_a_noisy_game_in_the_plane_with_a_reward():
    drift, gains, weights = np.array([[0, 1], [-1, -0.5]]), np.array([[0, 1], [1, 0]]), np.diag([1, -9])
    riccati = scipy.linalg.solve_continuous_are(drift - 0.25 * np.eye(2), gains, np.eye(2), weights)
    grid = {"x": {"range": [-3, 3], "points": 41}, "v": {"range": [-3, 3], "points": 45}}
    changes = {"dynamics": {"x": "v + d", "v": "u - x - v/2"}, "noise": {"v": 0.3}, "discount": 0.5}
    solution = solved(
        ROBUST, **changes, cost=None, reward="9*d^2 - x^2 - v^2 - u^2", grid=grid, simulation=None
    )
    x = np.array([0.8, -0.6])
    assert solution.value(x) == pytest.approx(-x @ riccati @ x - 0.09 * riccati[1, 1] / 0.5, rel=1e-3)


def test_v_is_the_cost_against_the_worst_disturbance():
    solution = solved(ROBUST, dynamics__x="sin(x) + u + cos(x)*d")
    runs, values = (
        hjbpi.simulate(solution, compare=["undisturbed"], threads=1),
        solution.value(solution.starts),
    )
    assert runs["hjb"].mean_cost == pytest.approx(values, rel=1e-3)
    assert (runs["undisturbed"].mean_cost < 0.99 * values).all()
    assert runs["hjb"].adversary_controls.any() and not runs["undisturbed"].adversary_controls.any()


@pytest.mark.parametrize(
    "horizon", [{"discount": 0.3}, {"final": {"time": 1, "cost": "abs(x)"}}], ids=["∞", "1"]
)
def test_a_powerless_opponent_changes_nothing(horizon):
    changes = horizon | {"constraints": {"box": {"u": [-2, 2]}}}
    game = solved(ROBUST, **changes, adversary__constraints={"box": {"d": [0, 0]}})
    plain = solved(ROBUST, **changes, adversary=None, dynamics__x="x/2 + u", cost="x^2 + u^2")
    np.testing.assert_allclose(game.node_values, plain.node_values, rtol=1e-4, atol=1e-5)


SETS = {
    "box": ({"box": {"d": [-0.25, 0.25], "e": [-0.25, 0.25]}}, "d + e"),
    "ball": ({"ball": {"radius": 0.1}}, "3*d + 4*e"),
    "polytope": ({"polytope": ["d >= 0", "e >= 0", "d + e <= 0.5"]}, "d - e"),
    "choices": ({"choices": {"d": [-1, 0.2, 1], "e": [0]}}, "d/2 + e"),
    "heading": ({"box": {"e": [0, 0]}}, "cos(d)/2 + e"),
}


@pytest.mark.parametrize(("constraints", "push"), SETS.values(), ids=SETS)
def test_every_control_set_serves_the_adversary(constraints, push):
    """Each can push at the speed 1/2, so the state nears 0 at that speed."""
    changes = {"adversary": {"controls": ["d", "e"], "constraints": constraints}, "dynamics.x": f"u + {push}"}
    changes |= {"constraints": {"box": {"u": [-1, 1]}}, "cost": "x^2"}
    assert solved(ROBUST, **changes, final={"time": 1}).value([-2]) == pytest.approx(
        (8 - 1.5**3) / 1.5, rel=1e-4
    )
    stationary = solved(ROBUST, **changes, discount=1)
    assert stationary.value([1]) == pytest.approx(0.5 - np.exp(-2) / 2, abs=2e-3)


def test_pursuit_ends_at_an_exit():
    changes = {"constraints": {"box": {"u": [-1, 1]}}, "adversary.constraints": {"box": {"d": [-0.5, 0.5]}}}
    exits = [{"where": "abs(x) <= 0.2", "cost": 0}]
    solution = solved(ROBUST, **changes, dynamics__x="u + d", cost=1, exits=exits)
    assert solution.value([[1.2], [-0.7]]) == pytest.approx([2, 1], rel=0.02)


def test_capture_is_possible_only_inside_a_barrier():
    """Beyond x = 1 the evader is the faster. Within it, dx/dt = x - 1."""
    changes = {"constraints": {"box": {"u": [-1, 1]}}, "adversary.constraints": {"box": {"d": [-1, 1]}}}
    changes |= {"exits": [{"where": "abs(x) <= 0.2", "cost": 0}], "grid.x.points": 301}
    solution = solved(ROBUST, **changes, dynamics__x="u + d*x", cost=1)
    assert solution.value([[0.6], [1.5]]) == pytest.approx([np.log(2), np.inf], rel=1e-3)


def test_reach_avoid():
    solution = solved(REACH_AVOID)
    for time in (0, 0.4):
        exact = reach_avoid_value(*solution.starts.T, time)
        assert solution.value(solution.starts, time) == pytest.approx(exact, abs=5e-3)
    run = hjbpi.simulate(solution, threads=1)["hjb"]
    assert run.mean_cost == pytest.approx(reach_avoid_value(*solution.starts.T, 0), abs=5e-3)
    assert run.exit_index[2] == 0  # the adversary's stop comes first


UNSTABLE = {"parameters.gamma": 0.9}
REFUSALS = {
    "γ over 1.111 times": UNSTABLE,
    "no finite value: the adversary can gain": UNSTABLE | {"discount": 0.2},
    r"no finite value: V blows up at t = 7\.[0-9]": UNSTABLE | {"final": {"time": 10}, "grid.x.points": 21},
    "no finite value: the cost is not strictly concave in the adversary's d": {"cost": "x^2 + u^2"},
    "act only through 'dynamics' and 'cost'": {"noise": {"x": "d"}},
    "No control has finite cost": {"exits": [{"where": "x > 2", "cost": ".inf"}]},
    "must come to rest": {"cost": "x^2 + u^2", "adversary.constraints": {"box": {"d": [-1, 1]}}},
    "has no single value": {"stopping": {"cost": "x"}},
    "not a control of the adversary": {"adversary.constraints": {"box": {"u": [0, 1]}}},
}


@pytest.mark.parametrize(("message", "changes"), REFUSALS.items(), ids=range(len(REFUSALS)))
def test_refusals(message, changes):
    with pytest.raises(InputError, match=message):
        solved(ROBUST, **changes)


def weak_pendulum(points, **changes):
    """The torque can hold it only within 0.47 of upright, and V jumps where it must swing round."""
    grid = {
        "x": {"range": ["-pi", "pi"], "points": points, "edge": "periodic"},
        "v": {"range": [-4, 4], "points": points + 1},
    }
    changes |= {
        "constraints": {"box": {"u": [-0.6, 0.6]}},
        "adversary.constraints": {"box": {"d": [-0.15, 0.15]}},
    }
    changes |= {"dynamics": {"x": "v", "v": "sin(x) + u + d"}, "cost": "1 - cos(x) + (v^2 + u^2)/20"}
    return solved(ROBUST, **changes, discount=0.1, grid=grid, simulation=None)


@pytest.mark.parametrize("horizon", [{}, {"final": {"time": 30}}], ids=["∞", "30"])
def test_a_game_without_negative_costs_has_no_negative_value(horizon):
    """On so crude a grid, the truncation error makes circling the upright pendulum look profitable."""
    assert weak_pendulum(30, **horizon).node_values.min() >= 0


def test_crude_grids_that_all_drop_the_pendulum_do_not_fool_the_error_bar():
    """Those with 20 and 40 points agree, and are 2 too high. Those with 240 and 420 give these values."""
    solution, states = weak_pendulum(40), [[0.3, 0], [1, 0], [2, -1.5]]
    assert (abs(solution.value(states) - [0.075, 3.43, 0.965]) <= solution.error(states)).all()


def test_a_gain_without_limit_beyond_the_box_is_warned_of():
    """The control saturates, and beyond x = 4.44 the adversary gains by holding the state still."""
    changes = {
        "dynamics.x": "u + d - x",
        "cost": "x^2 + u^2 - 0.7*d^2",
        "constraints": {"box": {"u": [-1, 1]}},
    }
    assert "does not settle as the box grows" in solved(ROBUST, **changes).warnings[-1]


def test_a_perpetual_put_that_is_never_exercised_earns_nothing():
    solution = solved(PUT, final=None, grid__S__range=[0, 400], grid__S__points=401)
    run = hjbpi.simulate(solution, initial_states=[[50]], horizon=1000, paths=200, threads=1)["hjb"]
    assert abs(run.mean_cost - 10 * 0.6**3) < 3.5 * run.standard_error and not run.blew_up.any()


def test_a_put_with_one_early_date():
    """At that date V is the larger of the payoff and the price of Black and Scholes, whose mean is taken."""
    normals = scipy.stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    spread = 0.2 * np.sqrt(0.5)
    price = 36 * np.exp(0.02 + spread * normals)
    behind = (np.log(40 / price) - 0.02) / spread
    waiting = 40 * np.exp(-0.03) * scipy.stats.norm.cdf(behind) - price * scipy.stats.norm.cdf(
        behind - spread
    )
    solution = solved(PUT, stopping={"reward": "payoff if 0.5 < t < 0.5002 else -.inf"})
    assert solution.value([36]) == pytest.approx(
        np.exp(-0.03) * np.maximum(waiting, 40 - price).mean(), rel=1e-3
    )


def test_the_last_chance_to_stop_is_taken_though_waiting_was_free():
    changes = {"cost": "u^2", "final.cost": "10*x^2", "stopping": {"cost": "0.5 if t < 0.5 else .inf"}}
    paths = hjbpi.simulate(solved(REGULATOR, **changes), initial_states=[[1]])["hjb"]
    assert paths.cost[0, 0] == pytest.approx(0.5, abs=1e-6)


WALL = {"grid": {"x": {"range": [-1, 1], "points": 101, "edge": "constrain"}}}
OBSTACLE = {
    "exits": [{"where": "x >= 1", "cost": ".inf"}],
    "grid": {"x": {"range": [-1, 1.5], "points": 201}},
}


@pytest.mark.parametrize("wall", [WALL, OBSTACLE], ids=["edge", "exit"])
@pytest.mark.parametrize(
    ("timing", "exact"), [({"discount": 1}, 0.3 + 0.7 * np.exp(-1 / 0.7)), ({"final": {"time": 3}}, 1 / 1.4)]
)
def test_a_control_cancels_the_adversarys_push_into_a_wall(wall, timing, exact):
    """It nears the wall at the speed 1 - 0.3, and then stays there."""
    adversary = {"controls": ["d"], "constraints": {"box": {"d": [-0.3, 0.3]}}}
    game = {
        "controls": ["u"],
        "dynamics": {"x": "u + d"},
        "constraints": {"box": {"u": [-1, 1]}},
        "cost": "1 - x",
    }
    solution = hjbpi.solve(game | {"adversary": adversary} | wall | timing, estimate=False)
    assert solution.value([0]) == pytest.approx(exact, rel=5e-3)


@pytest.mark.parametrize(("condition", "exact"), [("x >= 1.11", 2.31), ("x > 1", 2.2)])
def test_a_stop_waits_until_its_cost_has_dropped(condition, exact):
    grid, stopping = {"x": (-2, 2, 61)}, {"cost": f"0.2 if {condition} else 100"}
    solution = hjbpi.solve(problem({"x": "u"}, 1, grid, 0, bound=1, stopping=stopping), estimate=False)
    assert solution.value([-1]) == pytest.approx(exact, abs=0.01)  # a sixth of a cell, at a kink of V
    run = hjbpi.simulate(solution, initial_states=[[-1]], horizon=5, compare=[])["hjb"]
    assert run.cost[0, 0] == pytest.approx(exact, abs=5 / 60)


@pytest.mark.parametrize("points", [101, 102])
def test_a_one_touch_option(points):
    """It pays 1 once the price reaches the strike (Reiner and Rubinstein, 1991)."""
    rate, volatility, strike = 0.05, 0.3, 110.3
    tilt = rate / volatility**2 - 0.5
    root, ratio = np.sqrt(tilt**2 + 2 * rate / volatility**2), strike / 100
    exact = sum(
        ratio ** (tilt + each) * scipy.stats.norm.cdf(-np.log(ratio) / volatility - each * volatility)
        for each in (root, -root)
    )
    config = {
        "dynamics": {"S": f"{rate}*S"},
        "noise": {"S": f"{volatility}*S"},
        "discount": rate,
        "stopping": {"reward": f"1 if S >= {strike} else 0"},
        "final": {"time": 1},
        "grid": {"S": {"range": [20, 200], "points": points}},
    }
    solution = hjbpi.solve(config, estimate=False)
    assert solution.value([100]) == pytest.approx(exact, rel=2e-4)
    run = hjbpi.simulate(solution, initial_states=[[100]], paths=500, compare=[])["hjb"]
    assert abs(run.cost[run.exit_time < 0.99]).min() > 0.9  # no path gives the option up for nothing

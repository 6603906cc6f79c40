"""Where V is infinite, and what staying clear of there costs, whatever the size of the other costs."""

import numpy as np
import pytest
import scipy

import hjbpi
from tests.support.problems import problem

ROAD = {"x": (-2, 1, 151, ["open", "constrain"]), "v": (-2, 2, 151)}
AROUND_THE_RIM = [[0, 1.3], [0, 1.55]]  # a cart with |u| <= 1 stops before x = 1 if v <= √2


def values(config, points):
    return hjbpi.solve(config, estimate=False).value(points)


def forbidden(where):
    return [{"where": where, "cost": np.inf}]


def cost_of_holding_back():
    """The best control is -exp(t - τ), and -1 from the time τ at which the state arrives at 0.9."""
    tau = scipy.optimize.brentq(lambda tau: tau - 1 + np.exp(-tau) - 0.9, 0, 5)
    return 2 * np.exp(-tau) - np.exp(-2 * tau)


@pytest.mark.parametrize("weight", [0, 1e-3, 1e-7])
def test_holding_back_at_an_obstacle_is_paid_in_full(weight):
    config = problem(
        {"x": "1 + u"}, f"u^2 + {weight}*x^2", {"x": (-1, 1, 101)}, 1, exits=forbidden("x > 0.9")
    )
    assert values(config, [0]) == pytest.approx(cost_of_holding_back(), rel=2e-3)


def cost_of_braking(speed):
    """From x = 0. The best control is -c exp(t) (τ - t), until the cart stops at the wall."""

    def strength(tau):
        return speed / (np.exp(tau) - 1 - tau)

    tau = scipy.optimize.brentq(lambda tau: strength(tau) * ((tau - 2) * np.exp(tau) + tau + 2) - 1, 0.1, 9)
    return strength(tau) ** 2 * (2 * np.exp(tau) - 2 - 2 * tau - tau**2)


@pytest.mark.parametrize(("weight", "bound"), [(1e-3, 1), (1e-3, None), (1e-7, 1), (1e-7, None)])
def test_so_is_braking_before_a_wall(weight, bound):
    config = problem({"x": "v", "v": "u"}, f"u^2 + {weight}*x^2", ROAD, 1, bound=bound)
    assert values(config, [0, 1.1]) == pytest.approx(cost_of_braking(1.1), rel=0.05)


@pytest.mark.parametrize(("points", "where"), [(45, "x > 1"), (65, "x >= 1"), (81, "x > 1")])
@pytest.mark.parametrize("price", [np.inf, 30])
def test_the_feedback_stops_short_of_an_obstacle(points, where, price):
    grid, exits = {"x": (-2, 1.2, points), "v": (-2, 2, points)}, [{"where": where, "cost": price}]
    config = problem({"x": "v", "v": "u"}, "u^2 + 1e-5*x^2", grid, 1, bound=1, exits=exits)
    run = hjbpi.simulate(
        hjbpi.solve(config, estimate=False), initial_states=[[0, 1.1]], horizon=12, compare=[]
    )
    assert run["hjb"].cost.item() == pytest.approx(cost_of_braking(1.1), rel=10 / points)


@pytest.mark.filterwarnings("ignore::hjbpi.SolutionWarning")
@pytest.mark.parametrize("more", [{}, {"stopping": {"cost": 5}}])
def test_its_error_bar_covers_the_distance_that_the_loop_keeps(more):
    solution = hjbpi.solve(problem({"x": "v", "v": "u"}, "u^2 + 1e-5*x^2", ROAD, 1, bound=1, **more))
    error = abs(solution.value([0, 0.8]) - cost_of_braking(0.8))
    assert error < solution.error([0, 0.8]) < 5 * error


@pytest.mark.filterwarnings("ignore::hjbpi.SolutionWarning")
def test_an_infinite_value_is_in_doubt_wherever_it_is_wrong():
    """The wall can be kept clear of from x <= -0.6."""
    config = problem({"x": "1 + u"}, "u^2", {"x": (-2, 1, 151)}, 0, bound=0.5, final={"time": 3})
    solution, starts = (
        hjbpi.solve(config | {"exits": forbidden("x > 0.9")}),
        np.linspace(-0.8, -0.6, 21)[:, None],
    )
    assert (np.isfinite(solution.value(starts)) | np.isinf(solution.error(starts))).all()
    assert solution.error([0]) == 0


def test_a_sloping_rim_fails_a_solve_with_jumps_and_a_flat_one_does_not():
    jumps = [{"rate": 0.01, "to": {"x": "max(x - 0.1, -2)"}}]
    grid = {"x": (-2, 1, 31, "constrain"), "v": (-2, 2, 31)}
    with pytest.raises(hjbpi.NotConvergedError, match="rim slopes"):
        values(problem({"x": "v", "v": "u"}, "u^2 + x^2", grid, 1, bound=1, jumps=jumps), [0, 0])
    flat = problem({"x": "2*x + u", "v": "-v"}, "u^2 + x^2 + v^2", grid, 1, bound=1.1, jumps=jumps)
    flat["jumps"] = [{"rate": 0.01, "to": {"v": 0}}]
    assert np.isinf(values(flat, [[0.4, 0], [0.7, 0]])).tolist() == [False, True]


@pytest.mark.parametrize("weight", [1, 1e-6])
def test_so_is_outrunning_the_noise(weight):
    """V = -2 log ψ, where ψ'' = weight·ψ (Hopf and Cole)."""
    exits = [*forbidden("x > 0.9"), {"where": "x < -0.9", "cost": 0}]
    config = problem({"x": "u"}, f"u^2 + {weight}", {"x": (-1, 1, 201)}, 0, noise={"x": 1}, exits=exits)
    exact = -2 * np.log(np.sinh(0.9 * weight**0.5) / np.sinh(1.8 * weight**0.5))
    assert values(config, [0]) == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize(
    ("cost", "discount"), [("u^4 + 1e-7*x^2", 1), ("u^2 + 1e-4*x^2", 0), ("u^2 + x^2", 30)]
)
def test_the_rim_does_not_depend_on_the_cost_or_the_discount(cost, discount):
    config = problem({"x": "v", "v": "u"}, cost, ROAD, discount, bound=1)
    assert np.isinf(values(config, AROUND_THE_RIM)).tolist() == [False, True]


def test_a_dear_way_to_the_target_is_no_endless_one():
    """Against the current, the cheapest speed is 1, for 4 a unit of length."""
    exits = [*forbidden("x > 0.9"), {"where": "x < -0.9", "cost": 0}]
    config = problem({"x": "1 + u"}, "u^2 + 1e-7", {"x": (-1, 1, 101)}, 0, exits=exits)
    assert values(config, [0]) == pytest.approx(3.6, rel=1e-4)


@pytest.mark.parametrize("rates", [[[0, 0], [0.01, 0]], [[0, 20], [20, 0]]])
def test_it_is_that_of_the_weakest_brake_that_may_last(rates):
    switching = {"z": {"values": [1, 2], "rates": rates}}
    config = problem({"x": "v", "v": "z*u"}, "u^2 + x^2", ROAD, 1, bound=1, switching=switching)
    assert np.isinf(values(config, [[*each, 2] for each in AROUND_THE_RIM])).tolist() == [False, True]


@pytest.mark.parametrize("stocks", [[0, 0], [0, 200], [None, None]])
def test_who_cannot_live_on_the_interest_is_lost_however_slowly_and_whatever_the_gamble(stocks):
    grid, limits = {"w": (0, 60, 121, ["constrain", "open"])}, {"box": {"c": [1, None], "p": stocks}}
    dynamics, noise = {"w": "0.05*w + 0.06*p - c"}, {"w": "0.2*p"}
    config = problem(dynamics, "-2*sqrt(c)", grid, 0.1, "pc", noise=noise, constraints=limits)
    assert np.isinf(values(config, [[19], [21]])).tolist() == [True, False]


def test_so_is_who_cannot_pay_for_the_years_that_are_left():
    grid, exits = {"w": (-1, 12, 105), "y": (-0.5, 10, 85)}, [{"where": "y <= 0", "cost": 0}]
    config = problem({"w": "0.1*u - 1", "y": "-1"}, "(u - 2)^2", grid, 0.1, noise={"w": "0.2*u"})
    config |= {"constraints": {"box": {"u": [0, 10]}}, "exits": exits + forbidden("w < 0")}
    assert np.isinf(values(config, [[5.5, 6], [6.5, 6]])).tolist() == [True, False]


@pytest.mark.parametrize(
    ("dynamics", "noise", "limits"),
    [
        ({"x": "-3*x + u", "y": "x - y"}, {"x": "s"}, {"u": [-1, 1], "s": [0.2, 1]}),
        ({"x": "-3*x", "y": "u"}, {"x": 0.3, "y": 0.3}, {"s": [0, 1]}),
    ],
)
def test_no_risk_counts_as_none(dynamics, noise, limits):
    """The controls lessen the noise on x, or outrun that on y. The chance to reach x = 0.9 is tiny."""
    grid = dict.fromkeys("xy", (-1, 1, 21, "reflect"))
    config = problem(dynamics, "x^2 + y^2 + u^2 + (1 - s)^2", grid, 1, "us", noise=noise)
    with pytest.raises(hjbpi.InputError, match="least chance"):
        hjbpi.solve(config | {"constraints": {"box": limits}, "exits": forbidden("x > 0.85")})


@pytest.mark.parametrize("weight", [1e-4, 1e-7])
def test_a_slight_cost_does_not_put_a_final_set_out_of_reach(weight):
    final = {"time": 1, "cost": "0 if x == 1 else .inf"}
    config = problem({"x": "u - x"}, f"u^2 + {weight}*x^2", {"x": (-2, 2, 101)}, 0, final=final)
    assert values(config, [0]) == pytest.approx(2 / (1 - np.exp(-2)), rel=1e-3)


@pytest.mark.parametrize("effort", ["u^2", "abs(u)^2.0001"])
@pytest.mark.parametrize("penalty", [10, 1e9])
def test_a_penalty_beyond_a_free_zone_acts_as_a_wall_and_is_no_place_to_rest(effort, penalty):
    config = problem({"x": "1 + u"}, f"{effort} + ({penalty} if x > 0.9 else 0)", {"x": (-1, 1, 101)}, 1)
    assert values(config, [0]) == pytest.approx(cost_of_holding_back(), rel=5e-3)


@pytest.mark.parametrize("points", [55, 100, 101])
def test_a_control_that_chatters_before_such_a_penalty_gains_nothing(points):
    """It drifts to 0.9, and then pays 1 for ever."""
    config = problem({"x": "1 + u"}, "abs(u) + (10 if x > 0.9 else 0)", {"x": (-1, 1, points)}, 1, bound=2)
    assert values(config, [0]) == pytest.approx(np.exp(-0.9), rel=2 / points)

"""Finite costs that are far too steep or dear for the grid, against closed forms."""

import numpy as np
import pytest

import hjbpi
from tests.support.problems import problem


def steered(final, points=60, **changes):
    """On an even number of points, no node lies on the target."""
    settings = {"bound": 1, "final": {"time": 2, "cost": final}} | changes
    return hjbpi.solve(problem({"x": "u"}, "u^2", {"x": (-3, 3, points)}, 0, **settings), estimate=False)


@pytest.mark.parametrize(
    ("final", "exact"),
    [
        ("100*x^2", 1 / 2.01),
        ("1e8*x^2", 0.5),
        ("1e4*abs(x)", 0.5),
        ("1e6*max(x, 0)^2 - x/2", 0.5),
        ("1e4*(1 - cos(x))", 0.5),
        ("300 if x > 0 else 0", 0.5),
    ],
)
def test_a_state_that_can_reach_the_foot_pays_for_the_effort_alone(final, exact):
    assert steered(final).value([1]) == pytest.approx(exact, rel=0.004)


def test_one_that_cannot_pays_for_its_miss():
    solution = steered("1e4*x^2", 101)
    assert solution.value([2.8]) == pytest.approx(2 + 1e4 * 0.8**2, rel=0.01)
    assert np.isfinite(solution.node_values).all()


def test_a_miss_that_no_control_can_change_is_paid_however_small():
    grid, final = dict.fromkeys("xy", (-2, 2, 31)), {"time": 2, "cost": "1e4*(x^2 + y^2)"}
    config = problem({"x": "u", "y": "-2*y"}, "u^2", grid, 0, bound=1, final=final)
    assert hjbpi.solve(config, estimate=False).value([1, 1]) == pytest.approx(
        0.5 + 1e4 * np.exp(-8), rel=0.02
    )


@pytest.mark.parametrize("final", ["1e4*(x^2 + v^2)", "1e4*x^2 + 1e4*x*v + 1e4*v^2"])
def test_a_cart_comes_to_rest_as_if_it_had_to(final):
    """From rest at the distance 1, the least effort is 12/T³."""
    grid = dict.fromkeys("xv", (-2, 2, 41))
    config = problem({"x": "v", "v": "u"}, "u^2", grid, 0, bound=1, final={"time": 3, "cost": final})
    assert hjbpi.solve(config, estimate=False).value([1, 0]) == pytest.approx(12 / 27, rel=0.08)


def test_a_steep_cost_goes_with_an_obstacle():
    """Beyond the obstacle a path may not reach the foot, and in it V is infinite."""
    solution = steered("1e4*x^2", 121, exits=[{"where": "-2 < x < -1.5", "cost": np.inf}])
    assert solution.value([[1], [-1.8], [-2.5]]) == pytest.approx([0.5, np.inf, 4e4], rel=0.08)


@pytest.mark.parametrize("price", [10, 1e6])
def test_a_dear_exit_is_kept_clear_of_as_an_obstacle_is(price):
    exits, final = [{"where": "x > 0.43", "cost": price}], {"time": 2}
    config = problem({"x": "u"}, "-x", {"x": (-1, 1.2, 56)}, 0, bound=1, exits=exits, final=final)
    solution, exact = hjbpi.solve(config, estimate=False), 0.43**2 / 2 - 0.86
    assert solution.value([[0], [0.8]]) == pytest.approx([exact, price], rel=0.02)
    assert hjbpi.simulate(solution, initial_states=[[0]])["hjb"].cost.item() == pytest.approx(exact, rel=0.06)


def test_and_is_paid_where_no_control_avoids_it():
    """From 0 the current is too strong. From -0.8 a steady effort of 0.1 is just enough."""
    exits, final = [{"where": "x > 1", "cost": 50}], {"time": 2}
    config = problem({"x": "1 + u"}, "u^2", {"x": (-1.2, 1.2, 121)}, 0, bound=0.3, exits=exits, final=final)
    assert hjbpi.solve(config, estimate=False).value([[0], [-0.8]]) == pytest.approx(
        [50, 0.02], rel=0.01, abs=0.003
    )


def test_a_miss_is_paid_where_the_control_is_too_dear_to_shorten_it():
    """It is under half a cell from every start."""
    grid, final = {"x": (-2, 2, 61)}, {"time": 2, "cost": "1e4*x^2"}
    solution = hjbpi.solve(
        problem({"x": "u - 2*x"}, "1e6*u^2", grid, 0, bound=0.01, final=final), estimate=False
    )
    assert solution.value([1]) == pytest.approx(np.exp(-8) / (1e-4 + 0.25e-6), rel=1e-3)


@pytest.mark.parametrize(
    ("final", "foot", "least"),
    [
        ("1e3*x^2 + 1e3*(x - 0.04)^2", 0.02, 0.8),
        ("1e4*x^2 - 1e3*x", 0.05, -25),
        ("1e3*abs(x) + 2e3*abs(x - 0.3)", 0.3, 300),
        ("-1e4*cos(x - 0.2)", 0.2, -1e4),
        ("1e3*sqrt(abs(x))", 0, 0),
        ("-300 if abs(x + 0.2) < 0.4 else 0", 0.2, -300),
        ("min(1e4*(x + 2)^2, 1e4*x^2 + 1)", 0, 1),  # the lower foot is out of reach
    ],
)
def test_the_foot_may_lie_anywhere_and_at_any_height(final, foot, least):
    assert steered(final).value([1]) - least == pytest.approx((1 - foot) ** 2 / 2, rel=0.004)


def test_a_cost_may_dip_below_zero_between_the_nodes():
    """At every node it is positive. Long steps are of first order, and as far off without the dip."""
    grid, final = dict.fromkeys("xy", (-2, 2, 41)), {"time": 2, "cost": "1e5*x^2 - 1e4*x + y^2"}
    config = problem({"x": "u", "y": "-y"}, "u^2", grid, 0, bound=1, final=final)
    value = hjbpi.solve(config, estimate=False).value([1, 1])
    assert value + 250 == pytest.approx(0.95**2 / 2 + np.exp(-4), rel=0.02)


def test_a_steep_final_cost_does_not_make_a_dear_exit_look_cheap():
    solution = steered("1e4*x^2", 121, exits=[{"where": "x > 2", "cost": 1e3}])
    assert solution.value([[1], [1.8], [2.5]]) == pytest.approx([0.5, 1.62, 1e3], rel=0.08)
    assert solution.value([-2.9]) == pytest.approx(2 + 1e4 * 0.9**2, rel=0.03)

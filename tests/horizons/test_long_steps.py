"""Constraints and final sets in several states, against closed forms."""

import numpy as np
import pytest

import hjbpi
from hjbpi.grid.grid import Axis, Grid
from hjbpi.solver.march.long_steps.cubics import LANES, Cubics, interpolate
from hjbpi.solver.march.long_steps.descent import minimise
from hjbpi.solving import solve_config
from tests.support.timed_problems import config

CART = """
controls: [u]
dynamics: {x: v, v: u}
cost: u^2
final: {time: 2, cost: 0 if x == 0 and v == 0 else .inf}
grid:
  x: {range: [-2, 2], points: 31}
  v: {range: [-2, 2], points: 31}
"""


def marched(**changes):
    return solve_config(config(CART, **changes))


def test_rest_to_rest_costs_what_the_gramian_says():
    solution = marched()
    assert solution.value([[1, 0], [-0.5, 0.8]]) == pytest.approx([1.5, 0.455], rel=0.015)
    for time in solution.times[solution.times < 1]:
        assert solution.value([0.4, 0], time) == pytest.approx(12 * 0.4**2 / (2 - time) ** 3, rel=0.05)
    run = hjbpi.simulate(solution, initial_states=[[1, 0]], threads=1)["hjb"]
    assert run.mean_cost == pytest.approx([1.5], rel=0.04)


def test_graded_nodes_and_a_discount_leave_the_steps_as_exact():
    """The discount weighs the Gramian: it is the integral of e^(t/2) (2 - t, 1)ᵀ (2 - t, 1)."""
    t = np.linspace(0.001, 1.999, 1000)
    gramian = 0.002 * (rows := np.array([2 - t, np.ones(1000)])) * np.exp(t / 2) @ rows.T
    solution = marched(discount=0.5, grid__x__uniform_in="asinh(x)")
    assert solution.value([1, 0]) == pytest.approx(np.linalg.inv(gramian)[0, 0], rel=0.02)


def test_a_cart_brakes_before_a_wall():
    """It comes to rest on the wall, for 4 v³/(9 d). With a bounded brake, it needs the distance v²/4."""
    changes = {"final": {"time": 3.2}, "grid.x.range": [-1, 1], "grid.x.edge": ["open", "constrain"]}
    solution = marched(**changes, constraints={"box": {"u": [-2, 2]}})
    assert solution.value([[0, 1], [0, -1], [0.8, 1.6]]) == pytest.approx([4 / 9, 0, np.inf], abs=0.03)


def test_it_also_brakes_before_an_obstacle_that_comes_towards_it():
    grid = {"x": {"range": [-1, 1.5], "points": 21}, "v": {"range": [-1.5, 1.5], "points": 21}}
    solution = marched(final={"time": 3}, exits=[{"where": "x >= 1 - t/2", "cost": ".inf"}], grid=grid)
    assert solution.value([[0, 0.5], [1.25, -1]]) == pytest.approx([4 / 9, np.inf], rel=0.15)


def test_bryson_and_denhams_path_grazes_its_wall():
    wall = {"range": [-1 / 9, 1 / 9], "points": 31, "edge": ["open", "constrain"]}
    solution = marched(final={"time": 1, "cost": "0 if x == 0 and v == -1 else .inf"}, grid__x=wall)
    assert solution.value([0, 1]) == pytest.approx(8, rel=0.05)


def test_least_fuel_is_finite_just_where_rest_can_be_reached():
    solution = marched(cost="abs(u)", constraints={"box": {"u": [-1, 1]}}, final__time=3)
    assert solution.value([[1, 0], [1, 1.2]]) == pytest.approx([3 - 5**0.5, np.inf], rel=0.08)


def test_two_controls_fill_two_tanks_as_late_as_they_can():
    tank = {"range": [0, 1], "points": 17}
    solution = marched(
        controls=["a", "b"],
        dynamics={"x": "a*b - x/2", "v": "a*(1 - b) - v/2"},
        cost="a",
        constraints={"box": {"a": [0, 1], "b": [0, 1]}},
        final__cost="0 if x >= 0.5 and v >= 0.5 else .inf",
        grid={"x": tank, "v": tank},
    )
    assert solution.value([0, 0]) == pytest.approx(2 * np.log(2), rel=0.5 / 16)  # half a cell's share


def test_a_long_horizon_gets_the_steps_that_its_dynamics_need():
    grid = {"x": {"range": [-2, 2], "points": 21, "edge": "constrain"}, "v": {"range": [-2, 2], "points": 21}}
    solution = marched(cost="x^2 + v^2 + u^2", final={"time": 12}, grid=grid)
    assert solution.value([1, 0]) == pytest.approx(3**0.5, rel=0.03)


def test_the_cubics_are_exact_for_a_quadratic_and_do_not_ring_at_a_cliff():
    grid = Grid((Axis("x", -1.0, 1.0, 7), Axis("y", 0.0, 2.0, 9)))
    (x, y), points = grid.node_rows().T, np.random.default_rng(0).uniform([-1, 0], [1, 2], (LANES, 2)).T

    def interpolated(table):
        cubics = Cubics.of(table, grid)
        interpolate(cubics, points.copy(), np.arange(2), LANES, room := cubics.make_room())
        return room[0]

    exact = (points[0] - 2 * points[1]) ** 2
    assert interpolated((x - 2 * y) ** 2) == pytest.approx(exact, abs=1e-12)
    assert interpolated(1e6 * (x > 0.1)).min() == 0


def test_the_descent_finds_far_minima_kinks_and_bounds():
    far, box = np.array([1e-3, 7.0, -4e6]), np.array([[-np.inf, np.inf], [0, 1]])

    def objective(which, points):
        return 1 + (points[0] / far[which] - 1) ** 2 + abs(points[1] - np.array([0.3, -2, 5])[which])

    scans = [np.array([-1.0, 0, 1]), np.linspace(0, 1, 5)]
    assert minimise(objective, scans, box, np.zeros((2, 3)))[0] == pytest.approx([1, 3, 5], rel=1e-3)

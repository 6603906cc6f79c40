"""The rims of obstacles without a horizon, and the feedback beside them."""

import numpy as np
import pytest

import hjbpi
from tests.support.problems import problem

BALL, GOAL = {"ball": {"radius": 1}}, {"where": "x >= 1.6", "cost": 0}
BY_HEADING = {"controls": ["a"], "dynamics": {"x": "cos(a)", "y": "sin(a)"}}
PLAYERS = {
    "ball": {"constraints": BALL},
    "effort": {"cost": "(1 + u^2 + w^2)/2"},
    "heading": BY_HEADING | {"constraints": {"box": {"a": [-3.2, 3.2]}}},
}


def solve(where, points=51, price=np.inf, **changes):
    grid = dict.fromkeys("xy", (-2, 2, points, "constrain"))
    exits = [GOAL, {"where": where, "cost": price}]
    config = problem({"x": "u", "y": "w"}, 1, grid, 0, ("u", "w"), exits=exits)
    return hjbpi.solve(config | changes, estimate=False)


@pytest.mark.parametrize("player", PLAYERS)
@pytest.mark.parametrize("radius", [0.7, 0.72, 0.745, 0.77])
def test_the_way_round_a_disc_is_as_accurate_wherever_its_rim_lies(player, radius):
    """A tangent, an arc to the top, and a level line."""
    distance, bearing = np.hypot(1.2, 0.3), np.arctan2(0.3, 1.2)
    arc = np.pi / 2 - bearing - np.arccos(radius / distance)
    exact = np.sqrt(distance**2 - radius**2) + radius * arc + 1.6
    solution = solve(f"x^2 + y^2 <= {radius}^2", **PLAYERS[player])
    assert solution.value([-1.2, 0.3]) == pytest.approx(exact, rel=2.5e-3)


def test_a_state_rests_on_a_curved_rim():
    """The disc hides the cheapest place. By symmetry, V is that of a line with a constrained end."""
    disc = {"where": "x^2 + y^2 < 0.49", "cost": np.inf}
    solution = solve(disc["where"], 101, cost="x^2 + y^2 + u^2 + w^2", discount=1, exits=[disc])
    radial = problem({"r": "u"}, "r^2 + u^2", {"r": (0.7, 3, 801, "constrain")}, 1)
    angles = np.linspace(0, 2 * np.pi, 37)
    values = solution.value(0.9 * np.c_[np.cos(angles), np.sin(angles)])
    np.testing.assert_allclose(values, hjbpi.solve(radial, estimate=False).value([0.9]), rtol=4e-3)


def test_a_dear_exit_is_entered_at_its_rim_where_that_is_cheapest():
    solution = solve("(x + 0.7)^2 + y^2 <= 0.63^2", price=2.2, constraints=BALL)
    starts = np.array([[-1.7, 0], [-1.6, 0.2], [-1.5, -0.1]])
    exact = np.hypot(starts[:, 0] + 0.7, starts[:, 1]) - 0.63 + 2.2
    np.testing.assert_allclose(solution.value(starts), exact, rtol=2e-3)


@pytest.mark.parametrize(
    "wall",
    [
        "abs(x - 0.3*y) < 0.165",
        "abs(x - 0.3*y - 0.038) < 0.163 + 0.08*sin(15.8*y)",
        "abs(x + 0.42*y - 0.047) < 0.147 + 0.08*sin(11.7*y)",
        "abs(x - 0.085*y + 0.022) < 0.064 or (abs(y) > 0.169 and abs(x) < 0.8)",
    ],
)
def test_a_wall_with_a_thin_part_has_no_hole(wall):
    assert solve(wall, 41, constraints=BALL).value([-1.9, 0]) == np.inf


@pytest.mark.parametrize(
    "where",
    [
        "x^2 + y^2 < 0.45",
        "abs(x + 0.4*y) < 0.5 and abs(y - 0.4*x) < 0.5",
        "abs(x - 0.3) < 0.52 and abs(y) < 0.52",
    ],
)
def test_the_feedback_allows_for_a_current_towards_an_obstacle(where):
    solution = solve(where, 41, constraints=BALL, dynamics={"x": "u + 0.3", "y": "w - 0.8"})
    starts = np.c_[np.full(12, -0.9), np.linspace(0.8, 1.9, 12)]
    costs = hjbpi.simulate(solution, initial_states=starts, horizon=8, compare=[])["hjb"].cost[:, 0]
    np.testing.assert_allclose(costs, solution.value(starts), rtol=0.08)


def test_a_cart_that_is_drawn_to_a_wall_never_touches_it():
    grid, wall = dict.fromkeys("xv", (-2, 2, 81, "constrain")), [{"where": "x > 0.744", "cost": np.inf}]
    config = problem({"x": "v", "v": "u"}, "(x - 1.5)^2 + u^2", grid, 1, bound=2, exits=wall)
    solution, starts = hjbpi.solve(config, estimate=False), np.c_[np.linspace(-1, 0.2, 9), np.full(9, 0.8)]
    costs = hjbpi.simulate(solution, initial_states=starts, horizon=12, compare=[])["hjb"].cost[:, 0]
    np.testing.assert_allclose(costs, solution.value(starts), rtol=0.04)

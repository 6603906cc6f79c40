"""Exits, obstacles, state constraints and bang-bang control."""

from pathlib import Path

import numpy as np
import pytest

import hjbpi
from tests.support.problems import FULLER, error, fitted_order, fuller_value, mesh, problem

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.mark.parametrize(("radius", "order"), [(0.3, 0.5), (1e-6, 0.25)])
def test_minimum_time_double_integrator_converges(radius, order):
    """The target pays the time that is left to the origin. V is only Hölder continuous, with exponent ½."""

    def least_time(x, v):
        side = np.where(x + v * abs(v) / 2 > 0, 1, -1)
        return side * v + 2 * np.sqrt(side * x + v**2 / 2)

    rest = "v + 2*sqrt(abs(x + v^2/2)) if x + v*abs(v)/2 > 0 else -v + 2*sqrt(abs(v^2/2 - x))"
    target, sizes = [{"where": f"x^2 + v^2 <= {radius}^2", "cost": rest}], [41, 81, 161]
    configs = [
        problem({"x": "v", "v": "u"}, 1, {"x": (-2, 2, n), "v": (-2, 2, n)}, 0, bound=1, exits=target)
        for n in sizes
    ]
    errors = [error(config, least_time, lambda x, v: np.maximum(abs(x), abs(v)) <= 1) for config in configs]
    assert fitted_order(sizes, errors) > order


def test_fullers_problem():
    assert error(FULLER, fuller_value, lambda x, v: np.maximum(abs(x), abs(v)) <= 1) < 5e-3


def test_exit_cost_that_depends_on_the_state():
    exits = [{"where": "abs(x) >= 1", "cost": "x/4"}]
    config = problem({"x": "u"}, 2, {"x": (-1, 1, 201)}, 1, bound=1, exits=exits)
    assert error(config, lambda x: np.minimum(2 - 2.25 * np.exp(-1 - x), 2 - 1.75 * np.exp(x - 1))) < 1e-3


def test_investment_model_under_a_state_constraint():
    config = problem({"k": "u - 1 - k/10"}, "u^2/2 - k/5 - 1/2", {"k": (0, 5, 51, "constrain")}, 0.05)
    assert error(config, lambda k: -4 * k / 3 - 10 / 9) < 1e-8


def test_binding_state_constraint():
    """The state wants to grow, and stops at 1: V(1) = -1/λ."""
    solution = hjbpi.solve(problem({"x": "u"}, "-x + u^2", {"x": (0, 1, 101, "constrain")}, 0.5))
    assert solution.node_values[-1] == pytest.approx(-2)
    assert solution.control([1.0])[0] <= 0 < solution.control([0.9])[0]


@pytest.mark.parametrize("discount", [0, 0.1])
def test_value_is_infinite_where_the_cart_cannot_brake_in_time(discount):
    def solve(reach, points, edge):
        grid = {"x": (-reach, reach, points, edge), "v": (-2.5, 2.5, 101)}
        return hjbpi.solve(problem({"x": "v", "v": "u"}, "x^2 + v^2 + u^2", grid, discount, bound=1))

    solution = solve(1, 81, "constrain")
    x, v = mesh(solution)
    stop = abs(x + v * abs(v) / 2)
    assert np.isinf(solution.node_values[stop > 1.1]).all()
    assert np.isfinite(solution.node_values[stop < 0.9]).all()
    safe = np.stack([x, v], axis=-1)[stop < 0.7]
    np.testing.assert_allclose(solution.value(safe), solve(2, 161, "open").value(safe), rtol=0.02, atol=1e-4)


@pytest.mark.parametrize("scheme", ["upwind", "high_order"])
def test_obstacle_cost_does_not_leak(scheme):
    """The boat drifts along x and can only steer in y, so the chain may always hit the rock."""

    def solve(cost):
        exits = [{"where": "x >= 2", "cost": 0}, {"where": "x^2 + y^2 <= 0.25", "cost": cost}]
        grid = {"x": (-2, 2, 81), "y": (-2, 2, 91)}
        return hjbpi.solve(
            problem({"x": 1, "y": "u"}, 1, grid, 0, bound=1, exits=exits, solver={"scheme": scheme})
        )

    for cost in (100, 1e9, np.inf):
        solution = solve(cost)
        x, y = mesh(solution)
        clear = abs(y) - x > 0.5 * np.sqrt(2) + 0.6
        np.testing.assert_allclose(solution.node_values[clear], (2 - x)[clear], rtol=0.02, atol=1e-6)
        assert solution.value([-0.56, 0.0]) >= cost / 2


def test_value_does_not_undershoot_between_an_obstacle_and_hopeless_states():
    """The current outruns the boat, which nears the target at a speed of 0.3 at most."""
    exits = [
        {"where": "(x - 1.5)^2 + y^2 < 0.09", "cost": 0},
        {"where": "abs(x) < 0.3 and abs(y) < 0.8", "cost": 50},
    ]
    grid, ball = dict.fromkeys("xy", (-2, 2, 61, "constrain")), {"ball": {"radius": 0.1}}
    solution = hjbpi.solve(
        problem({"x": "0.2 + u", "y": "w"}, 1, grid, 0, ("u", "w"), constraints=ball, exits=exits)
    )
    x, _ = mesh(solution)
    assert np.all(solution.node_values >= (1.2 - x) / 0.3 - 0.3)


def round_a_disc(grid):
    exits = [{"where": "(x + 1.5)^2 + y^2 <= 0.1^2", "cost": 0}, {"where": "x^2 + y^2 < 0.5^2", "cost": 100}]
    ball = {"ball": {"radius": 1}}
    return hjbpi.solve(problem({"x": "u", "y": "w"}, 1, grid, 0, ("u", "w"), constraints=ball, exits=exits))


@pytest.mark.parametrize("points", [51, 101])
def test_shortest_paths_take_few_iterations_and_keep_their_order(points):
    solution = round_a_disc(dict.fromkeys("xy", (-2, 2, points)))
    assert solution.iterations < 40 and solution.result.first_order_share == 0


def test_shortest_path_round_a_disc():
    solution = round_a_disc({"x": (-2, 2, 81), "y": (-1, 1, 41)})
    want = 2 * np.sqrt(2) + 0.5 * (np.pi - 2 * np.arccos(1 / 3)) - 0.1  # two tangents and an arc
    angles = np.linspace(0, 2 * np.pi, 200)
    assert solution.value(0.505 * np.stack([np.cos(angles), np.sin(angles)], axis=1)).max() < 2.5
    assert solution.value([1.5, 0.0]) == pytest.approx(want, rel=0.01)
    assert hjbpi.simulate(solution, initial_states=[[1.5, 0]], horizon=5)["hjb"].cost[0, 0] == pytest.approx(
        want, rel=0.04
    )


def test_dubins_car_reaches_its_target_round_the_obstacle():
    solution = hjbpi.solve(CONFIGS / "dubins.yaml")
    starts = np.array(solution.config.simulation.initial_states)
    costs = hjbpi.simulate(solution)["hjb"].cost[:, 0]
    straight = np.hypot(starts[:, 0] - 1.5, starts[:, 1]) - 0.3
    assert np.all((straight < costs) & (costs < solution.config.simulation.horizon))
    np.testing.assert_allclose(costs, solution.value(starts), rtol=0.05)


def test_pendulum_swings_up_from_rest():
    """The optimal cost comes from open-loop collocation."""
    solution = hjbpi.solve(
        hjbpi.load_config(CONFIGS / "pendulum.yaml", ["grid.theta.points=200", "grid.omega.points=201"])
    )
    cost = hjbpi.simulate(solution, initial_states=[[np.pi, 0]], horizon=60, compare=[])["hjb"].cost
    assert cost[0, 0] == pytest.approx(20.24376311, rel=0.02)


def time_to(where, points, dimension=2):
    states, controls = "xyz"[:dimension], "uvw"[:dimension]
    grid, exits = dict.fromkeys(states, (-2, 2, points)), [{"where": where, "cost": 0}]
    dynamics = dict(zip(states, controls, strict=True))
    return problem(dynamics, 1, grid, 0, controls, constraints={"ball": {"radius": 1}}, exits=exits)


def test_time_to_a_disc_is_of_second_order():
    sizes, disc = [31, 61, 121], "(x - 0.03)^2 + y^2 <= 0.45^2"
    errors = [
        error(time_to(disc, n), lambda x, y: np.maximum(np.hypot(x - 0.03, y) - 0.45, 0)) for n in sizes
    ]
    assert fitted_order(sizes, errors) > 1.7 and errors[-1] < 2e-4


def test_value_is_accurate_right_up_to_the_rim():
    solution, angles = hjbpi.solve(time_to("x^2 + y^2 <= 0.73^2", 41)), np.linspace(0, 6, 200)
    for gap in (0.005, 0.04):
        points = (0.73 + gap) * np.stack([np.cos(angles), np.sin(angles)], axis=1)
        np.testing.assert_allclose(solution.value(points), gap, atol=3e-3)


@pytest.mark.parametrize("scheme", ["upwind", "high_order"])
def test_time_to_a_straight_rim_between_the_nodes_is_exact(scheme):
    config = time_to("x + y/3 >= 1.013", 20) | {"solver": {"scheme": scheme}}
    exact = lambda x, y: np.maximum(1.013 - x - y / 3, 0) / np.sqrt(10 / 9)  # noqa: E731
    assert error(config, exact, lambda x, y: (y < 0) & (x > 0)) < 1e-3


def test_target_smaller_than_a_cell():
    assert error(time_to("x^2 + y^2 <= 1e-12", 41), np.hypot) < 5e-3
    grid, exits = {"x": (-3, 3, 121), "v": (-4, 4, 161)}, [{"where": "x^2 + v^2 <= 1e-12", "cost": 0}]
    solution = hjbpi.solve(problem({"x": "v", "v": "u"}, 1, grid, 0, bound=1, exits=exits))
    np.testing.assert_allclose(solution.value([[1, 0], [0, 1]]), [2, 1 + np.sqrt(2)], rtol=0.07)


@pytest.mark.parametrize("slope", [0, 0.3, 1])
def test_thin_wall_stays_tight(slope):
    wall = {"where": f"abs(x - {slope}*y) < 0.11", "cost": np.inf}
    config = time_to("x >= 1.8 and y < 0", 41)
    config["exits"].append(wall)
    assert np.isinf(hjbpi.solve(config).value([-1.0, 0.0]))


@pytest.mark.parametrize("cost", [np.inf, 100])
def test_the_way_round_a_block_is_as_accurate_wherever_its_sides_lie(cost):
    def relative_error(side):
        exits = [{"where": "hypot(x - 0.8, y) <= 0.1", "cost": 0}]
        exits.append({"where": f"abs(x) < 0.2 and abs(y) < {side}", "cost": cost})
        config = problem({"x": "u", "y": "w"}, 1, dict.fromkeys("xy", (-1, 1, 51)), 0, exits=exits)
        config |= {"controls": ["u", "w"], "constraints": {"ball": {"radius": 1}}}
        solution = hjbpi.solve(config, estimate=False)
        assert solution.node_values[25, 35] == cost
        return solution.value([-0.4, 0.1]) / (np.hypot(0.2, side - 0.1) + 0.3 + np.hypot(0.6, side)) - 1

    errors = [relative_error(side) for side in (0.41, 0.42, 0.43)]
    assert np.ptp(errors) < 1e-3 and np.abs(errors).max() < 5e-3


def test_an_obstacle_may_hide_the_least_cost():
    config = problem(
        {"x": "u"}, "u^2 - x", {"x": (-1, 1, 51)}, 1, exits=[{"where": "x > 0.97", "cost": np.inf}]
    )
    assert hjbpi.solve(config, estimate=False).value([0.96]) == pytest.approx(-0.97, abs=0.02)


def test_a_slow_path_is_no_endless_one():
    """It is a million times slower at its end than at its start."""
    config = problem(
        {"x": "exp(-14*x)*u"}, 1, {"x": (0, 1, 201)}, 0, bound=1, exits=[{"where": "x >= 1", "cost": 0}]
    )
    assert hjbpi.solve(config, estimate=False).value([0.5]) == pytest.approx(np.exp(14) / 14, rel=2e-3)


def test_noise_that_no_control_can_undo_reaches_an_obstacle_however_rarely():
    exits = [{"where": "x <= -1", "cost": np.inf}]
    config = problem({"x": "u"}, "x^2 + u^2", {"x": (-1, 1, 101)}, 1, exits=exits, noise={"x": 0.2})
    assert hjbpi.solve(config, estimate=False).value([0]) < np.inf
    with pytest.raises(hjbpi.InputError, match="least chance"):
        hjbpi.solve(config | {"constraints": {"box": {"u": [-1, 1]}}})


def test_so_does_a_rare_failure():
    """Once the motor is weak, only the states in [-0.5, 0.5] can be held."""
    switching = {"z": {"values": [0.5, 1], "rates": [[0, 0], [1e-6, 0]]}}
    config = problem({"x": "x + z*u"}, "x^2", {"x": (-2, 2, 81)}, 1, bound=1, switching=switching)
    config["grid"]["x"]["edge"] = "constrain"
    values = hjbpi.solve(config, estimate=False).value([[0.4, 1], [0.7, 1]])
    assert np.isinf(values).tolist() == [False, True]

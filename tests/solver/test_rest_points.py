"""At discount 0: where the state can stay for free, and which paths are only slow."""

import numpy as np
import pytest

import hjbpi
from hjbpi.grid.grid import Axis, Grid
from hjbpi.solver.analysis.zeros import zeros_in_cells
from tests.support.problems import error, mesh, problem


def two_wells(x):
    """Twice the integral of |x² - 1| to the nearer well."""
    return 2 * abs(abs(x) ** 3 / 3 - abs(x) + 2 / 3)


@pytest.mark.parametrize("points", [201, 150])
@pytest.mark.parametrize(
    ("dynamics", "effort"),
    [("u - 1", "(u - 1)^2"), ("u + x/2", "(u + x/2)^2"), ("sinh(u) - 1", "(sinh(u) - 1)^2")],
)
def test_second_well_counts_whatever_control_holds_the_state(dynamics, effort, points):
    config = problem({"x": dynamics}, f"(x^2 - 1)^2 + {effort}", {"x": (-2, 2, points)}, 0, equilibrium=[1])
    assert error(config, two_wells, lambda x: abs(x) > 0.1) < 1e-3


def test_wells_need_no_declared_equilibrium():
    assert error(problem({"x": "u"}, "(x^2 - 1)^2 + u^2", {"x": (-2, 2, 150)}, 0), two_wells) < 1e-3


@pytest.mark.parametrize("points", [101, 100])
@pytest.mark.parametrize("reward", [1, 5])
def test_resting_competes_with_an_exit_that_pays(reward, points):
    exits = [{"where": "x >= 2", "cost": -reward}]
    config = problem({"x": "u"}, "x^2 + u^2", {"x": (-2, 2, points)}, 0, exits=exits)
    assert error(config, lambda x: np.minimum(x**2, 4 - reward - x * abs(x))) < 2e-3


@pytest.mark.parametrize("seed", range(12))
def test_a_path_does_not_stick_at_a_rest_point_that_it_should_pass(seed):
    random = np.random.default_rng(seed)
    rest, points = random.choice([0, random.uniform(-0.5, 0.5)]), int(random.integers(60, 200))
    grid = {"x": (-2, 2, points), "y": (-1, 1, 21)}
    exits = [{"where": "x >= 2", "cost": -8}]
    config = problem({"x": "u", "y": "-y"}, f"(x - {rest})^2 + y^2 + u^2", grid, 0, exits=exits)
    exact = (1 + rest) ** 2 + (2 - rest) ** 2 - 8
    assert hjbpi.solve(config).value([-1, 0]) == pytest.approx(exact, abs=0.003)


@pytest.mark.parametrize("points", [101, 1300, 1500])
@pytest.mark.parametrize("advantage", [2, 0.02, -0.02, -2])
def test_the_better_of_resting_and_moving_on_wins_on_any_grid(advantage, points):
    exits = [{"where": "x >= 2", "cost": -(1.87**2) - advantage}]
    config = problem({"x": "u"}, "(x - 0.13)^2 + u^2", {"x": (-2, 2, points)}, 0, exits=exits)
    assert hjbpi.solve(config).value([-1]) == pytest.approx(1.13**2 - max(advantage, 0), abs=0.4 / points)


def test_line_of_rest_points_between_the_nodes():
    config = problem(
        {"x": "u", "y": "w"}, "(x - y/3 - 0.01)^2 + u^2 + w^2", dict.fromkeys("xy", (-2, 2, 61)), 0, "uw"
    )
    assert (
        error(config, lambda x, y: (x - y / 3 - 0.01) ** 2 / np.sqrt(10 / 9), lambda x, y: abs(y) < 1) < 3e-3
    )


def test_cycle_that_costs_nothing():
    grid = dict.fromkeys("xv", (-2, 2, 61))
    config = problem({"x": "v", "v": "-x + u"}, "v^2*(x^2 + v^2 - 1)^2 + u^2", grid, 0)
    assert (
        error(config, lambda x, v: (x**2 + v**2 - 1) ** 2 / 2, lambda x, v: abs(np.hypot(x, v) - 1) < 0.3)
        < 0.05
    )


def test_cycle_that_only_one_of_the_free_controls_keeps_to():
    """The radius shrinks at most at the rate 1, and need only reach the circle."""
    dynamics = {"x": "-y + (u - 0.5)*x", "y": "x + (u - 0.5)*y"}
    config = problem(dynamics, "(x^2 + y^2 - 1)^2*(x^2 + y^2)", dict.fromkeys("xy", (-1.5, 1.5, 61)), 0)
    solution = hjbpi.solve(config | {"constraints": {"box": {"u": [-0.5, 2]}}}, estimate=False)
    assert solution.value([1.3, 0]) == pytest.approx(0.69**3 / 6, rel=0.02)


def test_well_that_costs_a_little_is_no_place_to_stay():
    cost = "(x - 1)^2*((x + 1)^2 + 1e-5) + u^2"
    solution = hjbpi.solve(problem({"x": "u"}, cost, {"x": (-2, 2, 150)}, 0, equilibrium=[1]))
    assert solution.value([-1.0]) == pytest.approx(8 / 3, rel=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_zeros_are_found_whatever_their_shape_and_near_misses_are_not(seed):
    rng = np.random.default_rng(seed)
    grid, zero = Grid((Axis("x", -1, 1, 21), Axis("y", -2, 2, 30))), rng.uniform(-0.8, 0.8, 2)
    turn = np.linalg.qr(rng.normal(size=(2, 2)))[0]

    def bowl(points):
        along, across = turn @ np.reshape(
            [p - z for p, z in zip(np.broadcast_arrays(*points), zero, strict=True)], (2, -1)
        )
        sizes = [along**2 + 1e4 * across**2, abs(along) + 2 * abs(across), along**4 + across**2][seed % 3]
        return sizes.reshape(np.broadcast(*points).shape)

    found = zeros_in_cells(bowl, grid)[1]
    assert len(found) and np.all(abs(found - zero) < 0.1 * grid.spacing)
    assert len(zeros_in_cells(lambda points: bowl(points) + 1e-4, grid)[0]) == 0


@pytest.mark.parametrize("bend", [0, 0.3])
def test_slow_mode_beside_a_fast_one_arrives(bend):
    """x + y grows at the rate u."""
    gap = f"(y - x - {bend}*sin(2*(x + y)))"
    dynamics = {"x": f"1000*{gap}", "y": f"-1000*{gap} + u"}
    exits = [{"where": "x + y >= 1", "cost": 0}]
    solution = hjbpi.solve(problem(dynamics, 1, dict.fromkeys("xy", (-1, 1, 41)), 0, bound=1, exits=exits))
    np.testing.assert_allclose(solution.value([[-0.5, -0.5], [0, 0]]), [2, 1], rtol=0.02)


def test_bottleneck_takes_long_but_not_for_ever():
    exits = [{"where": "x >= 1", "cost": 0}]
    solution = hjbpi.solve(problem({"x": "1e-5 + x^2"}, 1, {"x": (-1, 1, 4001)}, 0, (), exits=exits))
    assert solution.value([-0.5]) == pytest.approx(np.pi / np.sqrt(1e-5) - 3, rel=0.01)


def test_states_trapped_on_a_cycle_stay_infinite():
    """Outside the unstable circle of radius 1 they settle on that of radius 1.5: the control is too weak."""
    growth = "(x^2 + y^2 - 1)*(2.25 - x^2 - y^2)"
    dynamics = {"x": f"x*{growth} - y", "y": f"y*{growth} + x + u"}
    solution = hjbpi.solve(
        problem(dynamics, "x^2 + y^2 + u^2", dict.fromkeys("xy", (-2, 2, 61)), 0, bound=0.05)
    )
    radius = np.hypot(*mesh(solution))
    assert np.isinf(solution.node_values[radius > 1.2]).all()
    assert np.isfinite(solution.node_values[radius < 0.9]).all()


def test_modes_that_no_control_can_part_are_refused():
    dynamics = {"x": "0.3*x + 0.7*u", "y": "0.3*y + 1.3*u"}
    with pytest.raises(hjbpi.InputError, match="unstable mode"):
        hjbpi.solve(problem(dynamics, "x^2 + y^2 + u^2", dict.fromkeys("xy", (-2, 2, 21)), 0))


@pytest.mark.parametrize("effort", [1, 30])
def test_obstacle_under_noise_is_no_free_mirror(effort):
    """By the Cole-Hopf transform, V = -2Rσ² log(1 - x)."""
    exits = [{"where": "x <= 0", "cost": 0}, {"where": "x >= 1", "cost": np.inf}]
    config = problem({"x": "u"}, f"{effort}*u^2", {"x": (0, 1, 101)}, 0, noise={"x": 0.5}, exits=exits)
    assert error(config, lambda x: -effort / 2 * np.log(1 - x), lambda x: x < 0.8) < 0.05

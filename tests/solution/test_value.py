"""V between the nodes."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import hjbpi
from hjbpi.grid import multilinear
from tests.support.given_solutions import all_nodes, axis, given_solution, random_states


def on_grid(value, *axes, **settings):
    names = "xyzabc"[: len(axes)]
    problem = {"controls": ["u"], "dynamics": dict.fromkeys(names, "u"), "cost": "u^2"}
    return given_solution(problem | {"grid": dict(zip(names, axes, strict=True))} | settings, value)


@pytest.mark.parametrize("shape", [(3,), (7, 4), (5, 3, 6), (4, 3, 5, 3, 4, 3)])
def test_exact_for_a_quadratic(shape):
    matrix = np.random.default_rng(0).normal(size=(len(shape), len(shape)))

    def quadratic(*x):
        return 1 + x[0] + sum(entry * x[i] * x[j] for (i, j), entry in np.ndenumerate(matrix))

    solution = on_grid(quadratic, *(axis(-1, 2 + k, points) for k, points in enumerate(shape)))
    states = random_states(solution, 200)
    assert solution.value(states) == pytest.approx(quadratic(*states.T), abs=1e-12)


def test_fourth_order_where_smooth():
    def convex(x, y):
        return np.exp(x + y / 2)

    def error(points):
        solution = on_grid(convex, axis(-1, 1, points), axis(0, 1, points + 2))
        states = random_states(solution, 2000)
        return abs(solution.value(states) - convex(*states.T)).max()

    assert np.log2(error(21) / error(41)) > 3.7


def test_sixth_order_away_from_the_edges_even_at_inflections():
    def wavy(x, y):
        return np.sin(3 * x + y) + 4 * x + 2 * y

    states = np.random.default_rng(0).uniform(-0.7, 0.7, (2000, 2))
    coarse, fine = (
        abs(on_grid(wavy, axis(-1, 1, n), axis(-1, 1, n + 2)).value(states) - wavy(*states.T)).max()
        for n in (21, 41)
    )
    assert np.log2(coarse / fine) > 5.5


@pytest.mark.parametrize("place", [4.05, 4.2, 4.3, 4.5, 4.9])
def test_a_kink_hardly_disturbs_the_other_cells(place):
    solution = on_grid(lambda x: abs(x - place), axis(0, 10, 11))
    x = np.concatenate([np.linspace(0, 4, 81), np.linspace(5, 10, 101)])
    assert solution.value(x[:, None]) == pytest.approx(abs(x - place), abs=0.01)


def test_nodes_keep_their_values_beside_infinite_ones():
    def value(x, y):
        return np.where(np.sin(40 * x + y) > 0.5, np.inf, np.cos(x * y))

    solution = on_grid(value, axis(1000.1, 1000.7, 23), axis("-pi", "pi", 14, "periodic"))
    assert np.array_equal(solution.value(all_nodes(solution)), solution.node_values)


def test_infinite_exactly_in_the_cells_with_an_infinite_corner():
    solution = on_grid(
        lambda x, y: np.where(np.hypot(x - 3, y - 2) < 0.1, np.inf, x), axis(0, 6, 7), axis(0, 5, 6)
    )
    states = random_states(solution, 2000)
    expected = np.where((abs(states - [3, 2]) < 1).all(axis=1), np.inf, states[:, 0])
    assert solution.value(states) == pytest.approx(expected)


@pytest.mark.parametrize("place", [0.5, 1.5, 4.5, 7.5, 8.5])
@pytest.mark.parametrize("tilt", [0, 0.25, 1])
def test_no_overshoot_at_a_jump(place, tilt):
    solution = on_grid(lambda x, y: 100.0 * (x + tilt * y > place), axis(0, 9, 10), axis(0, 9, 10))
    # In the outermost cells, the steps of a slanted jump can look just like a parabola.
    values = solution.value(random_states(solution, 3000, overhang=-1 / 9 if tilt else 0))
    assert values.min() >= 0
    assert values.max() <= 100


def test_periodic_axis_wraps_smoothly():
    solution = on_grid(np.cos, axis("-pi", "pi", 60, "periodic"))
    angles = np.linspace(-20, 20, 1001)
    assert solution.value(angles[:, None]) == pytest.approx(np.cos(angles), abs=1e-4)
    assert solution.value([np.pi]) == solution.node_values[0]


def test_exit_region_has_its_cost_between_nodes():
    exits = [{"where": "abs(x - 1) < 0.3", "cost": "5 + x"}]
    solution = on_grid(lambda x: 6 * (x == 1), axis(0, 4, 5), exits=exits)
    assert solution.value([[0.8], [1.25], [3.5]]) == pytest.approx([5.8, 6.25, 0])


def test_outside_the_box_and_at_nan_the_value_is_nan():
    solution = on_grid(lambda x, y: x + np.cos(y), axis(-1, 2, 7), axis("-pi", "pi", 8, "periodic"))
    outside = np.array([[2.000001, 0], [-1e308, 0], [np.inf, 0]])
    assert np.isnan(solution.value(outside)).all()
    assert solution.cost_to_go(outside) == pytest.approx([3, 0, 3])
    assert np.array_equal(solution.control(outside), solution.control([[2, 0], [-1, 0], [2, 0]]))
    assert solution.value([[2 + 1e-15, 0], [-1 - 1e-15, 2 * np.pi]]) == pytest.approx([3, 0])
    assert abs(solution.value([0, 1e308])) <= 1
    assert np.isnan(solution.value([[np.nan, 0], [0, np.nan], [0, np.inf]])).all()


def test_rounding_at_a_graded_end_is_judged_by_the_cells_there():
    solution = on_grid(np.log, axis(1e-9, 1e6, 31) | {"uniform_in": "log(x)"})
    assert solution.value([1e-9 * (1 - 1e-15)]) == pytest.approx(np.log(1e-9))
    assert np.isnan(solution.value([0.9e-9]))


def second_difference(solution, states, step):
    return (
        solution.value(states + step) - 2 * solution.value(states) + solution.value(states - step)
    ) / step**2


@pytest.mark.parametrize("step", [1e-1, 1e-3, 1e-5])
@pytest.mark.parametrize(
    "nodes",
    [axis(0.5, 4, 41), axis(0.5, 4, 61) | {"uniform_in": "log(x)"}, axis(0, "2*pi", 40, "periodic")],
    ids=["even", "graded", "periodic"],
)
def test_second_differences_give_the_curvature_at_and_between_the_nodes(nodes, step):
    solution = on_grid(np.sin, nodes)
    x = np.concatenate([solution.axes[0], np.linspace(0.5, 4, 200)])
    x = x if nodes["edge"] == "periodic" else x[(x > 0.61) & (x < 3.89)]
    assert second_difference(solution, x[:, None], step) == pytest.approx(-np.sin(x), abs=5e-3)


def test_the_gamma_of_a_call_is_that_of_black_and_scholes():
    call = {
        "dynamics": {"S": "0.05*S"},
        "noise": {"S": "0.2*S"},
        "reward": 0,
        "discount": 0.05,
        "final": {"time": 0.5, "reward": "max(S - 40, 0)"},
        "grid": {"S": axis(0, 120, 121)},
    }
    prices, spread = np.arange(30, 50, 0.25), 0.2 * np.sqrt(0.5)
    d = (np.log(prices / 40) + 0.025) / spread + spread / 2
    gamma = np.exp(-(d**2) / 2) / (np.sqrt(2 * np.pi) * prices * spread)
    assert second_difference(hjbpi.solve(call), prices[:, None], 1e-3) == pytest.approx(gamma, abs=5e-4)


@pytest.mark.parametrize("shape", [(12,), (9, 8), (7, 5, 6, 4, 7)])
def test_the_slope_is_continuous_where_the_grid_is_too_coarse(shape):
    solution = on_grid(lambda *x: np.sin(sum(x) * 5 + 1), *(axis(0, 2, points) for points in shape))
    for k, nodes in enumerate(solution.axes):
        states, step = random_states(solution, len(nodes) - 2), 1e-7 * np.eye(len(shape))[k]
        states[:, k] = nodes[1:-1]
        before, here, after = (solution.value(states + n * step) for n in (-1, 0, 1))
        assert (after - here) / 1e-7 == pytest.approx((here - before) / 1e-7, abs=1e-2)


def test_a_corner_on_a_node_stays_sharp():
    x = np.linspace(-1, 1, 201)
    assert on_grid(np.abs, axis(-1, 1, 11)).value(x[:, None]) == pytest.approx(abs(x), abs=1e-12)


def test_a_narrow_valley_between_high_walls_has_no_dip():
    solution = on_grid(lambda x: 5 + 1e6 * np.maximum(abs(x - 4.5) - 0.5, 0), axis(0, 9, 10))
    assert solution.value(np.linspace(0, 9, 500)[:, None]).min() == pytest.approx(5)


def test_fourth_order_right_up_to_infinite_nodes():
    def error(points):
        solution = on_grid(lambda x: np.where(abs(x) > 0.5001, np.inf, np.exp(x)), axis(-1, 1, points))
        x = np.linspace(-0.5, 0.5, 1001)
        return abs(solution.value(x[:, None]) - np.exp(x)).max()

    assert np.log2(error(41) / error(81)) > 3.7


def test_a_whole_grid_or_slice_has_the_values_of_its_points():
    solution = on_grid(lambda *x: np.exp(sum(x) / 4), *(axis(-1, 1, 6 + k % 2) for k in range(5)))
    finer = solution.problem.grid.scaled([1.5, 1, 2, 1, 0.7])
    on_finer = solution.evaluator.values_on(finer).ravel()
    assert on_finer[::50] == pytest.approx(solution.value(finer.node_rows()[::50]), rel=1e-12)
    states = random_states(solution, 5000)
    states[:, [0, 3]] = 0.13
    assert solution.value(states)[:20] == pytest.approx(solution.value(states[:20]), rel=1e-12)


def test_multilinear_interpolation_is_scipys():
    grid = on_grid(None, axis(1, 9, 5) | {"uniform_in": "log(x)"}, axis(0, 1, 4), axis(-1, 1, 7)).problem.grid
    field, target = np.random.default_rng(0).normal(size=grid.shape), grid.scaled([1.7, 2, 0.7])
    expected = RegularGridInterpolator([each.nodes for each in grid.axes], field)(target.node_rows())
    assert multilinear.interpolate(grid, field, target.node_rows()) == pytest.approx(expected)
    assert multilinear.resample(grid, field, target).ravel() == pytest.approx(expected)

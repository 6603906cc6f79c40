"""V between the nodes."""

import numpy as np
import pytest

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

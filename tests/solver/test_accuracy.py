"""Solutions against closed forms and SciPy's Riccati solver."""

import numpy as np
import pytest
import scipy.linalg

import hjbpi
from tests.support.problems import error, fitted_order, mesh, problem


def manufactured(points, scheme):
    """V = x² + xy/2 + y² + sin(x)² solves this problem, whose control saturates."""
    slope_x, slope_y = "(2*x + y/2 + sin(2*x))", "(x/2 + 2*y)"
    best = f"min(0.8, max(-0.5, -{slope_y}))"
    cost = (
        f"0.5*(x^2 + x*y/2 + y^2 + sin(x)^2) - {slope_x}*(y - x) - {slope_y}*(-x - y + sin(x) + {best})"
        f" - {best}^2/2 + u^2/2"
    )
    grid = {"x": (-2, 2, points), "y": (-2.5, 2.5, points + 10)}
    limits = {"box": {"u": [-0.5, 0.8]}}
    return problem(
        {"x": "y - x", "y": "-x - y + sin(x) + u"},
        cost,
        grid,
        0.5,
        constraints=limits,
        solver={"scheme": scheme, "tolerance": 1e-9},
    )


@pytest.mark.parametrize(
    ("scheme", "order", "lowest", "highest"), [("upwind", 1, 0.9, 1.2), ("high_order", 5, 3.6, 5.5)]
)
def test_convergence_rate(scheme, order, lowest, highest):
    """The limiter still acts at a few nodes where a slope vanishes, so the l2 error falls more slowly."""
    sizes, errors = np.array([41, 81, 161]), []
    for points in sizes.tolist():
        solution = hjbpi.solve(manufactured(points, scheme))
        x, y = mesh(solution)
        exact = x**2 + x * y / 2 + y**2 + np.sin(x) ** 2
        errors.append(abs(solution.node_values - exact)[np.hypot(x, y) < 1.2])
    assert fitted_order(sizes - 1, [np.median(each) for each in errors]) == pytest.approx(order, rel=0.1)
    assert lowest < fitted_order(sizes - 1, [np.sqrt(np.mean(each**2)) for each in errors]) < highest


@pytest.mark.parametrize(
    ("dimension", "points", "discount"), [(1, 40, 0), (2, 14, 0.2), (3, 9, 0), (6, 4, 0.1)]
)
def test_linear_quadratic_problems_agree_with_riccati(dimension, points, discount):
    """The bounds never bind. They stop the solver from knowing that its quadratic model is exact."""
    rng = np.random.default_rng(dimension)
    A, B = (
        0.3 * rng.normal(size=(dimension, dimension)),
        np.eye(dimension) + 0.1 * rng.normal(size=(dimension, dimension)),
    )
    R = 0.05 * (np.eye(dimension) + 0.2)
    states, controls = [f"x{k}" for k in range(dimension)], [f"u{k}" for k in range(dimension)]

    def combine(row, names):
        return " + ".join(f"({float(entry)!r})*{name}" for entry, name in zip(row, names, strict=True))

    dynamics = {x: f"{combine(A[k], states)} + {combine(B[k], controls)}" for k, x in enumerate(states)}
    cost = " + ".join(
        f"{x}^2 + {u}*({combine(row, controls)})" for x, u, row in zip(states, controls, R, strict=True)
    )
    grid = {x: (-1, 1.3, points + k % 2) for k, x in enumerate(states)}
    solution = hjbpi.solve(problem(dynamics, cost, grid, discount, controls, bound=50))

    P = scipy.linalg.solve_continuous_are(A - discount / 2 * np.eye(dimension), B, np.eye(dimension), R)
    x = np.stack(mesh(solution), axis=-1)
    np.testing.assert_allclose(solution.node_values, (x @ P * x).sum(-1), atol=1e-6)
    np.testing.assert_allclose(solution.node_controls, -x @ np.linalg.solve(R, B.T @ P).T, atol=1e-4)


def test_iteration_finds_the_riccati_solution_from_a_poor_start():
    grid = {"x": (-1, 1, 21), "v": (-2, 2, 25)}
    config = problem(
        {"x": "v", "v": "u"}, "x^2 + v^2 + u^2", grid, 0, solver={"initial_control": {"u": "-3*x - v"}}
    )
    assert error(config, lambda x, v: np.sqrt(3) * (x**2 + v**2) + 2 * x * v) < 1e-5


def test_state_dependent_gain():
    """Vamvoudakis and Lewis (2010)."""
    dynamics = {"x": "-x + y", "y": "-x/2 - y*(1 - (cos(2*x) + 2)^2)/2 + (cos(2*x) + 2)*u"}
    config = problem(dynamics, "x^2 + y^2 + u^2", {"x": (-2, 2, 31), "y": (-2, 2, 40)}, 0, bound=20)
    assert error(config, lambda x, y: x**2 / 2 + y**2) < 1e-5


def test_cost_that_vanishes_on_a_line():
    """Primbs (1999)."""
    dynamics = {"x": "y", "y": "-x*(pi/2 + atan(5*x)) - 5*x^2/(2*(1 + 25*x^2)) + 4*y + 3*u"}
    config = problem(dynamics, "y^2 + u^2", {"x": (-2, 2, 81), "y": (-2, 2, 70)}, 0)
    assert (
        error(
            config, lambda x, y: x**2 * (np.pi / 2 + np.arctan(5 * x)) + y**2, lambda x, y: np.hypot(x, y) < 1
        )
        < 5e-3
    )


def test_equilibrium_away_from_the_origin_that_needs_a_control():
    config = problem(
        {"x": "x + u"}, "(x - 1.234)^2 + (u + 1.234)^2", {"x": (0, 3, 50)}, 0, bound=9, equilibrium=[1.234]
    )
    assert error(config, lambda x: (1 + np.sqrt(2)) * (x - 1.234) ** 2) < 1e-6


def test_every_free_resting_point_counts_without_a_discount():
    config = problem({"x": "u"}, "(x^2 - 1)^2 + u^2", {"x": (-2, 2, 200)}, 0, equilibrium=[1])
    assert error(config, lambda x: 2 * (abs(x) ** 3 / 3 - abs(x) + 2 / 3)) < 1e-3


def test_cost_with_a_dead_zone():
    config = problem({"x": "u"}, "max(abs(x) - 1, 0)^2 + u^2", {"x": (-3, 3, 121)}, 0)
    assert error(config, lambda x: np.maximum(abs(x) - 1, 0) ** 2) < 5e-3


def test_leaving_an_open_edge_is_not_free_under_a_quartic_cost():
    config = problem({"x": "x + u"}, "x^4 + u^2", {"x": (-2, 2, 201)}, 0)
    assert error(config, lambda x: x**2 + 2 / 3 * ((1 + x**2) ** 1.5 - 1)) < 1e-4


@pytest.mark.parametrize(("discount", "value"), [(0.05, 7.816411), ([0.05, 0], 8.431871), (0, 8.431871)])
def test_first_example_of_the_paper(discount, value):
    """The values at x = -1.8 come from open-loop collocation."""
    solution = hjbpi.solve(
        problem({"x": "0.5*x + u"}, "x^2 + 0.1*u^2", {"x": (-2, 2, 400)}, discount, bound=1)
    )
    assert solution.value([-1.8]) == pytest.approx(value, rel=1e-4)
    assert solution.node_values[0] == pytest.approx(82 if discount == 0.05 else np.inf, rel=1e-5)


def test_value_has_no_wiggles_at_a_kink():
    """On a circle the two ways round meet in a ridge: V = 8 (1 - |cos(a/2)|)."""
    config = problem({"a": "u"}, "2*(1 - cos(a)) + u^2", {"a": ("-pi", "pi", 100, "periodic")}, 0)
    solution = hjbpi.solve(config)
    (a,) = solution.axes
    np.testing.assert_allclose(solution.node_values, 8 * (1 - np.cos(a / 2)), rtol=2e-3, atol=1e-4)
    assert np.all(np.diff(solution.node_values[a >= 0]) > 0)
    assert np.all(np.diff(solution.node_values[a <= 0]) < 0)
    assert abs(solution.control([np.pi])[0]) > 1e-2


@pytest.mark.parametrize(("length", "time", "cost"), [(1e-4, 1, 1), (1, 1e4, 1e-8), (1e3, 1e-3, 1e9)])
def test_units_do_not_matter(length, time, cost):
    def solve(a, t, c):
        dynamics = {"x": f"y*{a / t}", "y": f"(sin(x/{a}) - y + u)/{t}"}
        grid = {"x": (-a, a, 31), "y": (-1, 1, 30)}
        return (
            hjbpi.solve(
                problem(dynamics, f"{c / t}*((x/{a})^2 + y^2 + 0.1*u^2)", grid, 0, bound=2)
            ).node_values
            / c
        )

    np.testing.assert_allclose(solve(length, time, cost), solve(1, 1, 1), rtol=1e-4, atol=1e-7)

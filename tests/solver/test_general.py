"""Problems beyond the affine-quadratic class, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import solve_continuous_are

import hjbpi
from tests.support.problems import error, fitted_order, mesh, problem


def graded(lower, upper, points, formula, edge="open"):
    return {"range": [lower, upper], "points": points, "uniform_in": formula, "edge": edge}


def merton(gamma, r=0.03, premium=0.05, sigma=0.2, rho=0.08, consumption=(0, None), axis=None):
    """The config, and the rate of consumption (R. C. Merton, 1969)."""
    config = {
        "controls": ["c", "share"],
        "dynamics": {"w": f"({r} + {premium}*share)*w - c"},
        "noise": {"w": f"{sigma}*share*w"},
        "reward": "log(c)" if gamma == 1 else f"c^(1 - {gamma})/(1 - {gamma})",
        "constraints": {"box": {"c": list(consumption)}},
        "grid": {"w": axis or graded(0.001, 1000, 161, "log(w)")},
        "discount": rho,
    }
    return config, (rho - (1 - gamma) * (r + premium**2 / (2 * gamma * sigma**2))) / gamma


@pytest.mark.parametrize(
    "settings",
    [
        {"gamma": 0.5, "rho": 0.2},
        {"gamma": 1},
        {"gamma": 5, "r": 0.01, "axis": graded(0.05, 20, 161, "log(w)")},
        {"gamma": 8, "axis": graded(0.01, 100, 801, "log(w)")},
        {"gamma": 2, "r": 0},
        {"gamma": 2, "axis": {"range": [0.1, 20], "points": 400}},
        {"gamma": 0.5, "rho": 0.2, "axis": {"range": [0.1, 20], "points": 400}},
        {"gamma": 3, "consumption": (0, "2*w")},
        {"gamma": 2, "axis": graded(1e3, 1e9, 161, "log10(w)")},
    ],
    ids=str,
)
def test_portfolio_between_open_edges(settings):
    (config, rate), gamma = merton(**settings), settings["gamma"]
    solution = hjbpi.solve(config)
    w = np.median(solution.axes[0]) * np.array([0.5, 1.1, 1.5])
    growth = (0.03 + 0.05**2 / 0.08) / 0.08 - 1
    exact = (
        (np.log(rate * w) + growth) / 0.08 if gamma == 1 else rate**-gamma * w ** (1 - gamma) / (1 - gamma)
    )
    np.testing.assert_allclose(solution.value(w[:, None]), exact, rtol=4e-3)
    np.testing.assert_allclose(
        solution.control(w[:, None]), np.c_[rate * w, np.full(3, 1.25 / gamma)], rtol=0.04
    )


def test_exponential_utility_between_open_edges():
    config = {"controls": ["c", "a"], "dynamics": {"w": "0.03*w + 0.05*a - c"}, "noise": {"w": "0.2*a"}}
    config |= {"reward": "-exp(-c)", "grid": {"w": {"range": [-300, 400], "points": 501}}, "discount": 0.05}
    exact = -np.exp(-0.3 - (0.02 + 0.05**2 / 0.08) / 0.03) / 0.03
    assert hjbpi.solve(config).value([10.0]) == pytest.approx(exact, rel=5e-3)


def test_value_too_large_for_the_iteration_is_refused_as_such():
    with pytest.raises(hjbpi.InputError, match="Narrow the range"):
        hjbpi.solve(merton(12, axis=graded(1e-4, 1e3, 101, "log(w)"))[0])


def test_eating_a_cake_through_an_open_edge():
    config = {"controls": "c", "dynamics": {"w": "-c"}, "reward": "-1/c", "discount": 0.1}
    config |= {"constraints": {"box": {"c": [0, None]}}, "grid": {"w": graded(0.001, 10, 101, "log(w)")}}
    assert hjbpi.solve(config).value([1.0]) == pytest.approx(-400, rel=1e-3)


def test_correlated_noise_that_the_control_scales():
    """A stochastic regulator: V = xᵀPx + constant, with P from a Riccati equation whose R holds P."""
    a, b, d, s = np.array([[0, 1], [-1, -0.5]]), np.array([[0.3], [1]]), np.array([[0.4], [-0.7]]), 0.3
    p = np.zeros((2, 2))
    for _ in range(60):
        p = solve_continuous_are(a - np.eye(2) / 4, b, np.eye(2), 1 + d.T @ p @ d)
    noise = {"x": {"W": "0.4*u", "Z": s}, "y": {"W": "-0.7*u"}}
    axes = {"x": (-4, 4, 33), "y": (-4.5, 4, 29)}
    config = problem({"x": "y + 0.3*u", "y": "-x - y/2 + u"}, "x^2 + y^2 + u^2", axes, 0.5, noise=noise)
    solution, x = hjbpi.solve(config), np.array([[0.5, 0.3], [-0.8, 0.6]])
    np.testing.assert_allclose(solution.value(x), (x @ p * x).sum(axis=1) + s**2 * p[0, 0] / 0.5, rtol=2e-3)
    np.testing.assert_allclose(solution.control(x), -x @ p @ b / (1 + d.T @ p @ d), atol=3e-3)
    with pytest.raises(hjbpi.InputError, match="no monotone stencil"):
        hjbpi.solve(config | {"solver": {"scheme": "upwind"}})


@pytest.mark.parametrize("scheme", ["upwind", "high_order"])
def test_a_quadratic_problem_has_the_same_value_through_the_search(scheme):
    axes = {"x": (-1, 1, 17, "constrain"), "y": (-2, 2, 21, "reflect")}
    exact, searched = (
        hjbpi.solve(
            problem({"x": "y/2 + 2*u", "y": "-y - sin(x)"}, f"1 + x^2 + y^2 + {square}", axes, 0.3, bound=0.8)
            | {"solver": {"scheme": scheme, "tolerance": 1e-9}}
        )
        for square in ("u^2", "min(u, 9)^2")
    )
    np.testing.assert_allclose(searched.node_values, exact.node_values, rtol=1e-7)


def test_graded_axis_keeps_the_order_with_and_without_noise():
    """V = exp(x) by converse design, with the exact minimiser."""
    for noise, order in ((0, 2.7), (0.5, 1.9)):
        cost = f"u^2 + exp(x)*(1 + x - {noise}^2/2) + exp(2*x)/4"
        errors = []
        for points in (21, 41, 81):
            config = problem({"x": "u - x"}, cost, {}, 1, noise={"x": noise})
            config["grid"] = {"x": graded(-2, 1.5, points, "x + asinh(3*x)", {"slope": "exp(x)"})}
            errors.append(error(config, np.exp))
        assert fitted_order([20, 40, 80], errors) > order and errors[-1] < 2e-3


@pytest.mark.parametrize("edge", [[{"value": 2}, {"slope": -0.5}], [{"slope": 1}, {"value": "3*x"}]], ids=str)
def test_given_value_at_one_end_and_slope_at_the_other(edge):
    """V'' = -2 for a reward, so V = -x² + a x + b. The simulated paths collect the same."""
    config = {"dynamics": {"x": 0}, "noise": {"x": 1}, "reward": 1, "discount": 0}
    solution = hjbpi.solve(config | {"grid": {"x": {"range": [0, 1], "points": 21, "edge": edge}}})
    (x,), (a, b) = mesh(solution), (1.5, 2) if "value" in edge[0] else (1, 3)
    np.testing.assert_allclose(solution.node_values, -(x**2) + a * x + b, atol=1e-3)
    run = hjbpi.simulate(solution, initial_states=[[0.5]], horizon=8, paths=500)["hjb"]
    assert abs(run.mean_cost[0] - solution.value([0.5])) < 3 * run.standard_error[0]


def test_sliding_along_an_end_pays_its_slope():
    config = problem({"x": 1}, 0, {"x": (0, 1, 41, ["constrain", {"slope": 2}])}, 0.5, controls=())
    solution, exact = hjbpi.solve(config), 4 * np.exp(-0.25)
    assert solution.value([0.5]) == pytest.approx(exact, rel=1e-4)
    run = hjbpi.simulate(solution, initial_states=[[0.5]], horizon=30)["hjb"]
    assert run.mean_cost[0] == pytest.approx(exact, rel=1e-4) and not run.left_grid.any()


def test_discount_that_depends_on_the_state():
    """V = x² by converse design. A path pays it, and so does one without controls that runs into an exit."""
    solution = hjbpi.solve(problem({"x": "u"}, "u^2 + x^2*(1.2 + x^2)", {"x": (-2, 2, 61)}, "0.2 + x^2"))
    assert solution.value([1.3]) == pytest.approx(1.69, rel=1e-4)
    run = hjbpi.simulate(solution, initial_states=[[1.3]])["hjb"]
    assert run.mean_cost[0] == pytest.approx(1.69, rel=1e-4) and run.states.shape[-1] == 1

    exits = [{"where": "x >= 1", "cost": 5}]
    solution = hjbpi.solve(problem({"x": 1}, 1, {"x": (0, 1, 41)}, "1 + x", controls=(), exits=exits))
    exact = quad(lambda t: np.exp(-t - t**2 / 2), 0, 1)[0] + 5 * np.exp(-1.5)
    assert solution.value([0.0]) == pytest.approx(exact, rel=2e-3)
    assert hjbpi.simulate(solution, initial_states=[[0]])["hjb"].mean_cost[0] == pytest.approx(
        exact, rel=1e-5
    )


def test_heading_without_bounds_reaches_a_line_in_the_least_time():
    dynamics, exits = {"x": "cos(u) + 0.5", "y": "sin(u)"}, [{"where": "x + y >= 1", "cost": 0}]
    solution = hjbpi.solve(problem(dynamics, 1, {"x": (-1, 2, 31), "y": (-1, 2, 31)}, 0, exits=exits))
    assert solution.value([0.03, -0.11]) == pytest.approx(1.08 / (2**0.5 + 0.5), rel=1e-3)
    assert solution.control([0.03, -0.11]) == pytest.approx(np.pi / 4, abs=1e-3)


@pytest.mark.parametrize(
    "config",
    [
        problem({"x": "-x"}, "x^2 + x*u", {"x": (-1, 1, 21)}, 1, constraints={"box": {"u": [0, None]}}),
        problem({"x": "u - x"}, "x^2 + u^3", {"x": (-1, 1, 21)}, 1),
        problem({"x": "u"}, "9*x^2 + sqrt(abs(u))", {"x": (-1, 1, 21)}, 1),
        problem({"x": "-x"}, "x^2 + log(u)", {"x": (-1, 1, 21)}, 1, constraints={"box": {"u": [0, 1]}}),
    ],
    ids=["linear", "cubic", "impulse", "logarithm"],
)
def test_hamiltonian_without_a_lower_bound_is_refused_with_the_point(config):
    with pytest.raises(hjbpi.InputError, match=r"no lower bound at [xw] = "):
        hjbpi.solve(config)


@pytest.mark.parametrize(
    "axis",
    [None, graded(0.1, 10, 60, "log(w)"), {"range": [0.1, 20], "points": 200}],
    ids=["wide", "log", "even"],
)
@pytest.mark.parametrize(("gamma", "rho"), [(0.5, 0.03), (0.5, 0.045), (0.3, 0.04), (0.7, 0.015)])
def test_wealth_that_outgrows_the_discount_is_not_given_a_value_in_silence(gamma, rho, axis):
    config, rate = merton(gamma, rho=rho, axis=axis)
    assert rate < 0
    with pytest.raises(hjbpi.InputError, match="discount is large enough for V to be finite"):
        hjbpi.solve(config)


def test_growth_that_ends_beyond_the_box_is_not_refused():
    config = {
        "controls": ["c"],
        "dynamics": {"w": "0.1*min(w, 500) - c"},
        "reward": "2*sqrt(c)",
        "discount": 0.03,
    }
    config |= {"constraints": {"box": {"c": [0, None]}}}
    narrow, wide = (
        hjbpi.solve(config | {"grid": {"w": graded(0.1, upper, 400, "log(w)")}}).value([1.0])
        for upper in (10, 1e4)
    )
    assert narrow == pytest.approx(wide, rel=0.01)


def test_investment_that_just_fails_to_pay_is_not_taken_for_an_endless_gain():
    """It would outgrow the discount, but costs more than the capital earns. So V = k/(λ + δ)."""
    config = {
        "controls": ["i"],
        "dynamics": {"k": "(i - 0.05)*k"},
        "reward": "k - 10.1*abs(i)*k",
        "discount": 0.05,
    }
    config |= {"constraints": {"box": {"i": [0, 1]}}, "grid": {"k": graded(0.01, 100, 201, "log(k)")}}
    assert hjbpi.solve(config).value([10.0]) == pytest.approx(100, rel=0.01)


def test_growth_that_is_not_homogeneous_does_not_depend_on_its_open_edges():
    """All paths lead inwards, so any box gives the V of a state constraint."""
    config = {"controls": ["c", "l"], "dynamics": {"k": "k^0.3*l^0.7 - 0.05*k - c"}, "discount": 0.05}
    config |= {"reward": "log(c) + 2*log(1 - l)", "constraints": {"box": {"c": [0, None], "l": [0, 1]}}}
    walled, *others = (
        hjbpi.solve(config | {"grid": {"k": {"range": [lower, 7], "points": 101, "edge": edge}}}).value([1.5])
        for lower, edge in ((0.1, "constrain"), (0.1, "open"), (0.05, "open"), (0.002, "open"))
    )
    assert others == pytest.approx([walled] * 3, rel=1e-4)

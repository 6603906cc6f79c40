"""The coefficients that are derived from the equations, against those worked out on paper."""

import math

import numpy as np
import pytest

from hjbpi.config import as_config
from hjbpi.formulas import evaluate
from hjbpi.grid.checks import check_on_grid
from hjbpi.grid.problem import grid_problem
from hjbpi.problem.build import build_initial_control, build_problem
from hjbpi.problem.exits import locate_exits
from tests.support.problems import problem

X, Y = POINT = (-0.3, 1.7)


def configure(**changes):
    axes = {"y": {"range": [0, 3], "points": 4}, "x": {"range": [-1, 1], "points": 5}}
    base = {"controls": ["u", "w"], "dynamics": {"x": "u", "y": "w"}, "cost": "u^2 + w^2"}
    return as_config(base | {"parameters": {"off": 0}, "grid": axes, "discount": 1} | changes)


def build(**changes):
    problem = grid_problem(configure(**changes))
    check_on_grid(problem)
    return problem


def at_point(formulas):
    return [float(evaluate(formula, POINT)) for formula in formulas]


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1*4", 2),
        ("8/4/2", 1),
        ("8 - 4 - 2 + 10", 12),
        ("3/10", 0.3),
        ("0.1234567890123456", 0.1234567890123456),
        ("2*π", 2 * math.pi),
        ("√(9) + 1_000", 1003),
        ("1 if 1 > 2 else 2 if 3 ≥ 3 else 3", 2),
        ("5 if not 1 > 2 and 2 > 3 or 1 == 1 else 6", 5),
        ("1/off if off != 0 else 7", 7),
        ("off > 0 and 1/off > 2", 0),
    ],
)
def test_constants_are_exact_in_numbers_and_in_formulas(text, number):
    problem = build(equilibrium=[text, 0], dynamics={"x": text, "y": 0})
    assert problem.equilibrium[0] == at_point(problem.drift)[0] == number


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y - 2*(u - w)", [Y, -2, 2]),
        ("u/(2 + cos(x))", [0, 1 / (2 + math.cos(X)), 0]),
        ("u*x if x > 0 else u + y", [Y, 1, 0]),
        ("(x < 0)*w", [0, 0, 1]),
        ("(x + u)^2 - u^2", [X**2, 2 * X, 0]),
        ("off*sin(u) + off*u^3 + w^1", [0, 0, 1]),
        ("((x + y)/4)^200*u", [0, ((X + Y) / 4) ** 200, 0]),
    ],
)
def test_drift_and_input_matrix(text, expected):
    problem = build(dynamics={"x": text, "y": 0})
    assert at_point([problem.drift[0], *problem.input_matrix[0]]) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("text", "expected", "weight"),
    [
        ("(u - 1)^2 + w*w/2", [1, -2, 0], [[1, 0], [0, 0.5]]),
        ("(x + u)^2 + (u - 3*w)^2", [X**2, 2 * X, 0], [[2, -3], [-3, 9]]),
        ("abs(u)^2 + abs(w - y)^2", [Y**2, 0, -2 * Y], [[1, 0], [0, 1]]),
        ("w^2 + (u^2 + x if x > 0 else u^2 - w)", [0, 0, -1], [[1, 0], [0, 1]]),
        ("1e-14*u^2 + 1e6*w^2", [0, 0, 0], [[1e-14, 0], [0, 1e6]]),
    ],
)
def test_cost(text, expected, weight):
    problem = build(cost=text)
    assert at_point([problem.state_cost, *problem.linear_cost]) == pytest.approx(expected)
    assert problem.control_weight.tolist() == weight


def test_axes_follow_the_order_of_dynamics():
    assert build().states == ("x", "y")
    assert build().grid.shape == (5, 4)


def test_terms_that_cancel_leave_no_control_and_no_noise():
    problem = build(dynamics={"x": "x*u - u*x", "y": "w"}, noise={"x": "off*y"})
    assert problem.controlled_axes == (1,)
    assert not problem.has_noise


def test_only_named_processes_are_shared():
    def covariance(noise):
        matrix = np.array([at_point(row) for row in build(noise=noise).noise])
        return matrix @ matrix.T

    assert covariance({"y": 2, "x": "y"}) == pytest.approx(np.diag([Y**2, 4]))
    assert covariance({"x": 2, "y": {"x": 3}}) == pytest.approx(np.diag([4, 9]))
    assert covariance({"x": {"A": 2}, "y": {"B": 1, "A": -3}}).tolist() == [[4, -6], [-6, 10]]


def test_a_problem_without_controls():
    problem = build(controls=None, dynamics={"x": 0, "y": 1}, cost=1)
    assert problem.control_weight.shape == (0, 0)
    assert not problem.is_constrained


@pytest.mark.parametrize(
    ("constraints", "lower", "upper"),
    [
        ({"box": {"w": [None, 2]}}, [-math.inf, -math.inf], [math.inf, 2]),
        ({"box": {"w": [1, 1], "u": ["-inf", 0]}}, [-math.inf, 1], [0, 1]),
        ({"ball": {"radius": 2, "center": [1, 0]}}, [-1, -2], [3, 2]),
        ({"ball": {"radius": 0}}, [0, 0], [0, 0]),
        ({"polytope": ["1 <= u <= w/2 < 3", "w <= inf", "off <= 1"]}, [1, 2], [3, 6]),
        ({"polytope": ["u + w == 1", "u >= 0 and w >= 0"]}, [0, 0], [1, 1]),
    ],
)
def test_control_sets(constraints, lower, upper):
    assert np.array(build(constraints=constraints).control_set.bounds) == pytest.approx(
        np.array([lower, upper])
    )


def test_singular_weight_on_a_bounded_set():
    problem = build(cost="(u + w)^2", constraints={"polytope": ["u + w <= 1", "u >= 0", "w >= 0"]})
    assert problem.control_weight.tolist() == [[1, 1], [1, 1]]


def test_exits_need_to_be_defined_only_where_they_apply():
    problem = build(
        exits=[
            {"where": "-1 < x <= -0.5", "cost": math.inf},
            {"where": "x > 0 and log(x) >= 0", "cost": "sqrt(x) + 2"},
        ]
    )
    which, cost = locate_exits(problem.exits, [problem.grid.axes[0].nodes, 0])
    assert which.tolist() == [-1, 0, -1, -1, 1]
    assert cost.tolist() == [0, math.inf, 0, 0, 3]


def test_initial_control():
    assert build_initial_control(configure()) is None
    assert at_point(build_initial_control(configure(solver={"initial_control": {"w": "-2*y"}}))) == [
        0,
        -2 * Y,
    ]


def test_definitions_mean_their_text_in_brackets():
    settings = {"parameters": {"a": 2}, "controls": ["u"], "discount": 1}
    settings["grid"] = {"x": {"range": [-2, 2], "points": 5}}
    named = {
        "definitions": {"push": "gap*u", "gap": "x - a", "far": "abs(gap) > 3"},
        "dynamics": {"x": "-push"},
        "cost": "u^2 + (gap^2 if not far else 9)",
        "exits": [{"where": "far", "cost": "gap"}],
    }
    spelled = {
        "dynamics": {"x": "-((x - a)*u)"},
        "cost": "u^2 + ((x - a)^2 if not abs(x - a) > 3 else 9)",
        "exits": [{"where": "abs(x - a) > 3", "cost": "x - a"}],
    }
    first, second = as_config(settings | named), as_config(settings | spelled)
    assert first.fingerprint() == second.fingerprint()
    assert (
        first.updated({"parameters.a": 1}).fingerprint() == second.updated({"parameters.a": 1}).fingerprint()
    )
    assert "definitions" not in second.to_yaml()


def test_a_problem_has_a_domain_and_no_grid():
    given = as_config(problem({"x": "u"}, "x^2 + u^2", {"x": (-1, 2, 11)}, 1))
    coarse, fine = (build_problem(given.updated({"grid.x.points": n})) for n in (11, 101))
    assert coarse.domain == fine.domain and not hasattr(coarse, "grid")
    assert (coarse.domain.axes[0].lower, coarse.domain.axes[0].upper) == (-1, 2)

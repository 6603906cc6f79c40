"""The linear-quadratic approximation, against derivatives and Riccati solutions worked by hand."""

import numpy as np
import pytest

from hjbpi.config import as_config
from hjbpi.formulas import Formula, evaluate, state_symbol, terms
from hjbpi.formulas.derivatives import derivative
from hjbpi.problem.build import build_problem
from hjbpi.problem.grading import Grading
from hjbpi.problem.linearisation import linearise, quadratic_model


def problem_of(cost="x^2 + 2*y^2 + u^2", force="u"):
    grid = {state: {"range": [-1, 1], "points": 5} for state in "xy"}
    settings = {"controls": ["u"], "dynamics": {"x": "y", "y": force}, "cost": cost, "grid": grid}
    return build_problem(as_config(settings | {"discount": 0}))


@pytest.mark.parametrize(
    ("cost", "force", "tolerance"),
    [
        ("x^2 + 2*y^2 + u^2", "u", 1e-12),
        ("2 - 2*cos(x) + 2*y^2 + sinh(u)^2", "tanh(u) + x^3", 1e-7),
        ("max(x, 0)^2 + min(x, 0)^2 + 2*y^2 + u^2", "u", 1e-12),
        ("hypot(x, y)^2 + y^2 + u^2", "u", 1e-12),
        ("x^2 + 2*y^2 + u^2", "u - y*abs(y) - y*sqrt(x^2 + y^2)", 1e-4),
        ("x^2 + 2*y^2 + u^2", "max(-1, min(u, 1))", 1e-12),
    ],
)
def test_each_is_locally_the_double_integrator(cost, force, tolerance):
    model = quadratic_model(problem_of(cost, force), 0.0)
    np.testing.assert_allclose(model.weight, [[2, 1], [1, 2]], rtol=tolerance)


@pytest.mark.parametrize("effort", ["abs(u)", "abs(u) + u^2", "abs(u)^1.5", "abs(u)^3", "u^4"])
def test_a_cost_that_is_not_locally_quadratic_in_the_control_has_no_model(effort):
    assert quadratic_model(problem_of(f"x^2 + y^2 + {effort}"), 0.0) is None


def test_a_kink_has_the_mean_of_its_two_slopes():
    local = linearise(problem_of(force="u + max(x, 3*x)"), np.zeros(2))
    np.testing.assert_allclose(local.jacobian, [[0, 1], [2, 0]])


def test_the_inverse_of_a_grading_has_its_derivatives():
    y = state_symbol(0)
    exponential = Formula("given", (y,), function=Grading(terms.call("log", [y]), 1, 9).inverse)
    assert evaluate(derivative(derivative(exponential, y), y), [1.5]) == pytest.approx(np.exp(1.5))

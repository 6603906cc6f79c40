"""The table of functions, through the parser, against known values."""

import numpy as np
import pytest

from hjbpi import InputError
from hjbpi.config import as_config
from hjbpi.formulas import evaluate
from hjbpi.formulas.text import format_formula
from hjbpi.problem.build import build_problem


def problem_with(cost, **parameters):
    grid = {"x": {"range": [0, 1], "points": 3}}
    settings = {"parameters": parameters, "dynamics": {"x": 0}, "cost": cost, "grid": grid, "discount": 1}
    return build_problem(as_config(settings))


@pytest.mark.parametrize(
    ("text", "at", "expected"),
    [
        ("erf(x)", 0.5, 0.5204998778130465),
        ("floor(x)", -1.5, -2),
        ("floor(log10(x))", 1000, 3),
        ("mod(x, 3)", -1, 2),
        ("mod(x, -3)", 7, -2),
        ("hypot(x, 4)", 3, 5),
        ("min(x, 2, 1)", 3, 1),
    ],
)
def test_value_as_a_formula_and_as_a_constant(text, at, expected):
    formula = problem_with(text).state_cost
    assert evaluate(formula, [np.array(at)]) == pytest.approx(expected, rel=1e-15)
    assert float(problem_with(text.replace("x", "a"), a=at).state_cost) == pytest.approx(expected, rel=1e-15)
    assert format_formula(formula, ["x"]).startswith(text.partition("(")[0] + "(")


def test_a_name_of_the_users_hides_no_function_and_keeps_its_meaning():
    assert evaluate(problem_with("mod*x + mod(floor, mod)", mod=3, floor=7).state_cost, [2.0]) == 7


@pytest.mark.parametrize(("text", "message"), [("mod(x)", "two arguments"), ("mod(1, 0)", "divides by zero")])
def test_wrong_calls(text, message):
    with pytest.raises(InputError, match=message):
        problem_with(text)

"""A formula's arithmetic, text and derivative."""

import pickle

import numpy as np
import pytest
import sympy

from hjbpi.formulas import evaluate, terms
from hjbpi.formulas.derivatives import derivative, is_smooth
from hjbpi.formulas.functions import FUNCTIONS
from hjbpi.formulas.text import format_formula
from tests.formulas.test_bytecode import TEXTS, formula_of, x, y

ROUGH = {"abs", "sign", "floor", "mod", "min", "max"}
SMOOTH = [
    f"{name}({', '.join(['x*y/3', 'x + y^2'][: each.arguments])})"
    for name, each in FUNCTIONS.items()
    if name not in ROUGH
] + ["x^y*y^x/(1 + x^2)", "x^x", "x^2 + 3*x"]


def test_like_terms_cancel_exactly():
    assert 2 * x * y + 1 - x * y * 2 == 1
    assert (x + y) * 0 == 0
    assert x - 0.0 == x != y


@pytest.mark.parametrize("text", TEXTS)
def test_a_formula_reads_back_from_its_text_and_from_a_pickle(text):
    formula, points = formula_of(text), np.random.default_rng(0).uniform(-2, 2, (2, 50))
    again = formula_of(format_formula(formula, ["x", "y"]))
    np.testing.assert_allclose(evaluate(again, points), evaluate(formula, points), rtol=1e-4, atol=1e-5)
    assert {pickle.loads(pickle.dumps(formula))} == {formula}


@pytest.mark.parametrize("text", SMOOTH)
def test_two_derivatives_agree_with_sympy(text):
    spelled = {"hypot": lambda a, b: sympy.sqrt(a**2 + b**2), "log10": lambda a: sympy.log(a, 10)}
    ours, theirs = formula_of(text), sympy.sympify(text, spelled)
    for _ in range(2):
        assert is_smooth(ours)
        ours, theirs = derivative(ours, x), theirs.diff("x")
        assert evaluate(ours, [0.7, 1.3]) == pytest.approx(
            float(theirs.subs({"x": 0.7, "y": 1.3})), rel=1e-12
        )


def test_a_long_product_has_a_second_derivative_of_modest_size():
    product = terms.multiply(1 + x / k for k in range(1, 129))
    second, slopes = derivative(derivative(product, x), x), 1 / np.arange(1, 129)
    assert evaluate(second, [0.0]) == pytest.approx(slopes.sum() ** 2 - (slopes**2).sum())
    assert second.size < 500 * product.size  # term by term, it would be 16,000 times


@pytest.mark.parametrize("text", ["abs(x)", "x + floor(x)", "max(x, 2*x)", "x if x > 0 else 2*x"])
def test_corners_and_jumps_are_not_smooth(text):
    assert not is_smooth(formula_of(text))


@pytest.mark.parametrize("text", [*TEXTS, "max(x, -x, y*x, x^2, 0.5)", "mod(3*y, x)"])
def test_any_derivative_agrees_with_a_difference_quotient(text):
    formula, (a, b) = formula_of(text), np.random.default_rng(0).uniform(-2, 2, (2, 50))
    with np.errstate(invalid="ignore"):
        quotient = (evaluate(formula, [a + 1e-6, b]) - evaluate(formula, [a - 1e-6, b]) + 0 * a) / 2e-6
    slope, known = evaluate(derivative(formula, x), [a, b]) + 0 * a, np.isfinite(quotient)
    np.testing.assert_allclose(slope[known], quotient[known], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "degree"),
    [("3", 0), ("x*(y + 1)^2 - x", 3), ("1/x", np.inf), ("x^1.5", np.inf), ("sin(x)", np.inf)],
)
def test_degree(text, degree):
    assert terms.degree(formula_of(text)) == degree

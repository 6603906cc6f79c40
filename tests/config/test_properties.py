"""Seeded random inputs: formulas against NumPy, and damaged files against 'an InputError or nothing'."""

import contextlib
from pathlib import Path

import numpy as np
import pytest

from hjbpi.config import as_config, load_config, parse_config
from hjbpi.errors import InputError
from hjbpi.formulas import evaluate
from hjbpi.grid.checks import check_on_grid
from hjbpi.grid.problem import grid_problem
from hjbpi.problem.build import build_initial_control

CONFIGS = sorted((Path(__file__).parents[2] / "configs").glob("*.yaml"))
X, Y = np.random.default_rng(0).uniform(-2, 2, (2, 50))
PARAMETER = 0.7

# Each operation as it is typed, and as NumPy computes it. All are defined everywhere.
OPERATIONS = [
    ("({} + {})", np.add),
    ("({} - {})", np.subtract),
    ("({} * {})", np.multiply),
    ("({} / (2 + cos({})))", lambda a, b: a / (2 + np.cos(b))),
    ("(-{}^2 - -{})", lambda a, b: -(a**2) + b),
    ("(2**-tanh({})·{})", lambda a, b: 2 ** -np.tanh(a) * b),
    ("sqrt(abs({}) + {}²)", lambda a, b: np.sqrt(abs(a) + b**2)),
    (
        "log(1 + exp(sin({})) + cosh(atan({})))",
        lambda a, b: np.log(1 + np.exp(np.sin(a)) + np.cosh(np.arctan(b))),
    ),
    (
        "(asin(tanh({})/2) * acos(sin({})/2))",
        lambda a, b: np.arcsin(np.tanh(a) / 2) * np.arccos(np.sin(b) / 2),
    ),
    ("(sinh(cos({})) + tan(sin({})))", lambda a, b: np.sinh(np.cos(a)) + np.tan(np.sin(b))),
    ("atan2(asinh({}), 1 + abs({}))", lambda a, b: np.arctan2(np.arcsinh(a), 1 + abs(b))),
    ("min({}, max({}, 0.3), 5)", lambda a, b: np.minimum(np.minimum(a, np.maximum(b, 0.3)), 5)),
    ("(sign({} - 0.123) * {})", lambda a, b: np.sign(a - 0.123) * b),
    ("({0} if -0.61 < {1} <= 0.93 else 1)", lambda a, b: np.where((b > -0.61) & (b <= 0.93), a, 1)),
    ("({} > 0.37 or not {} >= 0.11 and x != y)", lambda a, b: 1.0 * ((a > 0.37) | (b < 0.11))),
]
FRAGMENTS = [
    *"xyu01()()+-*/^,.<>= :[]{}#&!|'\"\t\n%@?²−θ",
    *(
        "  ",
        "- ",
        ": ",
        "**",
        "1e308",
        "1e-320",
        ".inf",
        "null",
        "9^9",
        "sin(",
        "max(",
        "sqrt(",
        "log(",
        "abs(",
    ),
    *(
        " if ",
        " else ",
        " and ",
        " or ",
        "not ",
        "&a ",
        "*a",
        "<<: ",
        "!!str ",
        "---\n",
        "\\U",
        "\x00",
        "\ud800",
    ),
]


def random_formula(rng, depth):
    """Its text, and its values at (X, Y)."""
    if depth == 0 or rng.random() < 0.15:
        number = round(rng.uniform(0, 3), rng.integers(3))
        leaves = [("x", X), ("y", Y), ("a", PARAMETER), (str(number), number)]
        text, values = leaves[rng.integers(4)]
        return text, np.broadcast_to(values, X.shape)
    template, operation = OPERATIONS[rng.integers(len(OPERATIONS))]
    (left, left_values), (right, right_values) = (random_formula(rng, depth - 1) for _ in range(2))
    return template.format(left, right), operation(left_values, right_values)


def planar_config(**changes):
    axis = {"range": [-2, 2], "points": 5}
    return {
        "parameters": {"a": PARAMETER},
        "controls": ["u", "w"],
        "dynamics": {"x": "y", "y": "u"},
        "cost": "u^2 + w^2",
        "grid": {"x": axis, "y": axis},
        "discount": 1,
    } | changes


def check_fully(config):
    problem = grid_problem(config)
    assert parse_config(config.to_yaml()).fingerprint() == config.fingerprint()
    if problem.grid.size < 10**6:
        check_on_grid(problem, build_initial_control(config))


def damaged(rng, text):
    for _ in range(rng.integers(1, 4)):
        start = rng.integers(len(text) + 1)
        text = text[:start] + FRAGMENTS[rng.integers(len(FRAGMENTS))] + text[start + rng.integers(4) :]
    return text


@pytest.mark.parametrize("seed", range(4))
def test_split_equations_add_up_to_what_was_written(seed):
    rng = np.random.default_rng(seed)
    for _ in range(15):
        (f, f_values), (g, g_values), (h, h_values) = (random_formula(rng, 3) for _ in range(3))
        config = planar_config(
            dynamics={"x": f"{f}*(1 + u) - (w if x > y else {h})*{g}", "y": "u"},
            cost=f"({f} + u - 2*w)^2 + (w - {g})*(3*w + {h})",
        )
        problem = grid_problem(as_config(config))
        u, w = controls = rng.normal(size=(2, X.size))

        def affine(constant, coefficients, controls=controls):
            parts = (evaluate(c, (X, Y)) * v for c, v in zip(coefficients, controls, strict=True))
            return evaluate(constant, (X, Y)) + sum(parts)

        quadratic = np.einsum("in,ij,jn->n", controls, problem.control_weight, controls)
        assert affine(problem.drift[0], problem.input_matrix[0]) == pytest.approx(
            f_values * (1 + u) - np.where(X > Y, w, h_values) * g_values, rel=1e-9, abs=1e-9
        )
        assert affine(problem.state_cost, problem.linear_cost) + quadratic == pytest.approx(
            (f_values + u - 2 * w) ** 2 + (w - g_values) * (3 * w + h_values), rel=1e-9, abs=1e-9
        )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(2))
def test_damaged_expressions_are_accepted_or_refused_by_key(seed):
    rng = np.random.default_rng(seed)
    keys = []
    for _ in range(100):
        text = damaged(rng, random_formula(rng, 2)[0])
        for changes in (
            {"cost": f"{text} + u^2 + w^2"},
            {"exits": [{"where": f"{text} > x", "cost": text}]},
            {"constraints": {"polytope": [f"{text.replace('x', 'u').replace('y', 'w')} <= u"]}},
            {"discount": text.replace("x", "2").replace("y", "0")},
        ):
            try:
                check_fully(as_config(planar_config(**changes)))
            except InputError as error:
                keys.append(error.key)
    assert 0 < len(keys) < 400
    assert all(keys)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(2))
def test_damaged_files_are_accepted_or_refused_with_an_input_error(seed):
    rng = np.random.default_rng(seed)
    small = list(map(load_config, CONFIGS))
    data = [each for config in small for each in config.data]
    texts = [config.updated({f"grid.{x}.points": 21 for x in config.grid}).to_yaml() for config in small]
    accepted = 0
    for _ in range(150):
        with contextlib.suppress(InputError):
            check_fully(parse_config(damaged(rng, texts[rng.integers(len(texts))]), data=data))
            accepted += 1
    assert accepted < 150

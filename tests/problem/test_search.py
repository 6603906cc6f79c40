"""The global search, against a dense one and against the exact minimiser."""

import numpy as np
import pytest

from hjbpi import InputError
from hjbpi.config import as_config
from hjbpi.formulas import evaluate
from hjbpi.problem.build import build_problem
from hjbpi.problem.minimisers.hamiltonian import choose_minimiser
from tests.support.problems import problem


def build(rate, cost, constraints=None, controls="u", edge="open"):
    settings = problem({"x": rate}, cost, {"x": (0.1, 2, 5, edge)}, 1, controls, constraints=constraints)
    return build_problem(as_config(settings))


def states_and_slopes(count=60):
    random = np.random.default_rng(0)
    return np.column_stack([random.uniform(0.1, 2, count), 2 * random.normal(size=count)])


def hamiltonian(built, inputs, controls):
    x, slope = inputs.T[..., None]
    return evaluate(built.running_cost, [x], controls) + slope * evaluate(built.dynamics[0], [x], controls)


def assert_no_worse(built, inputs, dense, allowed=True):
    found = choose_minimiser(built).controls(inputs)
    with np.errstate(invalid="ignore"):
        least = np.nanmin(np.where(allowed, hamiltonian(built, inputs, dense), np.inf), axis=1)
    assert np.all(
        hamiltonian(built, inputs, list(found.T[..., None]))[:, 0] <= least + 1e-11 * (1 + abs(least))
    )
    return found


@pytest.mark.parametrize(
    ("rate", "cost", "bounds", "window"),
    [
        ("u", "(u^2 - 1)^2 + u/2", [-2, 2], (-2, 2)),
        ("u", "(u - 300)^2*(u - 500)^2/1e6", None, (200, 600)),
        ("u/1e4", "((1e3*u)^2 - 1)^2", None, (-2e-3, 2e-3)),
        ("u", "abs(u - x) + u^2/9", None, (-40, 40)),
        ("u", "u^2 + cos(7*u)", None, (-9, 9)),
        ("u", "u^2 - 3*exp(-(u - 0.7)^2/1e-4)", [-2, 2], (-2, 2)),
        ("u", "u^2 + (1 if u != 0 else 0)", [-1, 3], (-1, 3)),
        ("u", "1/u + u^2", [0, None], (0, 9)),
        ("u", "u^2 - log(-u)", [None, 0], (-9, 0)),
        ("u", "u*log(u) - log(1 - u)", [0, 1], (0, 1)),
        ("cos(u - 3*x)", "sin(u)*x", None, (-np.pi, np.pi)),
        ("cos(u + x/9)", "1", ["-pi", "pi"], (-np.pi, np.pi)),
    ],
)
def test_one_control_is_no_worse_than_a_dense_search(rate, cost, bounds, window):
    built = build(rate, cost, {"box": {"u": bounds}})
    found = assert_no_worse(built, states_and_slopes(), [np.linspace(*window, 8001)])
    assert np.all(built.control_set.slack(found) >= 0)


@pytest.mark.parametrize("seed", range(12))
def test_random_wells_are_no_worse_than_a_dense_search(seed):
    a, b, c, d, e = np.random.default_rng(seed).uniform(0.3, 3, 5)
    cost = f"{a}*sin({2 * b}*u + x) + abs(u - {c - 1.5})/{d} + min((u + {e})^2, (u - 1)^2 + x)"
    built = build(f"u + sin({c}*u)", cost, {"box": {"u": [-3, 2]}})
    assert_no_worse(built, states_and_slopes(), [np.linspace(-3, 2, 8001)])


@pytest.mark.parametrize(
    "constraints",
    [
        {"box": {"u": [-1, 1], "v": [0, 2]}},
        {"ball": {"radius": 1.3, "center": [0.2, -0.1]}},
        {"polytope": ["u + v <= 1", "u - 2*v <= 1.5", "u >= -1"]},
    ],
    ids=["box", "ball", "polytope"],
)
@pytest.mark.parametrize(
    ("rate", "cost"),
    [("v*cos(3*u)", "v^2/4"), ("u + v", "3*abs(u - v - x/3) + (u*v)^2")],
    ids=["turn", "kink"],
)
def test_two_controls_are_no_worse_than_a_dense_search(constraints, rate, cost):
    built, line = build(rate, cost, constraints, "uv"), np.linspace(-2, 2, 201)
    dense = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    found = assert_no_worse(built, states_and_slopes(20), list(dense[built.control_set.slack(dense) >= 0].T))
    assert np.all(built.control_set.slack(found) >= 0)


def test_choices_beside_a_bound_that_moves():
    constraints = {"choices": {"u": [3, 0, 1]}, "box": {"v": ["-x", "x^2"]}}
    built, inputs = build("u*v", "u + v^2", constraints, "uv"), states_and_slopes()
    u, v = (each.ravel() for each in np.meshgrid([0, 1, 3], np.linspace(-2, 4, 3001)))
    x = inputs[:, :1]
    found = assert_no_worse(built, inputs, [u, v], (-x <= v) & (v <= x**2))
    assert set(found[:, 0]) == {0, 3}
    assert np.all((-x[:, 0] <= found[:, 1]) & (found[:, 1] <= x[:, 0] ** 2))


def test_a_kink_at_zero_and_the_bounds_are_hit_exactly():
    inputs = states_and_slopes()
    found = choose_minimiser(build("u", "abs(u)", {"box": {"u": [-0.7, 1.9]}})).controls(inputs)[:, 0]
    np.testing.assert_array_equal(found, np.select([inputs[:, 1] > 1, inputs[:, 1] < -1], [-0.7, 1.9], 0))


@pytest.mark.parametrize("edge", ["open", "constrain"])
@pytest.mark.parametrize(
    "constraints",
    [
        None,
        {"box": {"u": [-1, 0.4], "v": [-0.5, None]}},
        {"ball": {"radius": 1}},
        {"polytope": ["u + v <= 0.3"]},
    ],
)
def test_equals_the_exact_minimiser_on_a_quadratic(constraints, edge):
    inputs = states_and_slopes()
    inputs[:20, 0] = [0.1, 2] * 10
    exact, searched = (
        build("x*u + v - 0.2", f"{square} + u*v + 2*v^2 + x*v", constraints, "uv", edge)
        for square in ("u^2", "max(u, u - 1)^2")
    )
    assert exact.general is None and searched.general is not None
    expected = choose_minimiser(exact).controls(inputs)
    np.testing.assert_allclose(choose_minimiser(searched).controls(inputs), expected, atol=2e-6)


def test_only_coupled_controls_are_limited_in_number():
    names = "abcdef"
    apart = build(" + ".join(names), " + ".join(f"{name}^4" for name in names), controls=names)
    np.testing.assert_allclose(choose_minimiser(apart).controls([[1, 4]]), -1, atol=1e-6)
    with pytest.raises(InputError, match="6 controls act on each other"):
        choose_minimiser(build("a", f"({' + '.join(names)})^4", controls=names))


@pytest.mark.parametrize(
    "band",
    [
        "abs(u - 5.3 - 0.2*x) < 1e-5",
        "5.29999 + 0.2*x < u < 5.30001 + 0.2*x",
        "(2*u - 10.6 - 0.4*x)^2 < 4e-10",
    ],
)
@pytest.mark.parametrize("bounds", [[-10, 10], None])
def test_a_narrow_band_that_moves_with_the_state_is_found(band, bounds):
    inputs = states_and_slopes()
    built = build("u/1000", f"u^2/100 - (1 if {band} else 0)", {"box": {"u": bounds}})
    found = choose_minimiser(built).controls(inputs)
    assert found[:, 0] == pytest.approx(5.3 + 0.2 * inputs[:, 0], abs=1.1e-5)


@pytest.mark.parametrize(
    "well", ["exp(-((u - x)/0.002)^2)", "1/(1 + 1e6*(u - x)^2)", "1 - tanh(500*abs(u - x))"]
)
def test_so_is_a_smooth_well(well):
    inputs = states_and_slopes()
    found = choose_minimiser(build("u/1000", f"u^2/100 - ({well})", {"box": {"u": [-10, 10]}})).controls(
        inputs
    )
    assert found[:, 0] == pytest.approx(inputs[:, 0], abs=1e-5)

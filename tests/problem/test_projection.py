"""The minimiser over U, against optimality conditions, linear programming and closed forms."""

import numpy as np
import pytest
from scipy.optimize import linprog, nnls

from hjbpi.problem.control_sets import Ball, Box, Polytope
from hjbpi.problem.projection import make_workspace, minimise_over_controls, minimise_quadratic, pack_controls

DIAMOND = Polytope(np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]]), np.ones(4))
SQUARE = Box(-np.ones(2), np.ones(2))
DISC = Ball(np.zeros(2), 1.0)


def minimise(weight, control_set, linear, rows=(), values=()):
    """The minimiser subject to rows @ u = values, or None."""
    packed, size = pack_controls(weight, control_set), len(linear)
    rows, values = np.array(rows, float).reshape(len(values), size), np.array(values, float)
    control = np.empty(size)
    arguments = np.array(linear, float), rows, values, len(values), control, make_workspace(packed)
    return control if minimise_quadratic(packed, *arguments) else None


def random_weight(rng, size, kind):
    if kind == "diagonal":
        return np.diag(rng.uniform(0.1, 2, size))
    rank = {"full": size + 1, "singular": rng.integers(size), "zero": 0}[kind]
    factor = rng.normal(size=(size, rank))
    return factor @ factor.T


def random_set(rng, size, kind, bounded):
    middle = rng.normal(size=size)
    if kind == "ball":
        return Ball(middle * rng.integers(2), rng.uniform(0.2, 2))
    if kind == "box":
        widths = rng.choice([0.0, 0.3, 1.0, 2.0, 1.0 if bounded else np.inf], (2, size))
        return Box(middle - widths[0], middle + widths[1])
    if kind == "degenerate":  # small integers make repeated rows, and vertices where many sides meet
        normals = rng.integers(-1, 2, (4 * size, size)).astype(float)
        normals = np.vstack([normals[normals.any(axis=1)], np.eye(size), -np.eye(size)])
        return Polytope(normals, rng.integers(1, 3, len(normals)).astype(float))
    normals = rng.normal(size=(rng.integers(1, 3 * size + 1), size))
    if bounded:
        normals = np.vstack([normals, np.eye(size), -np.ones(size)])
    return Polytope(normals, normals @ middle + rng.uniform(0.1, 1, len(normals)))


def inequalities(control_set):
    if isinstance(control_set, Polytope):
        return control_set.normals, control_set.offsets
    identity = np.eye(len(control_set.lower))
    offsets = np.hstack([-control_set.lower, control_set.upper])
    return np.vstack([-identity, identity])[np.isfinite(offsets)], offsets[np.isfinite(offsets)]


def optimality_gap(weight, control_set, linear, control, rows):
    """The relative distance of minus the gradient from the normal cone: zero exactly at a minimiser."""
    if isinstance(control_set, Ball):
        outward = [control - control_set.center] if control_set.slack(control) < 1e-10 else []
    else:
        normals, offsets = inequalities(control_set)
        outward = normals[offsets - normals @ control < 1e-10 * (1 + abs(control).max())]
    cone = np.array([*outward, *rows, *-rows, np.zeros(len(control))])
    distance = nnls(cone.T, -(2 * weight @ control + linear), maxiter=1000)[1]
    return distance and distance / (
        np.linalg.norm(linear) + np.linalg.norm(weight) * (1 + np.linalg.norm(control))
    )


def is_feasible(control_set, rows, values):
    if isinstance(control_set, Ball):
        step = np.linalg.lstsq(rows, values - rows @ control_set.center, rcond=1e-10)[0]
        return np.linalg.norm(step) <= control_set.radius
    free = np.zeros(rows.shape[1])
    return linprog(free, *inequalities(control_set), rows, values, bounds=(None, None)).success


def random_problems(seed, set_kind, weight_kind, count):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        size = rng.integers(1, 7)
        control_set = random_set(rng, size, set_kind, bounded=weight_kind in ("singular", "zero"))
        yield rng, size, random_weight(rng, size, weight_kind), control_set


each_set = pytest.mark.parametrize("set_kind", ["box", "ball", "polytope", "degenerate"])
each_weight = pytest.mark.parametrize("weight_kind", ["diagonal", "full", "singular", "zero"])


@each_set
@each_weight
def test_minimiser_is_optimal_and_exactly_in_the_set(set_kind, weight_kind):
    for rng, size, weight, control_set in random_problems(1, set_kind, weight_kind, 15):
        linear = rng.normal(size=(20, size)) * 10.0 ** rng.integers(-3, 4, (20, 1))
        linear[:5] = rng.integers(-1, 2, (5, size))  # ties
        controls = minimise_over_controls(weight, control_set, linear)
        assert (control_set.slack(controls) >= 0).all()
        for one, control in zip(linear, controls, strict=True):
            assert optimality_gap(weight, control_set, one, control, np.zeros((0, size))) < 1e-10


@each_set
@each_weight
def test_equalities_are_met_optimally_or_found_infeasible(set_kind, weight_kind):
    outcomes = set()
    for rng, size, weight, control_set in random_problems(2, set_kind, weight_kind, 20):
        rows = rng.normal(size=(rng.integers(1, size + 1), size))
        rows = np.vstack([rows, np.zeros(size), rows.sum(axis=0)])
        inside = minimise_over_controls(np.eye(size), control_set, rng.normal(size=size))
        values = rows @ (inside + rng.choice([0.01, 1]) * rng.normal(size=size))
        linear = 3 * rng.normal(size=size)
        control = minimise(weight, control_set, linear, rows, values)
        outcomes.add(control is None)
        assert (control is not None) == is_feasible(control_set, rows, values)
        if control is not None:
            assert control_set.slack(control) >= 0
            assert abs(rows @ control - values).max() < 1e-12 * abs(rows).max() * (1 + abs(control).max())
            assert optimality_gap(weight, control_set, linear, control, rows) < 1e-10
    assert outcomes == {True, False}


@pytest.mark.parametrize("control_set", [SQUARE, DISC, DIAMOND])
def test_no_sampled_control_is_better(control_set):
    rng = np.random.default_rng(3)
    weight, linear = np.array([[0.2, 0.15], [0.15, 0.3]]), rng.normal(size=(50, 2))
    samples = rng.uniform(-1, 1, (20000, 2))
    samples = samples[control_set.slack(samples) >= 0]
    sampled = ((samples @ weight) * samples).sum(axis=1) + linear @ samples.T
    controls = minimise_over_controls(weight, control_set, linear)
    assert (((controls @ weight + linear) * controls).sum(axis=1) <= sampled.min(axis=1)).all()


def test_projection_differs_from_clipping_for_a_coupled_weight():
    # The free minimiser is (2, 0). With u1 held at 1, the best u2 is 0.5.
    control = minimise([[2, 1], [1, 2]], SQUARE, [-8, -4])
    assert control[0] == 1
    assert control[1] == pytest.approx(0.5, abs=1e-15)


@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
@pytest.mark.parametrize(
    ("weight", "control_set", "linear", "expected"),
    [
        (np.zeros((2, 2)), DIAMOND, [-0.3, -0.3], [0.5, 0.5]),
        (np.zeros((2, 2)), DIAMOND, [0, 0], [0, 0]),
        (np.zeros((2, 2)), DISC, [3, -4], [-0.6, 0.8]),
        (np.zeros((2, 2)), Box(np.array([1.0, -1]), np.array([2.0, 1])), [0, 1], [1, -1]),
        (np.ones((2, 2)), SQUARE, [-1, -1], [0.25, 0.25]),
        (np.diag([1.0, 0]), DISC, [1, 0], [-0.5, 0]),
    ],
)
def test_singular_weight_picks_the_smallest_minimiser_at_any_scale(
    weight, control_set, linear, expected, scale
):
    assert minimise(scale * weight, control_set, scale * np.array(linear)) == pytest.approx(
        expected, abs=1e-10
    )


@pytest.mark.parametrize("control_set", [SQUARE, DISC, DIAMOND])
def test_equality_that_only_touches_the_set_is_feasible(control_set):
    weight = [[2, 1], [1, 2]]
    assert minimise(weight, control_set, [1, -2], [[0.3, 0]], [0.3])[0] == pytest.approx(1, abs=1e-14)
    assert minimise(weight, control_set, [1, -2], [[0.3, 0]], [0.3 + 1e-10]) is None


def test_contradictory_equalities_are_infeasible():
    free = Box.unbounded(2)
    assert minimise(np.eye(2), free, [0, 0], [[1, 1], [2, 2]], [1, 2.001]) is None
    assert minimise(np.eye(2), free, [0, 0], [[0, 0]], [1e-20]) is None


def test_flat_polytope_keeps_its_other_sides_exactly():
    simplex = Polytope(np.vstack([np.ones(3), -np.ones(3), -np.eye(3)]), np.array([1.0, -1, 0, 0, 0]))
    rng = np.random.default_rng(4)
    controls = minimise_over_controls(random_weight(rng, 3, "full"), simplex, 5 * rng.normal(size=(500, 3)))
    assert (controls >= 0).all()
    assert controls.sum(axis=1) == pytest.approx(1, abs=1e-14)


def test_units_of_the_controls_do_not_matter():
    units, weight = np.array([1e6, 0.1]), np.array([[2.0, 1], [1, 2]])
    linear = 4 * np.random.default_rng(5).normal(size=(200, 2))
    scaled = minimise_over_controls(weight / np.outer(units, units), Box(-units, units), linear / units)
    assert scaled / units == pytest.approx(minimise_over_controls(weight, SQUARE, linear), abs=1e-9)


def test_no_controls():
    nothing = np.zeros((0, 0)), Box.unbounded(0)
    assert minimise_over_controls(*nothing, np.zeros((3, 0))).shape == (3, 0)
    assert minimise(*nothing, [], [[]], [0.0]) is not None
    assert minimise(*nothing, [], [[]], [1.0]) is None

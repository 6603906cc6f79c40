"""The compiled kernels against plain NumPy, sparse matrices and brute force."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse.linalg

from hjbpi.problem.projection import minimise_over_controls
from hjbpi.solver import partition
from hjbpi.solver.evaluation import ordering
from hjbpi.solver.evaluation.evaluator import PolicyEvaluator
from hjbpi.solver.evaluation.gmres import FlexibleGmres
from hjbpi.solver.evaluation.jacobian import Jacobian
from hjbpi.solver.evaluation.loops import find_loops
from hjbpi.solver.start.levels import resample
from tests.support import reference_scheme as reference
from tests.support.problems import discretise, greedy, problem

GRID = {"x": (-1, 2, 9, "reflect"), "a": (0, 6, 7, "periodic"), "y": (-2, 1, 11, "reflect")}
ONE = {"x": "y + 0.3 + cos(a)*u", "a": "x*y - u/2", "y": "sin(a) - x + (y - 0.1)*u"}
APART = {"x": "y + 0.3 + u", "a": "x*y - x*w", "y": "sin(a) - x + 2*w"}
SHARED = {"x": "y + 0.3 + u + w/2", "a": "x*y - x*w", "y": "sin(a) - x + w - cos(a)*u"}
FULL = "1 + x^2 + u^2 + u*w + 0.5*w^2 + y*u"
BOX = {"box": {"u": [-1, 2], "w": [-1.5, 0.5]}}
BALL = {"ball": {"radius": 1.5, "center": [0.2, 0]}}
TRIANGLE = {"polytope": ["u + w <= 1", "u >= -1", "w >= -0.5"]}


def two_controls(dynamics, cost, constraints):
    return problem(dynamics, cost, GRID, 0.3, ("u", "w"), constraints=constraints)


PROBLEMS = {
    "one control on three states": problem(ONE, "1 + x^2 + y*u + 0.3*u^2", GRID, 0.3, bound=2),
    "unbounded": problem(ONE, "1 + x^2 + u^2", GRID, 0.3),
    "bang-bang": problem(ONE, "1 + x*u", GRID, 0.3, bound=1),
    "separate": two_controls(APART, "1 + u^2 + 2*w^2 - a*w", BOX),
    "full R": two_controls(SHARED, FULL, BOX),
    "ball": two_controls(SHARED, FULL, BALL),
    "polytope": two_controls(SHARED, FULL, TRIANGLE),
    "ball without R": two_controls(SHARED, "1 + y*u", BALL),
    "singular R": two_controls(SHARED, "1 + (u - w)^2", TRIANGLE),
}


def improved(config, high_order, roughness, seed=0):
    equation = discretise(config)
    x, a, y = reference.node_points(equation.problem).T
    value = x**2 + np.sin(a) * y + roughness * np.random.default_rng(seed).normal(size=len(x))
    iterate = greedy(equation.at_high_order() if high_order else equation, value)
    return iterate, value


@pytest.mark.parametrize("roughness", [0.01, 1])
@pytest.mark.parametrize("high_order", [False, True])
@pytest.mark.parametrize("name", PROBLEMS)
def test_residual_is_that_of_numpy_and_no_control_does_better(name, high_order, roughness):
    iterate, value = improved(PROBLEMS[name], high_order, roughness)
    stated, control = iterate.equation.problem, iterate.policy.control.T
    assert stated.control_set.slack(control).min() >= 0
    least = reference.hamiltonian(stated, value, control, high_order)
    np.testing.assert_allclose(iterate.policy.residual, least - 0.3 * value, rtol=1e-6, atol=1e-9)

    rng = np.random.default_rng(1)
    tries = control + rng.normal(size=(300, *control.shape)) * np.geomspace(1e-3, 5, 300)[:, None, None]
    tries = minimise_over_controls(np.eye(control.shape[1]), stated.control_set, -2 * tries)
    assert np.all(least <= reference.hamiltonian(stated, value, tries, high_order).min(axis=0) + 1e-8)


def swirl(axes):
    """The drifts change sign along every axis, and one of them vanishes on whole planes."""
    names = [f"x{k}" for k in range(len(axes))]
    dynamics = {x: f"sin(3*{x} + 2*{names[k - 1]}) + 0.2" for k, x in enumerate(names)}
    dynamics["x0"] = "max(0, x0 - 0.5) + min(0, x0 + 0.2)" if len(names) > 1 else dynamics["x0"]
    grid = {x: (-1, 1, abs(n), "periodic" if n < 0 else "reflect") for x, n in zip(names, axes, strict=True)}
    equation = discretise(problem(dynamics, "1 + x0^2", grid, 0.3, ()))
    points = reference.node_points(equation.problem)
    noise = 1e-3 * np.random.default_rng(0).normal(size=len(points))
    return equation, np.sin(np.pi * points + 1).sum(axis=1) + noise


# A negative number of points marks a periodic axis.
LAYOUTS = [(1200,), (-700,), (-40, 37), (45, -31), (-3, 30, -14), (17, 5, 13), (7, -3, 5, -4, 5, -3)]


@pytest.mark.parametrize("axes", LAYOUTS)
def test_high_order_slopes_are_those_of_numpy_on_any_layout(axes):
    equation, value = swirl(axes)
    iterate = greedy(equation.at_high_order(), value)
    want = reference.hamiltonian(equation.problem, value, iterate.policy.control.T, True) - 0.3 * value
    np.testing.assert_allclose(iterate.policy.residual, want, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("axes", LAYOUTS)
def test_sweeps_and_products_are_those_of_the_matrix_on_any_layout(axes, monkeypatch):
    monkeypatch.setattr(partition, "SMALLEST_RANGE", 100)
    monkeypatch.setattr(partition, "SMALLEST_SLAB", 100)
    equation, value = swirl(axes)
    iterate = greedy(equation, value)
    generator = reference.generator(equation.problem, iterate.policy.control.T)
    diagonal_shift, source = abs(generator).max() / 3, iterate.policy.residual
    matrix = diagonal_shift * scipy.sparse.eye_array(len(value)) - generator
    evaluator = PolicyEvaluator(equation, iterate.policy)
    evaluator.follow_policy(diagonal_shift, reorder=False)
    for x in (evaluator.relax(source, 50).copy(), evaluator.solve(source, 1e-6)):
        np.testing.assert_allclose(matrix @ x, source, atol=1e-4 * abs(source).max())


@pytest.mark.parametrize("is_exact", [False, True])
@pytest.mark.parametrize("roughness", [0, 1])
@pytest.mark.parametrize("axes", LAYOUTS)
def test_jacobian_is_the_derivative_of_the_residual_on_any_layout(axes, roughness, is_exact):
    """Where the smoothness is 0 or 1, its weights need no rounding."""
    equation, value = swirl(axes)
    rng, points = np.random.default_rng(1), reference.node_points(equation.problem)
    value = rng.normal(size=len(value)) if roughness else value + 1e4 * points.sum(axis=1)
    product, want = product_and_difference_quotient(equation, value, is_exact)
    assert np.isclose(product, want, rtol=1e-3, atol=1e-3 * abs(product).mean()).mean() > 0.9


@pytest.mark.parametrize("axes", LAYOUTS[:4])
def test_exact_jacobian_follows_the_smoothness_as_it_fades(axes):
    equation, _ = swirl(axes)
    cells = np.indices(equation.grid.shape).sum(axis=0).ravel()
    value = cells + 0.05 * np.random.default_rng(1).normal(size=len(cells))
    errors = {}
    for is_exact in (False, True):
        product, want = product_and_difference_quotient(equation, value, is_exact)
        errors[is_exact] = np.linalg.norm(product - want) / np.linalg.norm(want)
    assert errors[True] < 0.02 and errors[False] > 0.1


def product_and_difference_quotient(equation, value, is_exact):
    iterate = greedy(equation.at_high_order(), value)
    jacobian = Jacobian(iterate.equation, iterate.policy)
    jacobian.freeze(iterate.equation, value, is_exact=is_exact)
    x, product = np.random.default_rng(2).normal(size=(2, len(value))).astype(np.float32)
    jacobian.multiply(0.3, x, product)
    before, after = (
        reference.hamiltonian(equation.problem, v, iterate.policy.control.T, True) - 0.3 * v
        for v in (value, value + 1e-6 * x.astype(float))
    )
    return product, (before - after) / 1e-6


def test_gmres_minimises_the_weighted_residual():
    rng = np.random.default_rng(0)
    matrix = np.eye(600) + 0.7 * rng.normal(size=(600, 600)) / np.sqrt(600)
    source, weight = rng.normal(size=600).astype(np.float32), rng.uniform(1, 2, 600).astype(np.float32)
    gmres, x = FlexibleGmres(weight), np.zeros(600)

    def operate(vector, direction, product):
        direction[:600], product[:] = vector, matrix @ vector

    factor = gmres.solve(operate, source, 1e-3)
    assert gmres.add_solution(x, np.empty(600), -np.inf) == abs(x).max()
    left = np.linalg.norm(weight * (source - matrix @ x)) / np.linalg.norm(weight * source)
    assert 1e-3 * factor**2 < left <= 1e-3
    assert 0.6 < factor < 0.8  # the radius of the spectrum


@pytest.mark.parametrize(("size", "gain", "want"), [(0, 2, 0), (np.nan, 2, 0), (1, 0, 0), (1, 2, 0.5)])
def test_gmres_ends_at_once_where_there_is_no_second_direction(size, gain, want):
    gmres, x = FlexibleGmres(np.ones(50, np.float32)), np.zeros(50)

    def operate(vector, direction, product):
        direction[:50], product[:] = vector, gain * vector

    gmres.solve(operate, np.full(50, size, np.float32), 1e-6)
    gmres.add_solution(x, np.empty(50), -np.inf)
    np.testing.assert_allclose(x, want, rtol=1e-5)


def test_barrier_on_one_face_does_not_touch_the_opposite_one():
    equation = discretise(problem({"x": "u"}, "1 + u^2", {"x": (-1, 1, 21)}, 1))
    x = equation.grid.axes[0].nodes
    plain, walled = (
        greedy(variant.at_high_order(), x**2).policy.residual[:10]
        for variant in (equation, equation.with_barriers(x > 0.8, x > 0.8))
    )
    np.testing.assert_allclose(walled, plain)


def test_a_variant_leaves_its_equation_as_it_was():
    equation = discretise(problem({"x": "u"}, "1 + u^2", {"x": (-1, 1, 21)}, 1, noise={"x": 0.3}))
    x = equation.grid.axes[0].nodes
    before = greedy(equation, x**2).policy.residual
    variant = equation.at_high_order().with_terms(discount=3.0).with_barriers(x > 0.8, x > 0.6)
    assert np.any(greedy(variant, x**2).policy.residual != before)
    np.testing.assert_array_equal(greedy(equation, x**2).policy.residual, before)
    with pytest.raises(AttributeError):
        equation.terms = variant.terms


def swept_nodes(evaluator):
    last = evaluator.grid.dimension - 1
    for slab in evaluator.slabs:
        for run in slab.runs.table[slab.runs.keys % (1 << ordering.PLACE_SHIFT)].tolist():
            step = -1 if run[ordering.GROUP] >> last else 1
            yield from range(run[ordering.FIRST], run[ordering.FIRST] + step * run[ordering.LENGTH], step)


@pytest.mark.parametrize("ranges", [1, 3])
@pytest.mark.parametrize("diagonal_shift", [5.0, 0.01])
def test_policy_evaluation_matches_a_sparse_direct_solve(diagonal_shift, ranges, monkeypatch):
    slabs = [(77 * begin, 77 * end) for begin, end in partition.split(9, ranges)]
    monkeypatch.setattr("hjbpi.solver.evaluation.evaluator.sweep_ranges", lambda grid: slabs)
    iterate, value = improved(PROBLEMS["separate"], False, 0.1)
    equation = iterate.equation
    matrix = diagonal_shift * scipy.sparse.eye_array(len(value)) - reference.generator(
        equation.problem, iterate.policy.control.T
    )
    source = iterate.policy.residual
    want = scipy.sparse.linalg.spsolve(matrix.tocsc(), source.astype(float))
    evaluator = PolicyEvaluator(equation, iterate.policy)
    evaluator.follow_policy(diagonal_shift)
    assert sorted(swept_nodes(evaluator)) == list(range(len(value)))
    np.testing.assert_allclose(evaluator.assemble().toarray(), matrix.toarray(), rtol=1e-6)
    np.testing.assert_allclose(evaluator.solve(source, 1e-6), want, atol=1e-4 * abs(want).max())
    if diagonal_shift > 1:
        np.testing.assert_allclose(evaluator.relax(source, 60), want, atol=1e-5 * abs(want).max())


@pytest.mark.parametrize("axes", [(40,), (21, 30), (9, 12, 10)])
def test_sweeps_with_a_far_share_of_a_half_are_exact_for_a_quadratic(axes):
    """The source has the drift's true derivative."""
    names = [f"x{k}" for k in range(len(axes))]
    grid = {x: (0, 1, n, "reflect") for x, n in zip(names, axes, strict=True)}
    dynamics = {x: f"{(-1) ** k}*(1 + {x})" for k, x in enumerate(names)}
    equation = discretise(problem(dynamics, "1", grid, 0.3, ()))
    iterate = greedy(equation, np.zeros(equation.grid.size))
    points, signs = reference.node_points(equation.problem), (-1) ** np.arange(len(axes))
    want = (points**2).sum(axis=1)
    source = 0.3 * want - (signs * (1 + points) * 2 * points).sum(axis=1)
    to_edge = np.where(signs > 0, 1 - points, points) / equation.grid.spacing
    is_given = (to_edge < 1.5).any(axis=1)  # held at the truth by a huge absorption
    iterate.policy.absorption[is_given], source[is_given] = 1e9, 1e9 * want[is_given]
    errors = {}
    for far_share in (0, 0.5):
        evaluator = PolicyEvaluator(equation, iterate.policy, far_share)
        evaluator.follow_policy(0.3)
        errors[far_share] = abs(evaluator.relax(source.astype(np.float32), 5) - want).max()
    assert errors[0.5] < 1e-4 and errors[0] > 1e-2


@pytest.mark.parametrize("cells", [1, 3])
@pytest.mark.parametrize("axes", LAYOUTS)
def test_a_mask_is_dilated_as_by_scipy(axes, cells):
    grid = swirl(axes)[0].grid
    marked = np.random.default_rng(0).random(grid.shape) < 3 / grid.size + 0.002
    want = scipy.ndimage.maximum_filter(marked, 2 * cells + 1, mode=grid.filter_modes)
    np.testing.assert_array_equal(grid.dilated(marked.ravel(), cells), want.ravel())


@pytest.mark.parametrize("axes", LAYOUTS)
def test_loops_are_the_neighbours_that_drift_into_each_other(axes):
    equation, value = swirl(axes)
    grid, policy = equation.grid, greedy(equation, value).policy
    nodes, want = np.arange(grid.size).reshape(grid.shape), []
    for k, along in enumerate(policy.rates):
        following = np.roll(nodes, -1, k).ravel()
        want += [(node, following[node]) for node in np.flatnonzero((along > 0) & (along[following] < 0))]
    loops = find_loops(equation.stencil, policy, 0.3)
    assert want and list(zip(*loops.pairs, strict=True)) == want
    chances = abs(policy.rates) / (0.3 + abs(policy.rates).sum(axis=0))
    np.testing.assert_allclose(loops.returns, chances[loops.axes, loops.pairs].prod(axis=0), rtol=1e-6)
    for k, line in zip(loops.axes, loops.lines.T, strict=True):
        assert list(line) == [grid.shifted(nodes, k, steps).flat[line[2]] for steps in range(-2, 4)]


def test_one_sweep_solves_a_chain_without_cycles():
    grid = {"x": (-1, 1, 9, "reflect"), "y": (-1, 2, 13, "reflect")}
    equation = discretise(problem({"x": "-x", "y": "-2*y"}, "1 + x*y", grid, 0.1, ()))
    iterate = greedy(equation, np.zeros(9 * 13))
    evaluator = PolicyEvaluator(equation, iterate.policy)
    evaluator.follow_policy(0.1)
    source = iterate.policy.residual
    np.testing.assert_allclose(evaluator.assemble() @ evaluator.relax(source, 1), source, atol=1e-4)


def test_nan_in_the_iterate_is_never_a_small_residual():
    iterate, value = improved(PROBLEMS["separate"], True, 0.1)
    value[300] = np.nan
    iterate.improve()
    assert np.isnan(iterate.residual)


def test_resampling_is_exact_for_a_quadratic():
    old = discretise(problem({"x": "u", "y": "-y"}, "u^2", {"x": (-1, 2, 7), "y": (0, 1, 10)}, 1)).grid
    new = old.with_shape((12, 19))

    def quadratic(grid):
        x, y = grid.mesh()
        return (x**2 - 3 * x * y + 2 * y**2 + x).ravel()

    np.testing.assert_allclose(resample(quadratic(old), old, new), quadratic(new), atol=1e-12)

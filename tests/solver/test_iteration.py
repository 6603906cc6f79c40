"""The behaviour of policy iteration: monotonicity, dt, starts, threads, checkpoints and honest failure."""

import numpy as np
import pytest
import scipy.sparse.linalg

import hjbpi
from hjbpi.accuracy.preparing import prepare
from hjbpi.config import as_config
from hjbpi.solver import solve_problem
from hjbpi.solver.analysis.box import KnownBoxes
from hjbpi.solving import solve_config
from tests.support import reference_scheme as reference
from tests.support.problems import mesh, problem

DYNAMICS = {"x": "y", "y": "-x + (1 - x^2)*y/2 + u"}


def oscillator(discount=0.1, points=31, **solver):
    grid = {"x": (-2, 2, points), "y": (-2.5, 2.5, points + 4)}
    return problem(DYNAMICS, "x^2 + y^2 + u^2", grid, discount, bound=2, solver=solver)


@pytest.mark.parametrize("discount", [0.1, 0])
def test_value_falls_monotonically_in_plain_policy_iteration(discount):
    """Proposition 1 of the paper."""
    iterates = []
    config = oscillator(discount, scheme="upwind", dt=np.inf, initial_control={"u": "-4*y"})
    hjbpi.solve(config, progress=lambda p: iterates.append(p.value.copy()) if p.value is not None else None)
    assert len(iterates) >= 4
    assert np.diff(iterates, axis=0).max() <= 1e-9
    assert (iterates[0] - iterates[-1]).max() > 1


@pytest.mark.parametrize("dt", [np.inf, 0.5])
def test_first_step_is_the_papers_implicit_step(dt):
    grid = {"x": (-2, 2, 12, "reflect"), "y": (-2, 2, 15, "reflect")}
    solver = {"scheme": "upwind", "dt": dt, "initial_control": {"u": "-y"}, "max_iterations": 1}
    solution = solve_config(as_config(problem(DYNAMICS, "1 + abs(x) + u", grid, 0.2, bound=1, solver=solver)))
    control = np.clip(-mesh(solution)[1].reshape(-1, 1), -1, 1)
    matrix = (0.2 + 1 / dt) * scipy.sparse.eye_array(180) - reference.generator(solution.problem, control)
    want = scipy.sparse.linalg.spsolve(matrix.tocsc(), reference.running_cost(solution.problem, control))
    np.testing.assert_allclose(solution.node_values.ravel(), want, rtol=1e-8 if dt == np.inf else 2e-2)


@pytest.mark.parametrize("scheme", ["upwind", "high_order"])
@pytest.mark.parametrize("discount", [0.1, 0])
def test_value_is_the_same_for_every_dt(scheme, discount):
    values = [
        hjbpi.solve(oscillator(discount, scheme=scheme, dt=dt, tolerance=1e-9)).node_values
        for dt in ("auto", np.inf, 10, 0.3)
    ]
    for value in values[1:]:
        np.testing.assert_allclose(value, values[0], rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("scheme", ["upwind", "high_order"])
def test_unstable_initial_control_and_schedule_end_at_the_same_value(scheme):
    want = hjbpi.solve(oscillator(0, scheme=scheme)).node_values
    for config in (
        oscillator(0, scheme=scheme, initial_control={"u": "y"}),
        oscillator([1, 0.1, 0], scheme=scheme),
    ):
        np.testing.assert_allclose(hjbpi.solve(config).node_values, want, rtol=1e-4, atol=1e-6)


def test_short_dt_is_not_taken_for_misbehaviour():
    slow = hjbpi.solve(oscillator(points=21, dt=0.01, max_iterations=5000))
    assert slow.result.first_order_share == 0
    np.testing.assert_allclose(
        slow.node_values, hjbpi.solve(oscillator(points=21)).node_values, rtol=1e-4, atol=1e-5
    )


def test_tiny_discount_without_a_resting_point():
    """The state circles for ever, so V is about the mean cost over λ."""
    grid = {"a": (0, "2*pi", 64, "periodic"), "x": (-1, 1, 15)}
    solution = hjbpi.solve(problem({"a": 1, "x": "u"}, "2 + cos(a) + x^2 + u^2", grid, 1e-3))
    np.testing.assert_allclose(solution.value([[1.0, 0.0]]), 2000 - np.sin(1), rtol=1e-5)


def test_result_does_not_depend_on_the_threads():
    config = oscillator(points=570, tolerance=1e-3)
    one, two = (hjbpi.solve(config, threads=threads).node_values for threads in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_the_last_newton_steps_each_gain_most_of_a_digit():
    residuals = np.array([step.residual for step in hjbpi.solve(oscillator(tolerance=1e-10)).history])
    last = residuals[residuals < 1e-3]
    assert (last[-1] / last[0]) ** (1 / (len(last) - 1)) < 0.15


@pytest.mark.parametrize("discount", [0.1, 0])
def test_a_box_that_was_analysed_on_another_grid_changes_no_result(discount):
    boxes, (first, options) = KnownBoxes(), prepare(as_config(oscillator(discount, points=14)))
    solve_problem(first, options, boxes=boxes)
    finer = first.on(first.grid.with_shape((31, 23)))
    assert boxes.analysis(finer, discount).problem is first
    shared, alone = solve_problem(finer, options, boxes=boxes), solve_problem(finer, options)
    np.testing.assert_array_equal(shared.value, alone.value)


class Stop(Exception):
    pass


def interrupted(config, calls):
    kept = []

    def progress(update):
        kept.append(update.number)
        if len(kept) == calls:
            raise Stop({name: np.array(array) for name, array in update.checkpoint().items()})

    with pytest.raises(Stop) as stopped:
        solve_config(config, progress=progress)
    return stopped.value.args[0]


IN_A_DISC = {
    "controls": ["u", "w"],
    "dynamics": DYNAMICS | {"x": "y + w"},
    "cost": "x^2 + y^2 + u^2 + u*w + w^2",
    "constraints": {"ball": {"radius": 1}},
}


@pytest.mark.parametrize(("calls", "changes"), [(1, {}), (12, {}), (18, {}), (12, IN_A_DISC)])
def test_resuming_takes_the_very_same_steps(calls, changes):
    config = as_config(oscillator([0.5, 0]) | changes)
    whole, resumed = solve_config(config), solve_config(config, resume=interrupted(config, calls))
    np.testing.assert_array_equal(resumed.node_values, whole.node_values)
    assert resumed.history == whole.history


def test_checkpoint_of_another_grid_is_refused():
    checkpoint = interrupted(as_config(oscillator()), 5)
    with pytest.raises(hjbpi.InputError, match="checkpoint"):
        solve_config(as_config(oscillator(points=33)), resume=checkpoint)


def test_unconverged_run_says_how_large_where_and_what_to_try():
    with pytest.raises(
        hjbpi.NotConvergedError, match=r"residual is .* at x = .*, y = .*max_iterations"
    ) as raised:
        hjbpi.solve(oscillator(max_iterations=2))
    solution = raised.value.solution
    assert not solution.converged
    assert solution.iterations == 2
    assert abs(solution.node_residuals).max() == pytest.approx(solution.residual, rel=1e-5)


def test_fallback_to_first_order_is_reported():
    """Under this tiny discount, V jumps by thousands at the rim of the region that can be stabilised."""
    dynamics = {"x": "1.66*x + 0.66*y + 0.15*sin(2*y)", "y": "0.24*x + 1.58*y + 2.25*sin(2*y) + u"}
    solution = hjbpi.solve(
        problem(dynamics, "x^2 + y^2 + 0.1*u^2", {"x": (-2, 2, 70), "y": (-2, 2, 73)}, 0.01, bound=3)
    )
    assert 0 < solution.result.first_order_share < 1
    assert any("first order on" in note for note in solution.notes)
    assert solution.node_values.min() >= 0


@pytest.mark.parametrize("scheme", ["upwind", "high_order"])
def test_unstabilisable_nodes_are_infinite_and_spoil_no_others(scheme):
    """The unstable mode s = x + y obeys ds/dt = s + u, so it can be held only for |s| < 1."""

    def solve(bound):
        grid = {"x": (-2, 2, 100), "y": (-2, 2, 120)}
        return hjbpi.solve(
            problem(
                {"x": "y", "y": "x + u"}, "x^2 + y^2 + u^2", grid, 0, bound=bound, solver={"scheme": scheme}
            )
        )

    solution = solve(1)
    x, y = mesh(solution)
    assert np.isinf(solution.node_values[abs(x + y) > 1.1]).all()
    assert np.isfinite(solution.node_values[(abs(x + y) < 0.9) & (abs(x - y) < 3)]).all()
    unsaturated = (abs(x + y) < 0.25) & (abs(x - y) < 1)
    np.testing.assert_allclose(
        solution.node_values[unsaturated], solve(100).node_values[unsaturated], rtol=0.03, atol=1e-3
    )


@pytest.mark.parametrize(
    ("dynamics", "cost", "reason"),
    [
        ({"x": "1 + u", "y": "-y"}, "x^2 + u^2", "running cost there is 1"),
        ({"x": "3 + u", "y": "-y"}, "x^2 + u^2", "breaks the constraints"),
        ({"x": "u", "y": "2 - y"}, "x^2 + y^2 + u^2", "dy/dt"),
        ({"x": "u", "y": "y"}, "x^2 + y^2 + u^2", "unstable mode"),
        ({"x": "u", "y": "-y"}, "x^2 + x + u^2", "no lower bound"),
    ],
)
def test_undiscounted_problem_without_a_finite_value_is_refused(dynamics, cost, reason):
    with pytest.raises(hjbpi.InputError, match=reason):
        hjbpi.solve(problem(dynamics, cost, {"x": (-1, 1, 20), "y": (-1, 1, 21)}, 0, bound=2))

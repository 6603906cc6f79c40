"""Paths without noise, against closed forms and SciPy's integrator."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are

import hjbpi
from hjbpi.config import as_config
from hjbpi.errors import InputError, NotConvergedWarning
from hjbpi.solving import solve_config
from tests.support.problems import problem

UNSTABLE = {
    "controls": ["u"],
    "dynamics": {"x": "0.5*x + u"},
    "cost": "x^2 + 0.1*u^2",
    "constraints": {"box": {"u": [-1, 1]}},
    "grid": {"x": {"range": [-2, 2], "points": 400}},
    "discount": 0.05,
}


def line(drift, edge="open", **changes):
    """One state on [-1, 1], for runs whose control is held at zero."""
    grid = {"x": {"range": [-1, 1], "points": 21, "edge": edge}}
    config = {"controls": ["u"], "dynamics": {"x": f"{drift} + u"}, "cost": "x^2 + u^2", "grid": grid}
    return hjbpi.solve(config | {"discount": 1, "solver": {"scheme": "upwind"}} | changes)


def coast(solution, starts, horizon):
    return hjbpi.simulate(solution, initial_states=starts, horizon=horizon, compare=["uncontrolled"])


@pytest.fixture(scope="module")
def unstable():
    return hjbpi.solve(UNSTABLE)


def test_cost_and_saturation_time_match_collocation(unstable):
    # source: open-loop collocation of Test 1 in Kundu and Kunisch
    run = hjbpi.simulate(unstable, initial_states=[[-1.8], [1]], horizon=25)["hjb"]
    np.testing.assert_allclose(run.cost[:, 0], [7.816411, 0.660054], rtol=1e-5)
    saturated = abs(run.controls[:, 0, :, 0]) == 1
    np.testing.assert_allclose(run.time[saturated.argmin(axis=1)], [4.3125, 1.0936], rtol=5e-3)
    assert abs(run.controls).max() == 1
    np.testing.assert_array_equal(run.accrued_cost[:, :, -1], run.cost)
    np.testing.assert_allclose(run.controls, unstable.control(run.states), atol=1e-12)


def test_comparisons_match_their_closed_forms(unstable):
    runs = hjbpi.simulate(
        unstable, initial_states=[1.5], horizon=12, compare=["unconstrained", "lqr", "uncontrolled"]
    )
    assert list(runs) == ["hjb", "unconstrained", "lqr", "uncontrolled"]
    weight = solve_continuous_are([[0.475]], [[1]], [[1]], [[0.1]])[0, 0]
    assert runs["unconstrained"].cost.item() == pytest.approx(weight * 1.5**2, rel=1e-6)
    lqr, free = runs["lqr"], runs["uncontrolled"]
    np.testing.assert_allclose(lqr.controls, np.clip(-10 * weight * lqr.states, -1, 1), atol=1e-7)
    np.testing.assert_allclose(free.states[0, 0, :, 0], 1.5 * np.exp(free.time / 2), rtol=1e-6)
    assert free.cost.item() == pytest.approx(1.5**2 * np.expm1(0.95 * 12) / 0.95, rel=1e-6)
    assert free.left_grid.all() and not free.blew_up.any() and not runs["hjb"].left_grid.any()
    assert runs.notes[0] == "`uncontrolled`: 1 of 1 path(s) left the grid, and went on outside it."


def test_state_dependent_coefficients_match_scipy():
    solution = hjbpi.solve(
        {
            "controls": ["u"],
            "dynamics": {"a": "b", "b": "sin(a) - b/2 + (2 + cos(a))*u"},
            "cost": "1 - cos(a) + b^2 + u*sin(a)/5 + u^2",
            "constraints": {"box": {"u": [-1, 0.7]}},
            "grid": {
                "a": {"range": ["-pi", "pi"], "points": 40, "edge": "periodic"},
                "b": {"range": [-3, 3], "points": 31},
            },
            "discount": 0.2,
            "solver": {"scheme": "upwind"},
        }
    )

    def velocity(time, point):
        (a, b), (u,) = point[:2], solution.control(point[:2])
        cost = 1 - np.cos(a) + b**2 + u * np.sin(a) / 5 + u**2
        return [b, np.sin(a) - b / 2 + (2 + np.cos(a)) * u, np.exp(-0.2 * time) * cost]

    a, b, cost = solve_ivp(velocity, (0, 3), [2.8, 2.5, 0], rtol=1e-8, atol=1e-9).y[:, -1]
    run = hjbpi.simulate(solution, initial_states=[[2.8, 2.5]], horizon=3)["hjb"]
    assert a > np.pi and abs(run.states[..., 0]).max() <= np.pi and not run.left_grid.any()
    np.testing.assert_allclose([*run.states[0, 0, -1], run.cost.item()], [a - 2 * np.pi, b, cost], atol=2e-5)


def test_stiff_closed_loop_is_followed():
    solution = line("x", cost="x^2 + 1e-8*u^2", solver={})
    run = hjbpi.simulate(solution, initial_states=[[0.5]], horizon=5, compare=["lqr"])["lqr"]
    weight = solve_continuous_are([[0.5]], [[1]], [[1]], [[1e-8]])[0, 0]
    assert run.cost.item() == pytest.approx(weight / 4, rel=1e-5)


def test_chattering_ends_and_is_accurate():
    solution = line(0.3, constraints={"box": {"u": [-1, 1]}}, cost="x^2")
    runs = hjbpi.simulate(solution, initial_states=[[-0.65]], horizon=20, compare=["lqr", "unconstrained"])
    rest = runs["hjb"].states[0, 0, -1, 0]
    time = np.linspace(0, 40, 400_001)
    exact = np.trapezoid(np.exp(-time) * np.minimum(-0.65 + 1.3 * time, rest) ** 2, time)
    assert abs(rest) < 0.1 and runs["hjb"].cost.item() == pytest.approx(exact, rel=1e-4)
    assert list(runs) == ["hjb"] and [note.split(":")[0] for note in runs.notes] == [
        "`lqr` is left out",
        "`unconstrained` is left out",
    ]


@pytest.mark.parametrize(
    "where", ["x >= 0.5", "abs(x - 0.5) <= 1e-9", "x == 0.5", "x > 0.4999999 and x < 0.5000001"]
)
def test_exit_is_found_however_thin(where):
    exits = [{"where": "x <= -0.9", "cost": 7}, {"where": where, "cost": "4*x"}]
    run = coast(line(2, exits=exits), [[0], [-0.95]], 10)["uncontrolled"]
    running = 8 - np.exp(-0.25) * (0.25 + 2 + 8)  # the integral of 4 t² exp(-t) up to 1/4
    np.testing.assert_allclose(run.cost[:, 0], [running + 2 * np.exp(-0.25), 7], rtol=1e-6)
    np.testing.assert_allclose(run.exit_time[:, 0], [0.25, 0], atol=1e-7)
    assert run.exit_index[:, 0].tolist() == [1, 0]
    after = run.time > 0.26
    np.testing.assert_allclose(run.states[0, 0, after], 0.5, atol=2e-7)
    assert (run.accrued_cost[0, 0, after] == run.cost[0, 0]).all()


def test_exit_on_the_edge_is_not_leaving_the_grid():
    run = coast(line(1, exits=[{"where": "abs(x) >= 1", "cost": 0}]), [[0.25]], 2)["uncontrolled"]
    assert run.exit_time.item() == pytest.approx(0.75) and not run.left_grid.any()


def test_blow_up_stops_at_infinite_cost():
    runs = coast(line("x^3"), [[0.5], [0]], 5)
    run = runs["uncontrolled"]
    assert run.blow_up_time[0, 0] == pytest.approx(2, rel=1e-5) and np.isnan(run.blow_up_time[1, 0])
    assert run.cost[:, 0].tolist() == [np.inf, 0] and np.isfinite(run.states).all()
    assert any("blew up" in note for note in runs.notes)


def test_path_slides_along_a_reflecting_edge():
    run = coast(line(1, "reflect"), [[0]], 3)["uncontrolled"]
    np.testing.assert_allclose(run.states[0, 0, :, 0], np.minimum(run.time, 1), atol=1e-6)
    assert not run.left_grid.any()


def test_state_constraint_is_kept_by_the_law_and_reported_otherwise():
    runs = coast(line(1, "constrain", cost="u^2 - 3*x"), [[0]], 8)
    assert 1 - 1e-9 < runs["hjb"].states.max() <= 1 and not runs["hjb"].left_grid.any()
    assert runs["uncontrolled"].broke_constraint.all()
    assert any("broke a state constraint" in note for note in runs.notes)


def test_unconverged_solution_warns():
    solution = solve_config(as_config(UNSTABLE | {"solver": {"max_iterations": 1}}))
    with pytest.warns(NotConvergedWarning):
        assert "did not converge" in hjbpi.simulate(solution, initial_states=[[1]]).notes[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"initial_states": None}, "no initial state"),
        ({"initial_states": [[1, 2]]}, "one number for each of x"),
        ({"initial_states": [[1], [1, 2]]}, "one length"),
        ({"initial_states": [[np.nan]]}, "NaN"),
        ({"horizon": -1}, "horizon"),
        ({"compare": ["pid"]}, "lqr"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_arguments_are_refused(unstable, arguments, message):
    with pytest.raises(InputError, match=message):
        hjbpi.simulate(unstable, **{"initial_states": [[1]]} | arguments)


def test_a_path_that_never_reaches_its_target_is_pointed_out():
    config = problem({"x": "u"}, 1, {"x": (0, 4, 41)}, 0, bound=1, exits=[{"where": "x <= 1", "cost": 0}])
    solution = hjbpi.solve(config)
    note, _ = hjbpi.simulate(solution, initial_states=[[1.5], [3.5]], horizon=2).notes
    assert "1 of 2 path(s) never reached a target by t = 2" in note
    assert not hjbpi.simulate(solution, initial_states=[[1.5], [3.5]], horizon=3).notes

"""Finite horizons, against closed forms."""

import numpy as np
import pytest

import hjbpi
from hjbpi import InputError
from hjbpi.solver.march import kept_levels
from hjbpi.solving import solve_config
from tests.support.problems import fitted_order
from tests.support.timed_problems import CAKE, PUT, REACH_AVOID, REGULATOR, config, solved

X = np.array([[-1.5], [-0.3], [0.7], [1.0]])


def test_value_and_law_at_any_time():
    solution = solved(REGULATOR)
    assert solution.value(X) == pytest.approx(np.tanh(1) * X[:, 0] ** 2, rel=1e-5)
    for time in (0.123, 0.5, 0.77, 1):
        assert solution.value(X, time) == pytest.approx(np.tanh(1 - time) * X[:, 0] ** 2, abs=4e-3)
        assert solution.control(X, time) == pytest.approx(-np.tanh(1 - time) * X, abs=3e-3)
    with pytest.raises(InputError, match="from 0 to 1"):
        solution.value(X, 1.5)


@pytest.mark.parametrize(("noise", "order"), [(0, 2.8), (4, 1.8)], ids=["explicit", "implicit"])
def test_order_in_time(noise, order):
    """The scheme is exact in space for this V, so all of the error is in time."""
    exact, points = np.tanh(1) + noise**2 * np.log(np.cosh(1)), [41, 81, 161]
    solutions = [solved(REGULATOR, noise={"x": noise}, grid__x__points=each) for each in points]
    errors = [abs(each.value([1]) - exact) for each in solutions]
    assert fitted_order(points, errors) > order
    assert errors[1] / 2 < solutions[1].error([1]) < max(20 * errors[1], 1e-5)
    assert solutions[-1].iterations < 1000  # explicit steps would be 28,000 with that noise


def test_stiff_dynamics_take_few_steps():
    grid = {"x": {"range": [-2, 2], "points": 21}, "a": {"range": [-3, 3], "points": 25}}
    changes = {"dynamics": {"x": "a", "a": "1e5*(u - a)"}, "grid": grid, "simulation": None}
    solution = solved(REGULATOR, **changes)
    assert solution.value([1, 0]) == pytest.approx(np.tanh(1), rel=5e-3)
    assert solution.iterations < 150


def test_a_long_horizon_tends_to_the_stationary_solution():
    changes = {"dynamics.x": "x - x^3 + u", "constraints": {"box": {"u": [-1, 1]}}, "noise": {"x": 0.3}}
    changes |= {"discount": 0.5, "grid.x.points": 161}  # only the stationary noise is of fourth order
    stationary = solved(REGULATOR, **changes, final=None).value(X)
    gaps = [
        abs(solved(REGULATOR, **changes, final__time=time).value(X) - stationary).max() for time in (1, 4, 99)
    ]
    assert gaps[0] > 5 * gaps[1] > 100 * gaps[2] and gaps[2] < 1e-4


def test_a_kink_that_forms_is_that_of_hopf_and_lax():
    grid = {"x": {"range": [-1, 1], "points": 200, "edge": "periodic"}}
    solution = solved(REGULATOR, cost="u^2/2", final={"time": 0.3, "cost": "-cos(pi*x)"}, grid=grid)
    x, y = np.linspace(-0.95, 0.95, 9)[:, None], np.linspace(-2, 2, 40_001)
    assert solution.value(x) == pytest.approx(((x - y) ** 2 / 0.6 - np.cos(np.pi * y)).min(axis=1), abs=2e-4)


FREE = {"controls": None, "dynamics.x": 0, "cost": 0, "final.cost": "x^2"}
IN_TIME = {
    "drift": (FREE | {"dynamics.x": "2*t"}, lambda x: (x + 1) ** 2),
    "cost": (FREE | {"cost": "cos(9*t) + (t > 0.37)"}, lambda x: x**2 + np.sin(9) / 9 + 0.63),
    "noise": (FREE | {"noise": {"x": "t"}}, lambda x: x**2 + 1 / 3),
    "discount": (FREE | {"discount": "2*t + x^2"}, lambda x: x**2 * np.exp(-1 - x**2)),
    "gain": ({"dynamics.x": "t*u", "cost": "u^2", "final.cost": "t*x^2"}, lambda x: 0.75 * x**2),
    "weight": ({"cost": "u^2/(1 + 2*t)", "final.cost": "x^2"}, lambda x: x**2 / 3),
    "bounds": ({"cost": 0, "final.cost": "x", "constraints": {"box": {"u": ["-t", "t"]}}}, lambda x: x - 0.5),
    "value at an edge": (
        FREE | {"noise": {"x": 1}, "grid.x.edge": {"value": "x^2 + 1 - t"}},
        lambda x: x**2 + 1,
    ),
    "slope at an edge": (
        FREE | {"noise": {"x": 1}, "cost": "x", "grid.x.edge": {"slope": "2*x + 1 - t"}},
        lambda x: x**2 + 1 + x,
    ),
}


@pytest.mark.parametrize(("changes", "exact"), IN_TIME.values(), ids=IN_TIME)
def test_the_time_may_stand_in_any_expression(changes, exact):
    solution = solved(REGULATOR, **changes, simulation__paths=300)
    assert solution.value(X) == pytest.approx(exact(X[:, 0]), abs=2e-3)
    run = hjbpi.simulate(solution, threads=1)["hjb"]
    assert abs(run.mean_cost - exact(solution.starts[:, 0])).max() < 5e-3 + 4 * run.standard_error.max()
    assert run.time[-1] == 1 and run.states.shape[-1] == 1


@pytest.mark.parametrize(
    "pulse",
    [
        "1000*(0.4 < t < 0.401)",
        "exp(-((t - 0.63)/0.0005)^2)/0.0005/sqrt(pi)",
        "1000*(0.4 < t - x/500 < 0.401)",
    ],
)
def test_a_short_pulse_is_not_stepped_over(pulse):
    assert solved(REGULATOR, **FREE | {"cost": f"x*{pulse}"}).value([1]) == pytest.approx(2, rel=5e-3)


@pytest.mark.parametrize(
    ("event", "total"),
    [
        ("1000*(hypot((t - 0.537)/0.002, (x - 1.8)/0.15) < 1)", 4),
        ("1000*exp(-((t - 0.537)/0.001)^2 - ((x - 1.8)/0.03)^2)", np.pi**0.5),
    ],
)
def test_nor_is_one_that_touches_few_states(event, total):
    solution = solve_config(config(REGULATOR, **FREE | {"cost": event, "final.cost": 0}))
    assert solution.value([1.8]) == pytest.approx(total, rel=5e-3)


def test_nor_one_that_sweeps_across_the_states():
    solution = hjbpi.solve(
        config(REGULATOR, **FREE | {"cost": "500*(abs(t - 0.5 - x/5) < 0.001)", "final.cost": 0})
    )
    assert solution.node_values == pytest.approx(1, rel=0.03)
    runs = hjbpi.simulate(solution, initial_states=X)
    assert runs["hjb"].cost.ravel() == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(("weight", "noise"), [(1e8, 0), (1e16, 0), (1e14, 0.1)])
def test_a_steep_final_cost_is_met(weight, noise):
    changes = {"cost": "u^2", "final.cost": f"{weight}*x^2", "noise": {"x": noise}}
    exact = 1 + noise**2 * np.log(weight)
    assert solve_config(config(REGULATOR, **changes)).value([1]) == pytest.approx(exact, rel=2e-3)


def test_a_moving_target_is_caught():
    changes = {"cost": 1, "constraints": {"box": {"u": [-1, 1]}}, "final.time": 3}
    solution = solved(REGULATOR, **changes, exits=[{"where": "x >= 0.5 + t/2", "cost": 0}])
    assert solution.value([[0], [-0.5], [-1.8]]) == pytest.approx([1, 2, 3], abs=0.01)
    assert solution.value([0.9], time=0.5) == 0 < solution.value([0.9], time=2)
    run = hjbpi.simulate(solution, initial_states=[[0]], threads=1)["hjb"]
    assert run.exit_time.item() == pytest.approx(1, abs=1e-3)


def test_states_that_must_cross_a_constraint_have_an_infinite_value():
    solution = solved(REGULATOR, **FREE | {"dynamics.x": 1, "grid.x.edge": "constrain", "grid.x.points": 101})
    assert solution.value([[-0.5], [0.5], [1.3]]) == pytest.approx([0.25, 2.25, np.inf], rel=0.01)


def test_a_cake_is_eaten_though_nothing_is_worth_keeping_at_the_end():
    solution = solved(CAKE, grid__x__range=[0, 4], grid__x__points=41)
    assert solution.value([[1], [3]]) == pytest.approx(2 * np.sqrt([1, 3]), rel=0.03)


@pytest.mark.parametrize("scheme", ["high_order", "upwind"])
@pytest.mark.parametrize("edge", ["open", "constrain"])
def test_a_cake_is_eaten_down_to_a_penalty(edge, scheme):
    final = {"time": 1, "reward": "-100*max(0.4 - x, 0)^2"}
    solution = solved(CAKE, final=final, grid__x__edge=edge, solver__scheme=scheme)
    eaten = np.linspace(2, 2.1, 1001)
    assert solution.value([2.4]) == pytest.approx((2 * eaten**0.5 - 100 * (eaten - 2) ** 2).max(), rel=0.025)


def test_a_large_constant_in_the_cost_leaves_the_law_alone():
    plain, raised = (solved(REGULATOR, cost=f"{each} + x^2 + u^2", discount=1) for each in (0, 1e7))
    assert raised.control(X) == pytest.approx(plain.control(X), abs=1e-3)


def test_mertons_portfolio_on_a_graded_axis():
    changes = {"dynamics.x": "(0.03 + 0.05*u)*x", "noise": {"x": "0.2*u*x"}, "cost": None, "simulation": None}
    axis = {"range": [0.05, 20], "points": 61, "uniform_in": "log(x)"}
    solution = solved(REGULATOR, **changes, final={"time": 5, "reward": "-1/x"}, grid__x=axis)
    assert solution.value([2]) == pytest.approx(-np.exp(-5 * (0.03 + 0.05**2 / 0.16)) / 2, rel=1e-3)
    assert solution.control([2], time=2) == pytest.approx([0.625], rel=0.02)


def test_a_constraint_may_go_with_noise_that_a_control_switches_off():
    """Kelly's bettor, whose bounds on wealth are too far away to matter."""
    axis = {"range": [1e-3, 1e4], "points": 71, "edge": "constrain", "uniform_in": "log(x)"}
    changes = {"dynamics.x": "(0.02 + 0.06*u)*x", "cost": None, "simulation": None, "grid.x": axis}
    changes |= {"final": {"time": 10, "reward": "log(x)"}}
    solution = solve_config(config(REGULATOR, **changes, noise={"x": "0.2*u*x"}))
    assert solution.value([1]) == pytest.approx(0.65, rel=1e-3)
    with pytest.raises(InputError, match="no control can switch off or outrun"):
        solved(REGULATOR, **changes, noise={"x": "0.2*u*x"}, constraints={"box": {"u": [0.5, 2]}})


def test_a_steep_front_beside_an_open_edge_does_not_drag_v_down():
    grid = {"x": {"range": [-2, 2], "points": 21}, "v": {"range": [-4, 4], "points": 21}}
    changes = {"dynamics": {"x": "v", "v": "u"}, "cost": "u^2", "final.cost": "1e4*(x < 0.5)"}
    assert solved(REGULATOR, **changes, grid=grid, simulation=None).node_values.min() == 0


def test_an_accuracy_covers_the_error_in_time():
    solution = solved(REGULATOR, noise={"x": 3}, grid__x__points=21, solver={"accuracy": 1e-3})
    assert solution.value([1]) == pytest.approx(np.tanh(1) + 9 * np.log(np.cosh(1)), rel=1e-3)


def test_the_kept_times_keep_to_the_cap(monkeypatch):
    monkeypatch.setattr(kept_levels, "MOST_BYTES", 6 * 41 * 24)
    solution = solved(REGULATOR, final__time=3)
    assert len(solution.times) <= 6 and "V is kept at only" in solution.notes[0]
    assert solution.value([1]) == pytest.approx(np.tanh(3), rel=1e-5)


@pytest.mark.parametrize(
    ("text", "step"),
    [(REACH_AVOID, 7), (PUT + "solver: {scheme: upwind}", 200), (PUT, 60)],
    ids=["game", "implicit", "linear"],
)
def test_a_resumed_march_ends_alike(text, step):
    saved = {}

    def save(progress):
        assert progress.activity.startswith("t = ") and 0 < progress.share <= 1
        if progress.number == step:
            saved.update({name: array.copy() for name, array in progress.checkpoint().items()})

    whole = solve_config(config(text), progress=save)
    resumed = solve_config(config(text), resume=saved)
    assert resumed.times == pytest.approx(whole.times, abs=1e-6)
    np.testing.assert_allclose(
        resumed.result.timeline.tables.value, whole.result.timeline.tables.value, atol=1e-5
    )


REFUSALS = {
    "give the problem a horizon": {"final": None, "discount": 1, "cost": "t*x^2 + u^2"},
    "'discount' is missing": {"final": None},
    "never meets a single instant": {"stopping": {"cost": "0 if t == 0.5 else .inf"}},
    "no schedule": {"discount": [1, 0]},
    "every run ends at its time": {"simulation.horizon": 3},
    "'final' has one too": {"final.reward": 1},
    r"At t = 0\.5: The cost is infinite": {"cost": "u^2 + 1/(t - 0.5)^2"},
    "The final cost is not a number": {"final.cost": "sqrt(x)"},
    r"V is not finite before t = 0\.35": {"cost": "u^2 + sqrt((t - 0.31)^2 - 0.04^2)"},
}


@pytest.mark.parametrize(("message", "changes"), REFUSALS.items(), ids=range(len(REFUSALS)))
def test_refusals(message, changes):
    with pytest.raises(InputError, match=message):
        solved(REGULATOR, **changes)


def test_a_name_of_the_users_hides_the_time():
    assert solved(REGULATOR, parameters={"t": 4}, cost="t*x^2 + u^2").value([1]) == pytest.approx(
        2 * np.tanh(2), 1e-4
    )


@pytest.mark.parametrize(("bounds", "end"), [(["-t/2", "t/2"], 0.75), (["-x", 0], np.exp(-1))])
def test_bounds_whose_distance_stands_in_no_formula(bounds, end):
    changes = {"cost": 0, "final.cost": "x^2", "constraints": {"box": {"u": bounds}}, "grid.x.range": [0, 2]}
    assert solved(REGULATOR, **changes, simulation=None).value([1]) == pytest.approx(end**2, rel=1e-4)


@pytest.mark.parametrize("pulse", ["0.5 < t and t < 0.500001", "abs(t - 0.5) < 5e-7", "(t - 0.5)^2 < 25e-14"])
def test_a_pulse_between_all_samples_is_paid(pulse):
    config = {"dynamics": {"x": "-x"}, "cost": f"(1e6 if {pulse} else 0)*x^2", "final": {"time": 1}}
    solution = hjbpi.solve(config | {"grid": {"x": {"range": [-1, 1], "points": 41}}})
    assert solution.value([1]) == pytest.approx(np.exp(-1), rel=1e-3)
    assert hjbpi.simulate(solution, initial_states=[[1]])["hjb"].mean_cost == pytest.approx(
        np.exp(-1), rel=1e-3
    )

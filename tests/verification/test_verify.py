"""What `verify` says, against known values and known faults."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import hjbpi
from hjbpi.config import as_config
from hjbpi.errors import InputError
from hjbpi.solution import GridSolution
from hjbpi.solving import solve_config
from tests.support.problems import FULLER, fuller_value


def box(names, reach, points, **more):
    return {name: {"range": [-reach, reach], "points": points, **more} for name in names}


def one_control(dynamics, cost, bound, grid, starts, discount=0.05, **more):
    config = {"controls": ["u"], "dynamics": dynamics, "cost": cost, "grid": grid, "discount": discount}
    constraints = {"constraints": {"box": {"u": [-bound, bound]}}} if bound else {}
    return config | constraints | {"simulation": {"initial_states": starts}} | more


def lorenz(reach, points, starts=([-1, -1, -1],), **more):
    dynamics = {"x": "10*(y - x)", "y": "x*(2 - z) - y + u", "z": "x*y - 8/3*z"}
    return one_control(
        dynamics, "x^2 + y^2 + z^2 + 0.01*u^2", 1, box("xyz", reach, points), list(starts), **more
    )


def unstable(points, starts, **more):
    return one_control({"x": "0.5*x + u"}, "x^2 + 0.1*u^2", 1, box("x", 2, points), starts, **more)


def failed(start):
    return [failure.check for failure in start.failures]


# source: open-loop collocation of Tests 1 and 4 in Kundu and Kunisch
UNSTABLE_VALUES = {
    -1.8: 7.81641071,
    1.0: 0.66005418,
    0.939: 0.54034326,
    -1.461: 2.65368048,
    1.535: 3.30302246,
}
LORENZ_VALUES = {
    (-1, -1, -1): 5.44593431,
    (0.877, 0.718, 0.221): 0.67787456,
    (0.665, 0.546, -0.268): 0.33022211,
    (-0.035, -0.637, 0.942): 0.34075627,
    (-0.031, 0.968, 0.377): 0.89060559,
    (-0.129, 0.341, -0.894): 0.16870037,
    (0.582, 0.714, 0.456): 0.49853962,
    (0.438, -0.45, 0.663): 0.11775122,
}


@pytest.mark.parametrize("scheme", ["upwind", "high_order"])
@pytest.mark.parametrize(
    ("config", "known"),
    [
        (unstable(400, []), UNSTABLE_VALUES),
        (unstable(200, []), UNSTABLE_VALUES),
        (lorenz(2, 31), LORENZ_VALUES),
    ],
)
def test_error_estimate_is_safe_and_not_wasteful(config, known, scheme):
    solution = hjbpi.solve(config | {"solver": {"scheme": scheme}})
    starts = np.array(list(known), dtype=float).reshape(len(known), -1)
    errors = abs(solution.value(starts) - list(known.values()))
    estimates = solution.error(starts)
    assert np.mean(errors <= 2 * estimates) >= 0.9
    assert np.median(estimates) <= 10 * max(np.median(errors), 1e-6)


def test_error_estimate_is_safe_at_every_start_where_the_order_varies_from_place_to_place():
    solution, starts = hjbpi.solve(FULLER), np.random.default_rng(0).uniform(-1, 1, (100, 2))
    errors = abs(solution.value(starts) - fuller_value(*starts.T))
    assert np.all(errors <= 2 * solution.error(starts))


def test_suggested_grid_reaches_the_accuracy():
    config = unstable(101, [[1.0]], solver={"scheme": "upwind"})
    report = hjbpi.verify(hjbpi.solve(config), accuracy=0.005, samples=10)
    assert report.observed_order == pytest.approx(1, abs=0.15)
    assert failed(report.starts[0]) == ["discretisation"]
    finer = hjbpi.solve(as_config(config).updated({"grid.x.points": report.suggested_points["x"]}))
    assert 0.002 < abs(finer.value([1.0]) / UNSTABLE_VALUES[1.0] - 1) < 0.005


def test_lorenz_is_trusted_on_its_grid():
    solution = hjbpi.solve(lorenz(2, 61))
    (start,) = hjbpi.verify(solution, samples=10).starts
    assert start.trusted and not solution.warnings
    assert start.closed_loop_cost == pytest.approx(LORENZ_VALUES[-1, -1, -1], rel=1e-3)
    assert abs(start.value - LORENZ_VALUES[-1, -1, -1]) <= 2 * start.error_estimate


def test_lorenz_is_not_trusted_on_a_coarse_grid():
    (start,) = hjbpi.verify(hjbpi.solve(lorenz(2, 11, solver={"scheme": "upwind"})), samples=10).starts
    assert failed(start) == ["discretisation"] and "high_order" in start.failures[0].remedy


def test_lorenz_is_not_trusted_in_a_small_box():
    solution = hjbpi.solve(lorenz(1.05, 33, starts=[[-1, -1, -1], [0.1, 0.1, 0.1]]))
    corner, middle = hjbpi.verify(solution, samples=10).starts
    assert failed(corner)[0] == "edge" and "edge" not in failed(middle)
    assert any("edge" in warning and "(-1, -1, -1)" in warning for warning in solution.warnings)


def test_pendulum_swings_up_where_clipped_lqr_fails():
    grid = box(["theta"], np.pi, 80, edge="periodic") | box(["omega"], 4, 81)
    dynamics = {"theta": "omega", "omega": "sin(theta) - 0.1*omega + u"}
    config = one_control(dynamics, "2*(1 - cos(theta)) + 0.1*omega^2 + 0.5*u^2", 0.5, grid, [[np.pi, 0]])
    report = hjbpi.verify(hjbpi.solve(config), samples=40)
    reached = report.samples.reached
    assert reached["hjb"].all() and reached["lqr"].mean() < 0.7
    assert report.starts[0].reached and report.starts[0].lqr_cost > 2 * report.starts[0].closed_loop_cost
    assert "sampled estimate" in report.answers["From where does it stabilise?"]


def test_tail_makes_a_short_horizon_harmless():
    config = unstable(400, [[-1.8]]) | {"simulation": {"initial_states": [[-1.8]], "horizon": 1}}
    (start,) = hjbpi.verify(hjbpi.solve(config), samples=5).starts
    assert start.trusted and start.closed_loop_cost == pytest.approx(UNSTABLE_VALUES[-1.8], rel=1e-4)


def test_hopeless_and_outside_starts_give_strict_json():
    config = unstable(121, [[0.5], [2.5], [4]], discount=0) | {"grid": box("x", 3, 121)}
    report = hjbpi.verify(hjbpi.solve(config), samples=50)
    good, hopeless, outside = json.loads(json.dumps(report.as_dict(), allow_nan=False))["starts"]
    assert good["trusted"] and not hopeless["trusted"] and hopeless["value"] is None
    assert outside["failures"][0]["check"] == "edge"
    assert outside["value"] is None
    np.testing.assert_array_equal(report.samples.reached["hjb"], abs(report.samples.states[:, 0]) < 2)


def test_noisy_problem_is_trusted_and_its_cost_includes_the_tail():
    config = one_control({"x": "u"}, "x^2 + u^2", None, box("x", 4, 81), [[1]], 0.1, noise={"x": 0.5})
    (start,) = hjbpi.verify(hjbpi.solve(config), samples=5).starts
    weight = (np.sqrt(4.01) - 0.1) / 2
    assert start.trusted and abs(start.closed_loop_cost - 3.5 * weight) < 3 * start.standard_error


def test_target_counts_and_obstacle_does_not():
    exits = [{"where": "x >= 0.8", "cost": 0}, {"where": "x <= -0.8", "cost": 50}]
    config = one_control({"x": "u"}, 1, 1, box("x", 1, 41), [[0], [-0.9]], 0, exits=exits)
    free, trapped = hjbpi.verify(hjbpi.solve(config), samples=5).starts
    assert free.trusted and free.closed_loop_cost == pytest.approx(0.8) and free.lqr_cost is None
    assert failed(trapped) == ["stabilisation"]


def test_steady_state_away_from_the_equilibrium_counts():
    grid = {"k": {"range": [0, 5], "points": 51, "edge": "constrain"}}
    config = one_control({"k": "u - 1 - k/10"}, "u^2/2 - k/5 - 1/2", None, grid, [[1]])
    report = hjbpi.verify(hjbpi.solve(config), samples=5)
    assert report.trusted and "steady state (3.333)" in report.answers["From where does it stabilise?"]


def test_origin_that_holds_only_itself_is_not_taken_for_the_steady_state():
    # A fishery: an empty sea stays empty, and any other stock tends to where its growth rate is the discount.
    grid = {"stock": {"range": [0, 1.2], "points": 61, "edge": "constrain"}}
    config = one_control({"stock": "stock*(1 - stock)/2 - u"}, "u^2 - u", 1, grid, [[1]])
    report = hjbpi.verify(hjbpi.solve(config), samples=5)
    assert report.trusted and report.samples.reached["hjb"].all()
    steady_state = re.search(r"steady state \((.*?)\)", report.answers["From where does it stabilise?"])
    assert float(steady_state[1]) == pytest.approx(0.45, abs=0.005)


def test_feedback_that_cannot_hold_the_equilibrium_is_not_trusted():
    solution = hjbpi.solve(
        one_control({"x": "y", "y": "u"}, "x^2 + y^2 + u^2", 1, box("xy", 2, 21), [[1, 0]])
    )
    x, y = solution.problem.grid.mesh()
    oscillator = 2 * (x - y * (1 - 2 * x**2) / 4 + 0.01)  # makes the closed loop Van der Pol's
    faulty = GridSolution(
        solution.config, solution.problem, replace(solution.result, gradient=oscillator[..., None])
    )
    report = hjbpi.verify(faulty, samples=5)
    assert failed(report.starts[0])[-2:] == ["closed_loop", "stabilisation"]
    assert not report.samples.reached["hjb"].any()


def test_unconverged_solution_is_not_trusted():
    solution = solve_config(as_config(unstable(101, [[1]], solver={"max_iterations": 1})))
    (start,) = hjbpi.verify(solution, samples=5).starts
    assert failed(start)[:2] == ["convergence", "discretisation"] and start.error_estimate == np.inf


def test_no_starts_and_bad_options():
    solution = hjbpi.solve(unstable(101, []))
    report = hjbpi.verify(solution, samples=5)
    assert report.starts == () and not report.trusted and len(report.answers) == 4
    for options in ({"accuracy": 0}, {"accuracy": np.nan}, {"samples": 0}, {"samples": 2.5}):
        with pytest.raises(InputError, match=next(iter(options))):
            hjbpi.verify(solution, **options)

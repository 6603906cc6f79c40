"""`discount: average`, against closed forms and the vanishing discount."""

import numpy as np
import pytest
import scipy.integrate
import yaml

import hjbpi
from hjbpi.sweep import worker
from hjbpi.sweep.records import Job
from tests.long_run.test_density import axis
from tests.support import commands

# V = x² + a constant, and the average is σ².
LQG = commands.SCALAR.replace("discount: 0", "discount: average\nnoise: {x: 0.3}")
BOUNDED = {
    "controls": ["u"],
    "dynamics": {"x": "0.6 - 0.5*x + u"},
    "noise": {"x": 0.7},
    "cost": "x^2 + 0.5*u^2",
    "constraints": {"box": {"u": [-0.7, 0.7]}},
    "grid": {"x": axis(-5, 5, 120)},
}


def solve(config, **keys):
    return hjbpi.solve(config | {"discount": "average"} | keys)


def test_the_discounted_value_tends_to_the_average_and_the_relative_value():
    solution, points = solve(BOUNDED), [[0], [-1.2], [1.3]]
    gaps = []
    for rate in (1e-2, 1e-3):
        values = solve(BOUNDED, discount=rate).value(points)
        gaps.append(abs(rate * values[0] - solution.average))
        assert values - values[0] == pytest.approx(solution.value(points), abs=3 * rate)
    assert gaps[1] < gaps[0] / 8 < 1e-3


def test_the_average_is_the_mean_cost_of_the_stationary_law_and_of_long_runs():
    solution = solve(BOUNDED)
    law = hjbpi.density(solution)
    squares = {name: law.means[name] ** 2 + law.standard_deviations[name] ** 2 for name in "xu"}
    assert squares["x"] + 0.5 * squares["u"] == pytest.approx(solution.average, rel=2e-3)
    run = hjbpi.simulate(solution, initial_states=[[0]], horizon=100, paths=128)["hjb"]
    late = run.states[0, :, 50:, 0]
    assert (late.mean(), late.std()) == pytest.approx(
        (law.means["x"], law.standard_deviations["x"]), abs=0.02
    )
    assert run.mean_cost / 100 == pytest.approx(solution.average, rel=0.04)


@pytest.mark.parametrize("scheme", ["high_order", "upwind"])
def test_the_error_bar_covers_the_average_of_a_gibbs_law(scheme):
    config = {"dynamics": {"x": "x - x^3 + 0.1"}, "noise": {"x": 0.6}, "cost": "x"}
    solution = solve(config, grid={"x": axis(-2.5, 2.5, 150)}, solver={"scheme": scheme})
    x = np.linspace(-3, 3, 2001)
    gibbs = np.exp((x**2 / 2 - x**4 / 4 + 0.1 * x) / 0.18)
    error = abs(solution.average - x @ gibbs / gibbs.sum())
    assert error < 1.5 * solution.average_error < (2e-3 if scheme == "high_order" else 0.1)


def test_a_limit_cycle_needs_no_noise():
    dynamics = {"x": "x*(1 - x^2 - y^2) - y", "y": "y*(1 - x^2 - y^2) + x"}
    grid = {"x": axis(-2, 2, 50), "y": axis(-2, 2, 44)}
    solution = solve({"dynamics": dynamics, "reward": "x^2", "grid": grid, "equilibrium": [1, 0]})
    assert solution.average == pytest.approx(0.5, rel=1e-3)
    gain = scipy.integrate.quad(lambda angle: np.cos(angle) ** 2 - 0.5, 0, np.pi / 4)[0]
    assert solution.value([[1, 0], [0.5**0.5, 0.5**0.5]]) == pytest.approx([0, -gain], abs=2e-3)


def test_growth_at_average_reward_finds_the_golden_rule():
    config = {"controls": ["c"], "dynamics": {"k": "k^0.3 - 0.1*k - c"}, "reward": "log(c)"}
    grid = {"k": axis(0.5, 10, 100, edge="constrain", uniform_in="log(k)")}
    solution, capital = solve(config, constraints={"box": {"c": [0, None]}}, grid=grid), 3 ** (1 / 0.7)
    assert solution.average == pytest.approx(np.log(capital**0.3 - 0.1 * capital), rel=1e-4)
    assert hjbpi.density(solution).means["k"] == pytest.approx(capital, rel=1e-2)


def test_an_average_that_depends_on_the_start_is_named():
    config = {"dynamics": {"x": "x - x^3"}, "cost": "(x - 1)^2", "grid": {"x": axis(-2, 2, 60)}}
    with pytest.raises(hjbpi.NotConvergedError, match=r"depends on the start.* (3\.9\d|4\.0\d|4) from x = -"):
        solve(config)


def test_the_commands_report_and_keep_the_average(workspace):
    config = commands.write_config(LQG)
    report = commands.hjbpi_json("solve", config, "--out", "run", "--no-plots", "--accuracy", 1e-3)
    assert report["average"] == pytest.approx(0.09, rel=1e-5)
    assert [start["value"] for start in report["starts"]] == pytest.approx([1, 0.25], rel=1e-4)
    stored = hjbpi.load_solution("run")
    assert (stored.average, stored.average_error) == (report["average"], report["average_error"])
    assert commands.hjbpi_json("verify", "run", "--no-plots", "--samples", 2)["trusted"]


def test_a_sweep_lists_the_averages(tmp_path):
    outcome = worker.run_job(Job(LQG, 1, None, plots=False), str(tmp_path)).outcome
    assert outcome.average == pytest.approx(0.09, rel=1e-5)


def test_a_name_of_the_users_hides_the_word():
    config = yaml.safe_load(LQG)
    for names in ({"parameters": {"weight": 1, "average": 1.5}}, {"definitions": {"average": 1.5}}):
        solution = hjbpi.solve(config | names)
        assert solution.average is None
        assert solution.control([1]) == pytest.approx(-0.5, rel=1e-4)


def test_noise_at_discount_zero_points_to_the_average():
    with pytest.raises(hjbpi.InputError, match="`discount: average`"):
        solve(yaml.safe_load(LQG), discount=0)


@pytest.mark.parametrize(
    "keys",
    [
        {"final": {"time": 1}},
        {"stopping": {"cost": 1}},
        {"exits": [{"where": "x > 1", "cost": 0}]},
        {"adversary": {"controls": ["d"]}},
    ],
)
def test_other_classes_are_refused_by_name(keys):
    with pytest.raises(
        hjbpi.InputError, match=f"`discount: average` does not work with `{next(iter(keys))}`"
    ):
        solve(BOUNDED, **keys)

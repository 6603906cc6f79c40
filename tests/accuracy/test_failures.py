"""Solves that converge, and fail all the same: V breaks its bounds, or the edge of the box decides it."""

import math
import pickle
import warnings

import numpy as np
import pytest
import yaml

import hjbpi
from hjbpi.accuracy import variants
from hjbpi.accuracy.comparison import Interval, formula_range, value_bounds
from hjbpi.accuracy.estimate import check_bounds
from hjbpi.config import as_config
from hjbpi.formulas import evaluate, state_symbol
from hjbpi.grid.problem import grid_problem
from hjbpi.runtime.threads import thread_count
from tests.accuracy.test_estimate import line
from tests.support import commands
from tests.support.doubtful_problems import EPIDEMIC
from tests.support.given_solutions import axis, given_solution

pytestmark = pytest.mark.usefixtures("workspace")

# No control holds the state beyond |x| = 1, and V is infinite there.
RUNAWAY = line("x + u", "x^2 + u^2", [-2, 2], 0.1, 1.5, controls=["u"], constraints={"box": {"u": [-1, 1]}})
CHANCE = {"dynamics": {"x": 0.5}, "noise": {"x": 1}, "cost": 0, "discount": 0}
CHANCE["grid"] = {"x": axis(0, 10, 21, [{"value": 1}, "open"])}


def failed(config):
    with pytest.raises(hjbpi.NotConvergedError, match="No valid V") as caught:
        hjbpi.solve(config)
    return caught.value.solution


@pytest.mark.parametrize(
    "text",
    [
        *("x*y - 3*x", "x^2 + y^3", "1/x", "x^-2", "abs(x)^1.5", "y^0.5", "2^x", "abs(x)^y", "max(x - y, 0)"),
        *("min(x, y, 0.3)", "exp(-x^2)", "log(1 + y^2)", "sqrt(x)", "sin(x)*cos(y)", "tan(x)", "asin(y)"),
        *("hypot(x, y)", "x if y > 0 else -y^2", "tanh(x) + floor(y)", "mod(x, y)", "-abs(x - 1)/(2 + y^2)"),
    ],
)
def test_the_range_of_a_formula_holds_all_its_values(text):
    settings = {"dynamics": {"x": 0, "y": 0}, "grid": dict.fromkeys("xy", axis(1, 2, 5)), "discount": 1}
    formula = grid_problem(as_config(settings | {"cost": text})).running_cost
    random = np.random.default_rng(0)
    for ends in np.sort(random.normal(0, 2, (50, 2, 2))):
        low, high = formula_range(formula, {state_symbol(k): Interval(*ends[k]) for k in range(2)})
        values = evaluate(formula, [random.uniform(*each, 100) for each in ends])
        assert not np.any((values < low - 1e-12) | (values > high + 1e-12))


@pytest.mark.parametrize(
    ("settings", "bounds"),
    [
        ({"cost": "2 + sin(x)"}, (2, 6)),
        ({"cost": "x"}, (-math.inf, math.inf)),  # it is positive in the box, but not beyond
        ({"cost": "x", "grid": {"x": axis(1, 2, 5, "reflect")}}, (2, 4)),
        ({"cost": 0, "grid": {"x": axis(1, 2, 5, [{"slope": 1}, "reflect"])}}, (-math.inf, math.inf)),
        ({"cost": "1 + x^2 + u^2", "controls": ["u"], "dynamics": {"x": "u"}}, (2, math.inf)),
        ({"cost": 1, "final": {"time": 2, "cost": "max(x, 1)"}}, (2 - math.exp(-1), math.inf)),
        ({"reward": 0, "stopping": {"reward": "tanh(x)"}}, (-1, 1)),
        ({"cost": "1 + sin(t)", "discount": 0, "final": {"time": 3, "cost": 0}}, (0, 6)),
        ({"cost": "x", "grid": {"x": axis(1, 2, 5, "constrain")}}, (2, math.inf)),
        (CHANCE, (0, 1)),
    ],
)
def test_the_bounds_that_the_costs_imply(settings, bounds):
    plain = {"dynamics": {"x": "-x"}, "noise": {"x": 1}, "grid": {"x": axis(1, 2, 5)}, "discount": 0.5}
    assert value_bounds(grid_problem(as_config(plain | settings))) == pytest.approx(bounds)


@pytest.mark.parametrize(
    ("value", "complaint"),
    [
        (lambda x: 2892 + 0 * x, "2892 at the start (1), but the costs allow nothing above 1."),
        (lambda x: np.where(x > 9.9, -5, np.exp(-x)), "-5 at x = 10, but the costs allow nothing below 0."),
        (lambda x: np.exp(-x) - 0.001, None),  # a small error, where V is almost at its bound
    ],
)
def test_a_value_beyond_its_bounds_fails(value, complaint):
    solution = check_bounds(given_solution(CHANCE | {"simulation": {"initial_states": [[1], [9]]}}, value))
    assert solution.converged == (complaint is None)
    assert complaint is None or (complaint in solution.notes[0] and solution.error([5]) == np.inf)


def test_an_exchange_option_is_right_or_fails():
    """The open corner is unstable under correlated noise. Margrabe's formula gives 20.5986."""
    config = {
        "dynamics": {"a": 0, "b": 0},
        "noise": {"a": {"W1": "0.2*a"}, "b": {"W1": "0.27*b", "W2": "0.3*sqrt(0.19)*b"}},
        "reward": 0,
        "final": {"time": 1, "reward": "max(a - b, 0)"},
        "grid": dict.fromkeys("ab", axis(0, 300, 61)),
    }
    try:
        assert hjbpi.solve(config, estimate=False).value([110, 90]) == pytest.approx(20.5986, rel=0.02)
    except hjbpi.NotConvergedError as error:
        assert "the rewards allow nothing below 0" in str(error)


@pytest.mark.parametrize(
    ("growth", "cost"),
    [(1, "x^2"), (0.06, "x^2"), (0.2, "sqrt(1 + x^2)"), (0.2, "-x"), (0.3, "sqrt(abs(x))")],
)
def test_a_state_that_outruns_the_discount_fails(growth, cost):
    assert "runs away" in failed(line(f"{growth}*x", cost, [-2, 2], 0.1, 0.5)).notes[0]


def test_a_failure_outlasts_saving_and_pickling():
    solution = failed(RUNAWAY)
    stored = hjbpi.load_solution(hjbpi.save_solution(solution, "out"))
    for each in (solution, stored, pickle.loads(pickle.dumps(solution))):
        assert not each.converged and each.notes == solution.notes and each.shortfall == "has no valid V"
        with pytest.warns(hjbpi.NotConvergedWarning, match="at the start [(]1.5"):
            each.value([1.5])


def test_a_failure_shows_when_an_estimate_that_was_put_off_is_saved():
    path = hjbpi.save_solution(hjbpi.solve(RUNAWAY, estimate=False), "out")
    assert not hjbpi.load_solution(path).converged


def test_the_commands_fail_with_status_3():
    config = commands.write_config(yaml.safe_dump(RUNAWAY, sort_keys=False))
    assert commands.hjbpi("solve", config, "--no-plots", status=3).stderr.count("No valid V") == 1


def test_the_error_is_infinite_where_v_is_though_no_start_lies_there():
    solution = hjbpi.solve(RUNAWAY | {"simulation": {"initial_states": [[0.5]]}})
    assert solution.warnings == () and solution.error([0.5]) < 1e-3
    assert np.all(solution.error([[-1.5], [1.2], [1.5], [2]]) == np.inf)
    assert solution.doubt_at([[0.5], [3]]) is None
    with pytest.warns(hjbpi.SolutionWarning, match=r"error of V at \(1.5\) is unknown"):
        solution.value([[0.5], [1.5]])


def test_each_doubt_is_issued_once_wherever_the_solution_came_from():
    def issued(action):
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = action()
        assert all(each.category is hjbpi.SolutionWarning and each.filename == __file__ for each in caught)
        return result, [str(each.message) for each in caught]

    solution, doubts = issued(lambda: hjbpi.solve(EPIDEMIC))
    assert doubts == list(solution.warnings) != []
    assert issued(lambda: solution.value([0.5, 0.5]))[1] == []
    hjbpi.save_solution(solution, "out")
    for use in (
        lambda each: each.value([0.5, 0.5]),
        lambda each: each.control([0.5, 0.5]),
        lambda each: each.to_xarray(),
        lambda each: hjbpi.simulate(each, horizon=1),
    ):
        stored = hjbpi.load_solution("out")
        assert issued(lambda use=use, stored=stored: (use(stored), use(stored)))[1] == doubts
    assert doubts[0] in repr(stored) and "V(0.99, 0.01) = " in repr(stored) and " ± " in repr(stored)


@pytest.mark.parametrize("estimate", [True, False])
def test_the_estimate_keeps_to_the_threads_of_the_solve(monkeypatch, estimate):
    counts, solve = [], variants.solve_problem

    def counting(*arguments, **named):
        counts.append(thread_count())
        return solve(*arguments, **named)

    monkeypatch.setattr(variants, "solve_problem", counting)
    solution = hjbpi.solve(line("-x", "x^2", [-2, 2], 0.1, 0.5), threads=1, estimate=estimate)
    assert bool(counts) == estimate
    assert solution.warnings == () and set(counts) == {1}

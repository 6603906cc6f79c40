"""Problems with tables, through the solver and the commands."""

import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import hjbpi
from hjbpi.config import as_config
from hjbpi.plots import plot_runs, plot_solution
from hjbpi.problem.breaks import table_breaks
from hjbpi.problem.build import build_problem
from hjbpi.sweep.records import Job
from hjbpi.sweep.worker import run_job
from tests.export.test_c import compiled_law, given_solution
from tests.support import commands
from tests.support.given_solutions import axis

# With V = x + c(t), the control is -(1 + price)/2, and c is the integral of -u².
TRADER = """
tables:
  price: {file: prices.csv, inputs: [hour], output: price, interpolation: previous}
controls: [u]
definitions: {spending: price(t)*u}
dynamics: {x: u}
cost: spending + u^2
final: {time: 3, cost: x}
grid: {x: {range: [-8, 8], points: 17}}
simulation: {initial_states: [[0]]}
"""
PRICES = "hour,price\n0,1\n1,-3\n1.7,60\n1.7001,-3\n2,0\n3,99\n"
VALUE = -(1 + (1 - 1e-4) + 1e-4 * 30.5**2 + 0.25)


@pytest.fixture
def trader(workspace):
    Path("prices.csv").write_text(PRICES)
    return commands.write_config(TRADER, "trader.yaml")


def test_steps_land_on_every_break(trader):
    solution = hjbpi.solve(trader)
    assert solution.problem.general is None
    assert solution.value([0]) == pytest.approx(VALUE, rel=1e-7)
    assert solution.control([0], 1.70005) == pytest.approx(-30.5)
    runs = hjbpi.simulate(solution)
    assert runs["hjb"].mean_cost == pytest.approx(VALUE, rel=1e-5)

    drawn = plot_solution(solution) | plot_runs(solution, runs)
    assert drawn["tables"].axes[0].lines[0].get_ydata().max() == 99
    assert drawn["control_in_time"].axes[0].get_ylabel() == "time"
    assert drawn["definitions"].axes[0].lines[0].get_ydata()[0] == pytest.approx(-1)


@pytest.mark.parametrize(
    ("argument", "breaks"), [("2*t - 1", [1, 2]), ("3 - t", [2]), ("mod(t, 1.25)", [1, 1.25, 2.25])]
)
def test_breaks_follow_the_argument(argument, breaks):
    table = {"inputs": [[0, 1, 2, 3, 9]], "output": [0, 1, 1, 2, 2], "interpolation": "previous"}
    problem = {"dynamics": {"x": 0}, "cost": f"f({argument})", "grid": {"x": axis(0, 1, 3)}}
    found = table_breaks(build_problem(as_config(problem | {"tables": {"f": table}, "final": {"time": 2.4}})))
    assert found[found > 1e-9] == pytest.approx(breaks)


def test_a_long_table_breaks_only_where_that_matters():
    times = np.linspace(0, 1, 200_001)
    values = np.sin(3 * times) + 50.0 * (np.arange(len(times)) == 77_777)
    problem = {"dynamics": {"x": 0}, "cost": "f(t)", "grid": {"x": axis(0, 1, 3)}, "final": {"time": 1}}
    found = table_breaks(
        build_problem(as_config(problem | {"tables": {"f": {"inputs": [times], "output": values}}}))
    )
    assert len(found) < 500 and abs(found[:, None] - times[77_776:77_779]).min(axis=0).max() < 1e-9


def test_a_result_holds_its_tables_and_is_not_reused_for_others(trader):
    commands.hjbpi("solve", trader, "--out", "out", "--no-plots")
    os.remove("prices.csv")
    shutil.move("out", "moved")
    runs = commands.hjbpi_json("simulate", "moved", "--no-plots")
    assert runs["controllers"]["hjb"]["mean_cost"] == pytest.approx([VALUE], rel=1e-5)
    commands.hjbpi("report", "moved")
    page = Path("moved/report.html").read_text("utf-8")
    assert "6 values in prices.csv, for hour from 0 to 3" in page and "<h3>Tables</h3>" in page

    Path("prices.csv").write_text(PRICES.replace("0,1", "0,3"))
    runs = commands.hjbpi_json("simulate", trader, "--out", "moved", "--no-plots")
    assert hjbpi.load_solution("moved").value([0]) == pytest.approx(VALUE - 3)


@pytest.mark.parametrize(
    "cost", ["u^2 + steps(x)*u", "u^2 + 3*bowl(x, u) + steps(x)*u"], ids=["exact", "search"]
)
def test_the_c_export_has_the_tables(tmp_path, cost):
    x, u = np.array([-1, -0.9, 0.2, 1]), np.linspace(-2, 2, 6)
    tables = {
        "bowl": {"inputs": [x, u], "output": (x[:, None] - u) ** 2, "interpolation": "linear"},
        "steps": {"inputs": [x], "output": [1, -1, 2, 0], "interpolation": "previous"},
        "gain": {"inputs": [x], "output": [1, 2, 4, 3], "interpolation": "cubic"},
    }
    problem = {"controls": ["u"], "dynamics": {"x": "gain(x)*u"}, "cost": cost, "grid": {"x": axis(-1, 1, 5)}}
    solution = given_solution(problem | {"tables": tables, "constraints": {"box": {"u": [-2, 2]}}})
    states = np.append(np.linspace(-1.2, 1.2, 200), [*x, np.nan])[:, None]
    np.testing.assert_allclose(compiled_law(solution, tmp_path)(states), solution.control(states), atol=1e-7)


def test_init_brings_the_data_and_replaces_none(workspace):
    commands.hjbpi("init", "hybrid_vehicle")
    assert "Table efficiency: 8 × 11 values" in commands.hjbpi("check", "hybrid_vehicle.yaml").output
    Path("battery_prices.csv").write_text("mine")
    commands.hjbpi("init", "battery", status=2)
    assert Path("battery_prices.csv").read_text() == "mine" and not Path("battery.yaml").exists()


def test_the_search_tries_each_point_of_a_table():
    """The well at 0.123 is far narrower than any scan."""
    table = {"inputs": [[-9, 0.2459, 0.246, 0.2461, 1, 9]], "output": [5, 1, -1, 1, 0, 5]}
    problem = {"controls": ["u"], "dynamics": {"x": 0}, "cost": "f(2*u)", "grid": {"x": axis(-1, 1, 5)}}
    solution = given_solution(problem | {"tables": {"f": table}, "constraints": {"box": {"u": [-2, 2]}}})
    assert solution.control([0]) == pytest.approx(0.123)


def test_a_worker_needs_no_file(trader, tmp_path):
    config = hjbpi.load_config(trader)
    os.remove("prices.csv")
    job = pickle.loads(pickle.dumps(Job(config.to_yaml(), 1, None, False, config.data)))
    assert run_job(job, str(tmp_path)).outcome.values == pytest.approx([VALUE])


def test_a_brief_negative_cost_is_not_lost():
    table = {"inputs": [[0, 0.5, 0.5001, 1]], "output": [0, -1e4, 0, 0], "interpolation": "previous"}
    problem = {"dynamics": {"x": 0}, "cost": "f(t)", "grid": {"x": axis(0, 1, 9)}, "final": {"time": 1}}
    assert hjbpi.solve(problem | {"tables": {"f": table}}).value([0.5]) == pytest.approx(-1)


def test_the_brief_steps_through_a_long_table_are_accurate(workspace):
    """x grows by the exponential of the rate's integral, and the cost's is that of a parabola in each row."""
    rates = np.random.default_rng(0).normal(0, 0.05, 401).cumsum()
    Path("rates.csv").write_text("t,rate\n" + "".join(f"{k / 400},{r}\n" for k, r in enumerate(rates)))
    config = {
        "tables": {"rate": {"file": "rates.csv", "inputs": ["t"], "output": "rate"}},
        "dynamics": {"x": "rate(t)*x"},
        "cost": "rate(t)^2",
        "final": {"time": 1, "cost": "x^2"},
        "grid": {"x": {"range": [-2, 2], "points": 21}},
    }
    a, b = rates[:-1], rates[1:]
    exact = 0.25 * np.exp(np.mean(a + b)) + np.mean(a * a + a * b + b * b) / 3
    solution = hjbpi.solve(config, estimate=False)
    assert solution.value([0.5]) == pytest.approx(exact, rel=1e-5) and len(solution.history) == 400

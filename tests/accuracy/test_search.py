"""`solver.accuracy`, against known values."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml

import hjbpi
from hjbpi.accuracy import search, variants
from hjbpi.config import as_config
from hjbpi.solver import memory
from hjbpi.solving import solve_config
from hjbpi.storage.checkpoint_file import write_checkpoint
from tests.support import commands
from tests.support.doubtful_problems import MISLEADING, SOUND, with_accuracy

pytestmark = pytest.mark.usefixtures("workspace")

CRASH, CRASH_VALUES = MISLEADING["crash"]


def write(config):
    return commands.write_config(yaml.safe_dump(config, sort_keys=False))


@pytest.mark.parametrize("name", ["thrust", "epidemic", "crash", "better outside", "toll"])
def test_the_accuracy_is_reached_where_the_first_grid_misleads(name):
    config, exact = MISLEADING[name]
    solution = hjbpi.solve(with_accuracy(config, 0.03))
    starts = config["simulation"]["initial_states"]
    assert solution.value(starts) == pytest.approx(exact, rel=0.03)
    assert np.all(solution.error(starts) <= 0.03 * abs(exact)) and solution.warnings == ()


def test_only_the_axis_that_needs_it_is_refined():
    # V = (8 cos 8x + sin 8x)/65 + y²/3 + 1, and the scheme is exact for the quadratic.
    config = {
        "dynamics": {"x": 1, "y": "-y"},
        "cost": "sin(8*x) + y^2 + 1",
        "grid": {"x": {"range": [0, "2*pi"], "edge": "periodic"}, "y": {"range": [-1, 1]}},
        "discount": 1,
        "solver": {"accuracy": 1e-4},
    }
    solution = hjbpi.solve(config)
    x, y = solution.problem.grid.mesh()
    exact = (8 * np.cos(8 * x) + np.sin(8 * x)) / 65 + y**2 / 3 + 1
    assert np.median(abs(solution.node_values / exact - 1)) <= 1e-4
    assert x.size > 100 and y.size == 33 and solution.config.grid["y"].range == (-1, 1)


def test_the_estimates_of_a_search_solve_no_grid_that_the_one_before_had(monkeypatch):
    solved, solve = [], variants.solve_problem

    def noting(problem, *arguments, **named):
        solved.append(problem.grid.shape)
        return solve(problem, *arguments, **named)

    for module in (search, variants):
        monkeypatch.setattr(module, "solve_problem", noting)
    grid = {"x": {"range": [0, "2*pi"], "edge": "periodic", "points": 32}}
    config = {"dynamics": {"x": 1}, "cost": "sin(8*x) + 1", "grid": grid, "discount": 1}
    solution = hjbpi.solve(config | {"solver": {"accuracy": 3e-3}})
    (x,) = solution.axes
    assert np.median(abs(solution.node_values / ((8 * np.cos(8 * x) + np.sin(8 * x)) / 65 + 1) - 1)) <= 3e-3
    assert x.size >= 64 and solved.count((32,)) == solved.count((16,)) == 1


def test_a_grid_that_is_exact_is_iterated_further_and_not_refined():
    config = {"dynamics": {"x": "-x"}, "cost": "x^2", "grid": {"x": {"range": [-1, 1]}}, "discount": 1}
    solution = hjbpi.solve(config | {"solver": {"accuracy": 1e-8}})
    assert solution.value([0.6]) == pytest.approx(0.12, rel=1e-8) and solution.node_values.size == 65


def test_a_start_outside_the_box_widens_it():
    config = with_accuracy(SOUND["drifting"][0], 1e-3) | {"simulation": {"initial_states": [[11]]}}
    assert hjbpi.solve(config).value([11]) == pytest.approx((2 * np.sin(11) + np.cos(11)) / 5 + 2, rel=1e-3)


def test_the_stored_config_repeats_the_run_and_other_commands_reuse_it():
    config = write(CRASH)
    report = commands.hjbpi_json("solve", config, "--accuracy", 0.01, "--no-plots")
    assert report["grid"]["x"]["points"] == report["nodes"] > 31
    with h5py.File("results/scalar/solution.h5") as file:
        stored = yaml.safe_load(file.attrs["config"])
    assert "accuracy" not in stored["solver"]
    assert hjbpi.solve(stored).value([0.85]) == pytest.approx(report["starts"][0]["value"], rel=1e-3)
    for source in (["results/scalar"], [config, "--set", "solver.accuracy=0.01"]):
        assert "iterations" not in commands.hjbpi_json("simulate", *source, "--from", 0.5, "--no-plots")
        verdict = commands.hjbpi_json("verify", *source, "--samples", 3, "--no-plots")
        assert verdict["trusted"] and "iterations" not in verdict


def test_a_limit_on_the_nodes_ends_with_the_best_result():
    config = write(with_accuracy(CRASH, 1e-6, max_nodes=300))
    report = commands.hjbpi_json("solve", config, "--no-plots", status=3)
    (start,) = report["starts"]
    assert not report["converged"] and 200 < report["nodes"] <= 300 and "max_nodes" in report["error"]
    assert abs(start["value"] - CRASH_VALUES[0]) <= 3 * start["error_estimate"] < 0.3
    assert "not reached" in hjbpi.load_solution("results/scalar").warnings[0]


def test_memory_limits_the_search(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: memory.BASELINE_BYTES + 200_000)
    with pytest.raises(hjbpi.NotConvergedError, match="memory") as failure:
        hjbpi.solve(with_accuracy(CRASH, 1e-9))
    assert failure.value.solution.value([0.85]) == pytest.approx(CRASH_VALUES[0], rel=0.1)


def test_a_value_that_is_infinite_ends_the_widening():
    config = {"dynamics": {"x": "x"}, "cost": "x^2", "grid": {"x": {"range": [-1, 1]}}, "discount": 0.1}
    with pytest.raises(hjbpi.NotConvergedError, match="stopped falling"):
        hjbpi.solve(config | {"solver": {"accuracy": 0.01}})


def test_resuming_goes_on_from_the_grid_that_was_reached(tmp_path):
    config, checkpoints = as_config(with_accuracy(CRASH, 0.005)).updated({"name": "scalar"}), []
    whole = solve_config(config, progress=lambda progress: checkpoints.append(progress.checkpoint()))
    activities = []
    solve_config(
        config, progress=lambda progress: activities.append(progress.activity), resume=checkpoints[-1]
    )
    assert activities[0].startswith(f"{whole.problem.grid.size} points")
    write_checkpoint(config, checkpoints[len(checkpoints) // 2], tmp_path / "checkpoint.h5")
    result = commands.hjbpi(
        "solve",
        commands.write_config(config.to_yaml()),
        "--resume",
        "--out",
        tmp_path,
        "--no-plots",
        "--json",
    )
    assert "Resuming" in result.stderr
    assert json.loads(result.stdout)["starts"][0]["value"] == pytest.approx(CRASH_VALUES[0], rel=0.005)


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ({"accuracy": 1}, "relative error"),
        ({"max_nodes": 99}, "Give an accuracy"),
        ({"accuracy": 0.1, "max_nodes": 9}, "first grid"),
    ],
)
def test_bad_settings_are_refused(solver, message):
    with pytest.raises(hjbpi.InputError, match=message):
        hjbpi.solve(CRASH | {"solver": solver})


def test_an_accuracy_also_holds_for_a_long_run_average():
    """Production at full rate below a level, and none above it: the stock has a two-sided exponential law."""
    solution = hjbpi.solve(
        {
            "controls": ["make"],
            "dynamics": {"stock": "make - 1"},
            "noise": {"stock": 0.5},
            "cost": "max(stock, 0) + 4*max(-stock, 0)",
            "constraints": {"box": {"make": [0, 2]}},
            "discount": "average",
            "grid": {"stock": {"range": [-3, 3]}},
            "solver": {"accuracy": 0.01},
            "simulation": {"initial_states": [[0]]},
        }
    )
    assert abs(solution.average - (np.log(2.5) + 1) / 8) <= solution.average_error <= 0.01 * solution.average
    assert not solution.warnings


def test_a_crude_grids_smear_does_not_widen_the_box():
    config = hjbpi.load_config(Path(__file__).parents[2] / "configs" / "lorenz.yaml")
    solution = hjbpi.solve(
        config.updated({"solver.accuracy": 1e-3} | {f"grid.{x}.points": None for x in "xyz"})
    )
    assert [(axis[0], axis[-1]) for axis in solution.axes] == [(-2, 2)] * 3
    assert solution.value([-1, -1, -1]) == pytest.approx(5.44593431, rel=1e-3)  # by collocation

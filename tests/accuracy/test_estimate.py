"""The error bars and warnings of a solve, against known values."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml

import hjbpi
from hjbpi.accuracy.features import find_narrow_feature
from hjbpi.accuracy.preparing import prepare
from hjbpi.config import as_config
from hjbpi.solver.analysis.sides import truncating_sides
from tests.support import commands
from tests.support.doubtful_problems import DOOR, EPIDEMIC, FREE_MODE, MISLEADING, SOUND, THRUST, walled

pytestmark = pytest.mark.usefixtures("workspace")


def solved(config):
    solution = hjbpi.solve(config)
    return solution, np.array(config["simulation"]["initial_states"], dtype=float)


def line(dynamics, cost, ends, discount, start, **more):
    grid = {"x": {"range": ends, "points": 81}}
    simulation = {"initial_states": [[start]]}
    return {
        "dynamics": {"x": dynamics},
        "cost": cost,
        "grid": grid,
        "discount": discount,
        "simulation": simulation,
    } | more


@pytest.mark.parametrize("name", MISLEADING)
def test_a_wrong_value_comes_with_a_warning(name):
    config, exact = MISLEADING[name]
    solution, starts = solved(config)
    is_right = abs(solution.value(starts) / exact - 1).max() < 0.02
    assert is_right or solution.warnings


@pytest.mark.parametrize("points", [25, 29, 31, 37, 41])
def test_a_jump_inside_the_starts_cell_shows_in_the_error_bar(points):
    """V is right at every node, so only the nodes of a finer grid can show it."""
    solution, starts = solved(EPIDEMIC | {"grid": {x: {"range": [0, 1], "points": points} for x in "SI"}})
    assert abs(solution.value(starts) - MISLEADING["epidemic"][1]) <= 3 * solution.error(starts)


@pytest.mark.parametrize("name", SOUND)
def test_a_right_value_has_no_warning_and_an_error_bar_that_holds(name):
    config, exact = SOUND[name]
    solution, starts = solved(config)
    assert solution.warnings == ()
    assert np.all(abs(solution.value(starts) - exact) <= 3 * solution.error(starts) + 1e-9)
    assert solution.error(starts).max() < 0.005 * exact.max()


@pytest.mark.parametrize("points", [40, 47, 58])
def test_the_error_bar_covers_the_corner_that_interpolation_cuts(points):
    config = line("u", 1, [-1, 1.2], 0, 0, controls=["u"], constraints={"box": {"u": [-1, 1]}})
    config["grid"]["x"]["points"] = points
    solution = hjbpi.solve(config | {"exits": [{"where": "abs(x) >= 0.9", "cost": 0}]})
    x = np.linspace(-0.1, 0.1, 101)
    assert np.all(abs(solution.value(x[:, None]) - 0.9 + abs(x)) <= 3 * solution.error(x[:, None]))


def test_a_start_in_a_dead_zone_has_no_warning_and_is_trusted():
    solution = hjbpi.solve(line("-x", "max(abs(x) - 1, 0)^2", [-2, 2], 0.5, 0.3))
    assert solution.value([0.3]) == pytest.approx(0, abs=1e-12) and solution.warnings == ()
    assert hjbpi.verify(solution, samples=5).trusted


def test_growth_that_the_discount_forgives_is_not_called_a_runaway():
    solution = hjbpi.solve(line("0.02*x", "-x", [-2, 2], 0.1, 0.5))
    assert solution.value([0.5]) == pytest.approx(-0.5 / 0.08, rel=0.01) and solution.warnings == ()


def test_the_edge_is_measured_only_as_far_as_the_formulas_reach():
    # x falls through the lower edge and rests at 0.1, so V = log(0.1)/λ only if it starts there.
    config = line("0.1 - x", "log(x)", [0.15, 3], 0.5, 1.0)
    solution = hjbpi.solve(config)
    times = np.linspace(0, 60, 600_001)
    exact = np.trapezoid(np.exp(-0.5 * times) * np.log(0.1 + 0.9 * np.exp(-times)), times)
    assert abs(solution.value([1.0]) - exact) <= 3 * solution.error([1.0]) < np.inf


def test_wealth_is_not_widened_into_debt():
    # Merton's problem: consumption is 0.043125 of wealth, and V = -1/(0.043125² w).
    config = {
        "controls": ["c", "share"],
        "dynamics": {"w": "(0.03 + 0.05*share)*w - c"},
        "noise": {"w": "0.2*share*w"},
        "reward": "-1/c",
        "constraints": {"box": {"c": [0, None], "share": [0, 2]}},
        "grid": {"w": {"range": [0.1, 20], "points": 200}},
        "discount": 0.040625,
        "simulation": {"initial_states": [[3]]},
    }
    solution, exact = hjbpi.solve(config), -1 / 0.043125**2 / 3
    assert abs(solution.value([3]) - exact) <= solution.error([3]) < 0.1 * abs(exact)


def test_sides_that_no_path_can_cross_do_not_truncate():
    assert truncating_sides(prepare(as_config(EPIDEMIC))[0]) == [(1, 1)]
    assert truncating_sides(prepare(as_config(THRUST))[0]) == [(0, -1), (1, -1), (1, 1)]


@pytest.mark.parametrize(
    ("cost", "is_warned"), [("x^2 + u^2", True), ("x^2 + z^4 + u^2", False), ("x^2 + z^2 + u^2", False)]
)
def test_a_stabilising_value_is_called_that_only_if_diverging_is_cheaper(cost, is_warned):
    solution, starts = solved(FREE_MODE | {"cost": cost})
    is_least = solution.value(starts) < 0.25
    assert any("stabilising" in warning for warning in solution.warnings) == (is_warned and not is_least)


@pytest.mark.parametrize(
    ("wall", "is_narrow"),
    [
        (DOOR, True),
        ("abs(x - 0.05) <= 0.01 and abs(y) <= 1 or x^2 + (y - 1)^2 <= 0.09", True),  # a thin wall
        ("(x - 0.05)^2 + (y - 0.05)^2 <= 0.02^2 or y >= 1.5", True),  # an island
        ("abs(x) <= 0.15 and abs(y) <= 1.5 and abs(y) >= 0.25", False),  # a wide door
        ("(x - 0.05)^2 + (y - 0.05)^2 <= 0.552^2", False),  # it bulges between nodes
        ("abs(x - 0.03) + abs(y - 0.05) <= 0.7", False),  # its corners poke into cells
    ],
)
def test_narrow_features_of_regions_are_told_from_plain_rims(wall, is_narrow):
    assert (find_narrow_feature(prepare(as_config(walled(wall)))[0], 2**15) is not None) == is_narrow


@pytest.mark.parametrize(
    "cost", ["abs(x - 0.013)", "sqrt(abs(x - 0.013))", "5 if x > 0.013 else 0", "exp(9*x)", "sin(9*x)"]
)
def test_kinks_jumps_and_steep_slopes_are_not_narrow_features(cost):
    assert find_narrow_feature(prepare(as_config(line("-x", cost, [-2, 2], 1, 1)))[0], 2**15) is None


def test_errors_have_the_shape_of_values_and_are_unknown_outside_the_box():
    solution, _ = solved(SOUND["drifting"][0])
    errors = solution.error([[[1.0], [9.0]], [[np.nan], [-np.inf]]])
    np.testing.assert_array_equal(np.isfinite(errors), [[True, False], [False, False]])
    assert np.isnan(errors[1, 0]) and errors[0, 1] == np.inf and solution.error([1.0]) == errors[0, 0]


def test_the_summary_the_json_the_file_and_python_say_the_same():
    config = commands.write_config(yaml.safe_dump(EPIDEMIC, sort_keys=False))
    report = commands.hjbpi_json("solve", config, "--no-plots")
    printed = commands.hjbpi("solve", config, "--no-plots")
    fresh, starts = solved(EPIDEMIC)
    for solution in (fresh, hjbpi.load_solution("results/scalar"), pickle.loads(pickle.dumps(fresh))):
        assert list(solution.warnings) == report["warnings"] != []
        assert report["starts"] == [
            {
                "state": [0.99, 0.01],
                "value": solution.value(starts[0]),
                "error_estimate": solution.error(starts[0]),
            }
        ]
    assert report["warnings"][0] in printed.stderr and f"± {fresh.error(starts[0]):.1e}" in printed.stdout
    with h5py.File("results/scalar/solution.h5") as file:
        assert file.attrs["warnings"].splitlines() == report["warnings"]


def test_without_starts_the_typical_error_is_printed():
    printed = commands.hjbpi("solve", commands.write_config(), "--no-plots", "--set", "simulation=null")
    assert "typical error" in printed.stdout and "Warning" not in printed.stderr


def test_a_file_without_an_estimate_gets_one_when_asked():
    solution = hjbpi.load_solution(Path(__file__).parents[1] / "format_1")
    assert solution.warnings == () and solution.error([0.7, -0.4]) < 1e-4

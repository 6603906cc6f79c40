"""The estimate along the closed loop, the default accuracy, and feedback where V has kinks."""

import numpy as np
import pytest
import yaml
from scipy.special import erf

import hjbpi
from soak.families import generate
from tests.support import commands

pytestmark = pytest.mark.usefixtures("workspace")

BOAT = {
    "controls": ["u", "w"],
    "dynamics": {"x": "u", "y": "w"},
    "cost": 1,
    "constraints": {"ball": {"radius": 1}},
    "discount": 0,
}
REGULATOR = {"controls": ["u"], "dynamics": {"x": "u"}, "cost": "x^2 + u^2"}


def square(points, **more):
    return {name: {"range": [-1, 1], "points": points, **more} for name in "xy"}


def costs(solution, starts, **options):
    return hjbpi.simulate(solution, initial_states=starts, **options)["hjb"].cost.ravel()


@pytest.mark.parametrize("name", ["curved-10", "damped-10", "wells-10", "bounded-11"])
def test_the_bar_is_near_the_true_error_on_a_crude_grid(name):
    family, seed = name.split("-")
    problem = generate(family, int(seed)).refined(0.4)
    solution = hjbpi.solve(problem.config)
    errors = abs(solution.value(problem.starts) - problem.value(problem.starts))
    assert errors.max() <= solution.error(problem.starts).max() <= 8 * errors.max()


def test_the_controller_leaves_a_ridge_that_is_oblique_to_the_grid():
    """V is the distance from a square's sides. Following a diagonal would take 41 % longer."""
    solution = hjbpi.solve(BOAT | {"grid": square(41, edge={"value": 0})})
    starts = [[0, 0], [0.45, -0.45], [0.3, 0.3], [-0.2, -0.2]]
    assert costs(solution, starts) == pytest.approx([1, 0.55, 0.7, 0.8], abs=0.02)


def test_the_controller_rounds_an_obstacle_closely():
    """From behind a disc of radius 1/4: a tangent, an arc, and then straight to the line x = 0.8."""
    exits = [{"where": "x >= 0.8", "cost": 0}, {"where": "x^2 + y^2 <= 0.25^2", "cost": np.inf}]
    solution = hjbpi.solve(BOAT | {"grid": square(81), "exits": exits})
    shortest = np.sqrt(0.75**2 - 0.25**2) + 0.25 * np.arcsin(1 / 3) + 0.8
    assert shortest <= costs(solution, [[-0.75, 0]])[0] <= 1.015 * shortest


def test_a_ball_gives_the_same_v_in_closed_form_as_by_the_general_rule():
    """A drift that vanishes in the box hides the closed form."""
    config = BOAT | {"cost": "1 + x*u/4 + 0.3*(u^2 + w^2)", "grid": square(21, edge={"value": "x*y/4"})}
    hidden = config | {"dynamics": {"x": "u + max(x - 5, 0)", "y": "w"}}
    first, second = (
        hjbpi.solve(each | {"solver": {"scheme": "upwind", "tolerance": 1e-10}}) for each in (config, hidden)
    )
    assert first.node_values == pytest.approx(second.node_values, abs=1e-8)


def test_without_points_the_accuracy_is_a_thousandth():
    config = generate("damped", 10).config
    config["grid"] = {name: {"range": axis["range"]} for name, axis in config["grid"].items()}
    solution, problem = hjbpi.solve(config), generate("damped", 10)
    assert solution.error(problem.starts).max() > 0
    assert solution.value(problem.starts) == pytest.approx(problem.value(problem.starts), rel=1e-3)


def test_an_absolute_accuracy_ends_the_search_sooner():
    exits = [{"where": "x^2 + y^2 <= 0.3^2", "cost": 0}]
    config = BOAT | {"exits": exits, "grid": square(None), "simulation": {"initial_states": [[0.25, 0.17]]}}
    solution = hjbpi.solve(config | {"solver": {"accuracy": 1e-4, "absolute_accuracy": 0.003}})
    assert solution.node_values.size < 20_000
    assert solution.value([0.25, 0.17]) == pytest.approx(np.hypot(0.25, 0.17) - 0.3, abs=0.003)


def test_the_bar_covers_a_later_time():
    """V = x² tanh(T - t)."""
    solution = hjbpi.solve(
        REGULATOR | {"final": {"time": 2}, "grid": {"x": {"range": [-1, 1], "points": 21}}}
    )
    for time in (0.3, 1.1, 1.9):
        error = abs(solution.value([0.7], time) - 0.49 * np.tanh(2 - time))
        assert error <= 1.5 * solution.error([0.7], time) < 0.005


def test_verify_takes_an_average():
    config = REGULATOR | {
        "noise": {"x": 0.5},
        "discount": "average",
        "grid": {"x": {"range": [-3, 3], "points": 61}},
    }
    solution = hjbpi.solve(config | {"simulation": {"initial_states": [[1]], "paths": 200}})
    assert solution.average == pytest.approx(0.25, rel=1e-4)
    assert hjbpi.verify(solution, samples=2).trusted


def test_a_path_ends_where_the_control_is_unbounded_at_the_horizon():
    """All of a cake is eaten by the deadline."""
    config = {
        "controls": ["c"],
        "dynamics": {"w": "-c"},
        "reward": "2*sqrt(c)",
        "constraints": {"box": {"c": [0, None]}},
        "final": {"time": 1},
        "grid": {"w": {"range": [0, 2], "points": 129, "edge": ["constrain", "open"]}},
    }
    assert costs(hjbpi.solve(config), [[1]]) == pytest.approx([2], rel=0.02)


def test_a_law_within_one_cell_has_an_error():
    """The true mean is sigma²/2 = 0.02, and the grid puts nearly all mass on the wall."""
    config = {"dynamics": {"x": -1}, "noise": {"x": 0.2}, "cost": "x", "discount": 1}
    grid = {"x": {"range": [0, 500], "points": 11, "edge": "reflect"}}
    law = hjbpi.density(hjbpi.solve(config | {"grid": grid}))
    assert abs(law.means["x"] - 0.02) <= law.mean_errors["x"]


def test_a_solve_of_hours_says_so_at_the_start(monkeypatch, workspace):
    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr("hjbpi.cli.solving.solve_config", interrupted)
    controls = {"controls": ["a", "b", "c"], "constraints": {"box": {name: [-1, 1] for name in "abc"}}}
    config = controls | {
        "dynamics": {"x": "a*b", "y": "b*c"},
        "cost": "x^2 + cos(a*b*c)",
        "final": {"time": 1},
    }
    (workspace / "long.yaml").write_text(yaml.safe_dump(config | {"grid": square(401)}))
    assert "hour(s)" in commands.hjbpi("solve", "long.yaml", status=130).stderr


def test_the_search_settles_a_chance_of_ruin():
    """Without a discount or a running cost, a small residual adds up over very long paths."""
    config = {"dynamics": {"x": 0.24}, "noise": {"x": 1.3}, "cost": 0, "discount": 0}
    config |= {"exits": [{"where": "x <= 0", "cost": 1}], "grid": {"x": {"range": [0, 3]}}}
    solution = hjbpi.solve(config | {"simulation": {"initial_states": [[2.5]]}})
    assert solution.value([2.5]) == pytest.approx(np.exp(-0.48 * 2.5 / 1.3**2), rel=1e-3)


def test_the_search_grades_an_axis_towards_a_kink(workspace):
    """A call close to its expiry, on a range far wider than it needs."""
    config = {
        "dynamics": {"S": 0},
        "noise": {"S": "0.2*S"},
        "final": {"time": 0.1, "reward": "max(S - 100, 0)"},
    }
    config |= {"grid": {"S": {"range": [0, 1000]}}, "simulation": {"initial_states": [[100]]}}
    (workspace / "call.yaml").write_text(yaml.safe_dump(config))
    commands.hjbpi("solve", "call.yaml", "--no-plots", "--out", "run")
    stored = hjbpi.load_solution("run")
    assert stored.value([100]) == pytest.approx(100 * erf(0.1 * np.sqrt(0.05)), rel=1e-3)
    cells = np.diff(stored.axes[0])
    assert cells.max() > 5 * cells.min() and abs(stored.axes[0][cells.argmin()] - 100) < 20
    assert hjbpi.solve(stored.config).node_values == pytest.approx(stored.node_values, rel=1e-4, abs=1e-6)

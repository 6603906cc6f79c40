"""`switching`, against coupled Riccati equations, closed forms, and the problem without it."""

from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize
import scipy.stats
import yaml

import hjbpi
from hjbpi.config import as_config
from hjbpi.solving import solve_config
from hjbpi.storage.density_file import read_density
from soak.families import generate
from soak.measuring import measure
from tests.export.test_c import compiled_law
from tests.long_run.test_density import axis
from tests.solver.test_iteration import interrupted
from tests.support import commands

CONFIGS = Path(__file__).parents[2] / "configs"
VALUES, RATES = np.array([0.5, -1, 1.5]), np.array([[0, 1, 0.5], [0.4, 0, 0.1], [2, 0.2, 0]])
POINTS = [[0.8, z] for z in VALUES.tolist()]


def jump_linear(pace=1, **keys):
    rates = [[f"{rate}*({pace})" for rate in row] for row in RATES]
    return {
        "controls": ["u"],
        "dynamics": {"x": "z*x + u"},
        "noise": {"x": 0.4},
        "switching": {"z": {"values": VALUES.tolist(), "rates": rates}},
        "cost": "x^2 + u^2",
        "grid": {"x": axis(-4, 4, 81)},
        "discount": 0.5,
    } | keys


def riccati_rates(coefficients, pace, discount):
    """Of V = P x² + c in each regime, backwards in time."""
    (weights, constants), generator = coefficients.reshape(2, -1), pace * (RATES - np.diag(RATES.sum(axis=1)))
    growth = 1 + (2 * VALUES - discount) * weights - weights**2 + generator @ weights
    return np.append(growth, 0.16 * weights + generator @ constants - discount * constants)


def riccati_values(pace=1, discount=0.5):
    weights, constants = scipy.optimize.fsolve(riccati_rates, np.full(6, 3.0), (pace, discount)).reshape(
        2, -1
    )
    return 0.64 * weights + constants


@pytest.mark.parametrize("pace", [1, 1e5])
def test_markov_jumps_follow_the_coupled_riccati_equations_however_fast(pace):
    solution = hjbpi.solve(jump_linear(pace))
    assert solution.value(POINTS) == pytest.approx(riccati_values(pace), rel=2e-5)
    assert solution.iterations < 20
    assert not solution.warnings


def test_fast_switching_in_a_plane_gives_the_mean_dynamics():
    plane = {"controls": ["u"], "cost": "x^2 + v^2 + u^2", "discount": 0.5}
    plane["grid"] = {"x": axis(-3, 3, 41), "v": axis(-3, 3, 39)}
    switching = {"z": {"values": [0, 2], "rates": [[0, 1e4], [1e4, 0]]}}
    fast = hjbpi.solve(plane | {"dynamics": {"x": "v", "v": "u - z*x"}, "switching": switching})
    mean = hjbpi.solve(plane | {"dynamics": {"x": "v", "v": "u - x"}})
    assert fast.value([0.7, -0.4, 2]) == pytest.approx(mean.value([0.7, -0.4]), rel=1e-3)
    assert fast.iterations < 40


def test_a_horizon_with_rates_that_change_in_time():
    solution = hjbpi.solve(jump_linear("1 + t", final={"time": 1, "cost": "(2 + z)*x^2"}))
    ode = scipy.integrate.solve_ivp(
        lambda t, y: -riccati_rates(y, 1 + t, 0.5), (1, 0), np.append(2 + VALUES, [0, 0, 0]), rtol=1e-8
    )
    expected = 0.64 * ode.y[:3, -1] + ode.y[3:, -1]
    assert solution.value(POINTS) == pytest.approx(expected, rel=1e-3)
    run = hjbpi.simulate(solution, initial_states=POINTS[:1], paths=512)["hjb"]
    assert abs(run.mean_cost - expected[0]) < 4 * run.standard_error


def test_the_average_is_the_limit_of_the_riccati_equations():
    solution = hjbpi.solve(jump_linear(discount="average"))
    assert solution.average == pytest.approx(1e-6 * riccati_values(discount=1e-6)[0], rel=1e-4)
    shares = hjbpi.density(solution).marginals["z"][[1, 0, 2]]  # the axis is in ascending order
    assert shares @ RATES == pytest.approx(shares * RATES.sum(axis=1))


@pytest.mark.parametrize(
    "keys",
    [
        {"constraints": {"box": {"u": [-0.3, 0.5]}}, "solver": {"scheme": "upwind"}},
        {"stopping": {"cost": 0.6}},
        {"exits": [{"where": "x > 1.23", "cost": 0.2}], "discount": "1 + x^2"},
        {"adversary": {"controls": ["d"]}, "dynamics": {"x": "u + d - x"}, "cost": "x^2 + u^2 - 4*d^2"},
        {
            "noise": {"x": "0.3 + 0.2*u"},
            "grid": {"x": axis(-3, 3, 41, edge="reflect", uniform_in="asinh(x)")},
        },
    ],
    ids=lambda keys: "+".join(keys),
)
def test_identical_regimes_give_the_answer_without_switching(keys):
    config = (
        jump_linear("1 + x^2", dynamics={"x": "u - x"}, grid={"x": axis(-3, 3, 41, edge="reflect")}) | keys
    )
    switched, plain = hjbpi.solve(config), hjbpi.solve(config | {"switching": None})
    assert switched.node_values == pytest.approx(np.tile(plain.node_values[:, None], 3), rel=1e-4)
    assert switched.control(POINTS) == pytest.approx(plain.control([[0.8]] * 3), abs=1e-3)
    if "adversary" in keys:
        laws = [hjbpi.density(each).standard_deviations["d"] for each in (switched, plain)]
        assert laws[0] == pytest.approx(laws[1], rel=1e-3)


def test_a_controlled_rate_of_repair(tmp_path):
    """Broken, 1 + u² is paid and the repair comes at the rate u. So V = 1 - V²/4, and u = V/2."""
    config = {"controls": ["u"], "dynamics": {"x": "-x"}, "cost": "broken + u^2", "discount": 1}
    config |= {"switching": {"broken": {"values": [1, 0], "rates": [[0, "u"], [0, 0]]}}}
    config |= {"grid": {"x": axis(-1, 1, 11)}, "constraints": {"box": {"u": [0, 5]}}}
    hjbpi.save_solution(hjbpi.solve(config), tmp_path)
    solution, value = hjbpi.load_solution(tmp_path), 8**0.5 - 2
    assert solution.value([[0.1, 1], [0.1, 0]]) == pytest.approx([value, 0], abs=1e-5)
    assert solution.control([[0.1, 1], [0.1, 0]])[:, 0] == pytest.approx([value / 2, 0], abs=1e-5)
    run = hjbpi.simulate(solution, initial_states=[0.1, 1])["hjb"]
    assert abs(run.mean_cost - value) < 4 * run.standard_error
    with pytest.raises(hjbpi.InputError, match="Bound the controls"):
        hjbpi.solve(config | {"constraints": None})


def test_jumps_fall_at_their_own_times_and_controllers_share_them():
    """The state x counts the time until the one jump, whose rate grows with it: Rayleigh's law."""
    config = {"controls": ["u"], "dynamics": {"x": "z"}, "cost": "z + (u - 1)^2", "discount": 1e-9}
    config |= {"switching": {"z": {"values": [0, 1], "rates": [[0, 0], ["x", 0]]}}}
    solution = hjbpi.solve(config | {"grid": {"x": axis(0, 6, 31, edge="reflect")}})
    runs = hjbpi.simulate(solution, initial_states=[0, 1], horizon=8, compare=["uncontrolled"])
    times = runs["hjb"].states[0, :, -1, 0]
    assert scipy.stats.kstest(times, "rayleigh").pvalue > 0.01
    assert len(np.unique(times.round(7))) > 990
    assert runs["hjb"].cost[0] == pytest.approx(times, rel=1e-6)
    assert runs["uncontrolled"].states[0, :, -1, 0] == pytest.approx(times, abs=1e-3)


def test_huggetts_household_has_an_atom_at_the_borrowing_limit():
    """The figures are from upwinding on 4000 and 8000 stretched cells, with Richardson's extrapolation."""
    solution = hjbpi.solve(CONFIGS / "huggett.yaml")
    law = hjbpi.density(solution)
    assert solution.value([[-0.15, 0.1], [0.3, 0.2]]) == pytest.approx([-143.245322, -123.448646], rel=1e-4)
    assert solution.control([-0.15, 0.1]) == pytest.approx(0.1 - 0.03 * 0.15, rel=1e-7)  # all its income
    assert abs(law.means["a"] + 0.0290258674) < law.mean_errors["a"] < 1e-3
    wealth = hjbpi.simulate(solution, initial_states=[0, 0.1], paths=128)["hjb"].states[0, :, 100:, 0]
    assert law.atoms["a"] == pytest.approx([0.0157, 0], rel=0.05)
    assert law.standard_deviations["a"] == pytest.approx(wealth.std(), rel=0.05)


def test_every_command_takes_a_discrete_state(workspace):
    simulation = {"initial_states": POINTS[:1], "paths": 128, "horizon": 15, "compare": ["lqr"]}
    config = commands.write_config(yaml.safe_dump(jump_linear(simulation=simulation)))
    expected = riccati_values()[0]
    assert "from 0.5 to -1 at the rate 1" in commands.hjbpi("check", config).stdout
    solved = commands.hjbpi_json("solve", config, "--out", "run", "--accuracy", 1e-3)
    assert solved["starts"][0]["value"] == pytest.approx(expected, rel=1e-3)
    assert commands.hjbpi_json("eval", "run", "--at", "0.8,0.5")["value"] == pytest.approx(
        [expected], rel=1e-3
    )
    assert "z is never 0.6" in commands.hjbpi("eval", "run", "--at", "0.8,0.6", status=2).output
    simulated = commands.hjbpi_json("simulate", "run", "--no-plots")
    assert simulated["controllers"]["hjb"]["mean_cost"] == pytest.approx([expected], rel=0.2)
    assert "does not work with `switching`" in simulated["notes"][0]
    assert commands.hjbpi_json("verify", "run", "--samples", 2, "--no-plots")["starts"][0]["trusted"]
    assert "z = 1.5" in commands.hjbpi("export", "run", "--format", "vtk", "--slice", "z=1.5").stdout
    system = hjbpi.load_solution("run").as_io_system()
    assert system.output(0, [], POINTS[2]) == pytest.approx(hjbpi.load_solution("run").control(POINTS[2]))


def test_the_c_law_takes_the_discrete_state_and_a_controlled_rate(tmp_path):
    solution = hjbpi.solve(CONFIGS / "failing_actuator.yaml")
    states = np.array([[x, works] for x in (-2.03, 0.11, 1.0) for works in (0, 1)])
    assert compiled_law(solution, tmp_path)(states) == pytest.approx(solution.control(states), abs=1e-6)


@pytest.mark.parametrize("discount", [0.5, "average"])
def test_a_resumed_solve_reaches_the_same_answer(discount):
    config, calls = as_config(jump_linear(discount=discount)), []
    whole = solve_config(config, progress=calls.append)
    resumed = solve_config(config, resume=interrupted(config, len(calls) - 2))
    assert resumed.node_values == pytest.approx(whole.node_values, rel=1e-5, abs=1e-6)
    assert (resumed.average or 0) == pytest.approx(whole.average or 0, rel=1e-6)


def test_stored_files_open():
    """They hold `jump_linear` at average cost, on 41 × 3 nodes. Never write them again."""
    folder = Path(__file__).parents[1] / "format_2/long_run"
    solution = hjbpi.load_solution(folder)
    values = riccati_values(discount=1e-6)
    assert solution.average == pytest.approx(1e-6 * values[0], rel=1e-3)
    assert np.diff(solution.value(POINTS)) == pytest.approx(np.diff(values), rel=1e-3)
    assert read_density(solution, folder / "density.h5").masses.sum() == pytest.approx(1)


@pytest.mark.parametrize("name", [("regimes", 0), ("regimes", 1), ("averages", 0)])
def test_the_soak_families_are_solved(name):
    assert measure(generate(*name)).error < 2e-3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"switching": {"z": {"values": [0, 1], "rates": [[0, 1]]}}}, "need 2 rows of 2"),
        (
            {"switching": {"z": {"values": [0, 1], "rates": [[0, "x"], [1, -1]]}}},
            "to z = 1 is negative.*x = -4",
        ),
        ({"switching": {"z": {"values": [1, 1], "rates": [[0, 1], [1, 0]]}}}, "stands twice"),
        ({"switching": {"x": {"values": [0, 1], "rates": [[0, 1], [1, 0]]}}}, "declared twice"),
        ({"noise": {"z": 1}}, "not a continuous state"),
        ({"simulation": {"initial_states": [[0, 0]]}}, "z is never 0"),
        ({"discount": 0}, "`switching` does not work with `discount: 0`"),
    ],
)
def test_wrong_switching_is_refused(keys, message):
    with pytest.raises(hjbpi.InputError, match=message):
        hjbpi.solve(jump_linear(**keys))

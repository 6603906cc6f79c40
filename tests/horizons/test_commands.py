"""Every command on a problem that has a horizon, both kinds of stop and an adversary."""

import ctypes
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray

import hjbpi
from hjbpi.export import export_c
from hjbpi.storage.trajectory_file import read_runs
from tests.export.test_c import GCC
from tests.support import commands
from tests.support.given_solutions import random_states
from tests.support.timed_problems import (
    PUT,
    REACH_AVOID,
    REGULATOR,
    ROBUST,
    UNCERTAIN_GAIN,
    reach_avoid_value,
    solved,
)


def test_the_commands(workspace):
    config = commands.write_config(REACH_AVOID, "game.yaml")
    assert "The adversary may stop, at the cost" in commands.hjbpi("check", config).output
    simulated = commands.hjbpi_json(
        "simulate", config, "--out", "out", "--set", "simulation.compare=[undisturbed]"
    )
    assert simulated["controllers"]["hjb"]["mean_cost"] == pytest.approx(simulated["value"], abs=5e-3)
    assert Path("out/value_in_time.png").exists() and not Path("out/residual.png").exists()

    answer = commands.hjbpi_json("eval", "out", "--time", 0.5, "--at", "-1,0", "--at", "0,1.9")
    assert answer["value"] == pytest.approx([reach_avoid_value(-1, 0, 0.5), 1.275], abs=5e-3)
    assert (answer["control"][0], answer["adversary_control"][0]) == ([1], [-0.5])
    assert answer["adversary_stops"] == [False, True]
    assert "outside the horizon" in commands.hjbpi("eval", "out", "--time", 2, "--at", "0,0", status=2).output
    assert commands.hjbpi_json("verify", "out", "--samples", 10, "--no-plots")["starts"][0]["trusted"]
    assert "t = 0.5" in commands.hjbpi("export", "out", "--format", "vtk", "--time", 0.5).output

    with xarray.open_dataset("out/solution.h5", engine="h5netcdf") as file:
        assert file.attrs["format_version"] == 3
        assert {file[name].dims for name in ("value", "u", "d", "stopping-region")} == {("time", "x", "y")}
        assert file["value"].sel(time=1, x=3, y=0).item() == pytest.approx(1.8)
    solution = hjbpi.load_solution("out")
    runs = read_runs(solution, Path("out/trajectories.h5"))
    assert runs["hjb"].adversary_controls[0, 0, 0] == -0.5 and list(runs) == ["hjb", "undisturbed"]


def test_a_sweep_over_the_horizon(workspace):
    config = commands.write_config(REGULATOR)
    arguments = ("sweep", config, "--vary", "final.time=0.5,2", "--no-plots", "--threads", 1)
    assert "With final.time=0.5" in commands.hjbpi(*arguments, "--time", 1, status=2).output
    swept = commands.hjbpi_json(*arguments)
    values = [next(row[key] for key in row if key.startswith("value")) for row in swept["points"]]
    assert values == pytest.approx(np.tanh([0.5, 2]), rel=1e-4)
    again = commands.hjbpi_json(*arguments, "--time", 0.25)
    later = [row["value_at_time_1"] for row in again["points"]]
    assert again["skipped"] == 2 and later == pytest.approx(np.tanh([0.25, 1.75]), rel=3e-3)


def test_a_stationary_game_with_a_reward_is_stored_whole(tmp_path):
    solution = solved(ROBUST, cost=None, reward="4*d^2 - x^2 - u^2", discount=0.1, stopping={"reward": -8})
    loaded, x = hjbpi.load_solution(hjbpi.save_solution(solution, tmp_path)), np.array([[0.7], [2.9]])
    for name in ("value", "control", "adversary_control", "stops"):
        np.testing.assert_array_equal(getattr(loaded, name)(x), getattr(solution, name)(x))
    assert loaded.stops(x).tolist() == [False, True]


EXPORTED = {
    "a time and a last chance": (
        REGULATOR,
        {"dynamics.x": "(1 + t)*u", "stopping": {"cost": "0.6 if t < 0.8 else .inf"}},
        ["control", "stops"],
    ),
    "no controls": (PUT, {}, ["stops"]),
    "both players": (
        REACH_AVOID,
        {"cost": 1},
        ["control", "stops", "adversary_control", "adversary_stops"],
    ),
    "a shared term": (
        UNCERTAIN_GAIN,
        {"dynamics.x": "(1 + (d - x/8)^2)*u"},
        ["control", "adversary_control"],
    ),
    "only an adversary": (
        ROBUST,
        {"controls": None, "dynamics.x": "d - x", "cost": "x^2 - 4*d^2"},
        ["adversary_control"],
    ),
}


@pytest.mark.parametrize(("text", "changes", "names"), EXPORTED.values(), ids=EXPORTED)
def test_the_c_laws_are_those_of_python(tmp_path, text, changes, names):
    solution = solved(text, **changes)
    first, header, *others = export_c(solution, tmp_path / "law.c").files
    assert re.findall(r"hjbpi_(?!value|gradient|safe)(\w+)\(", header.read_text()) == names
    command = [*GCC, "-include", header, "-shared", "-fPIC", first, *others, "-lm", "-o", tmp_path / "law.so"]
    subprocess.run(command, check=True)
    library, horizon = ctypes.CDLL(str(tmp_path / "law.so")), solution.times[-1]
    states, times = random_states(solution, 200, 0.2), np.linspace(-0.1, 1.1, 200) * horizon
    for name in names:
        found, control = [], np.empty(1)
        for state, time in zip(states, times, strict=True):
            clock = [ctypes.c_double(time)] if horizon else []
            is_rule = name.endswith("stops")
            stops = library[f"hjbpi_{name}"](*clock, state.ctypes, *([] if is_rule else [control.ctypes]))
            found.append(stops if is_rule else control[0])
            expected = getattr(solution, name)(state, time.clip(0, horizon)).item()
            assert found[-1] == pytest.approx(float(expected), abs=1e-7 if solution.problem.joint else 1e-9)
        assert np.ptp(found) > 0


def test_python_control_follows_the_time():
    system = solved(REGULATOR).as_io_system()
    assert [system.output(time, [], [1.0]).item() for time in (0, 0.5, 7)] == pytest.approx(
        -np.tanh([1, 0.5, 0]), abs=2e-3
    )

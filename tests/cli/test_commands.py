"""Each command as a user runs it."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray

from hjbpi import __version__, load_solution
from hjbpi.config import load_config, parse_config
from tests.support.commands import PLANAR, SCALAR, contents, hjbpi, hjbpi_json, spawn, write_config

pytestmark = pytest.mark.usefixtures("workspace")


def test_help_loads_no_numerical_library():
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    output, modules = spawn("--help", prelude=report).communicate()
    assert "simulate" in output
    assert not {"numpy", "pydantic", "rich"} & set(modules.split())


def test_version():
    done = subprocess.run([sys.executable, "-m", "hjbpi", "--version"], capture_output=True, text=True)
    assert done.stdout == f"hjbpi {__version__}\n"


def test_solve_reports_in_json():
    report = hjbpi_json("solve", write_config(), "--no-plots", "--threads", 1, "--set", "grid.x.points=31")
    assert report["converged"] is True
    assert report["nodes"] == 31
    assert report["iterations"] >= 1 and report["residual"] <= 1e-6 and report["seconds"] > 0
    assert report["files"] == [str(Path("results/scalar/solution.h5"))]


def test_solve_names_its_files_and_takes_no_name_for_markup():
    result = hjbpi("solve", write_config(name="[bold] é.yaml"))
    assert "Solved [bold] é" in result.stdout and "residual" in result.stderr
    files = contents("results/[bold] é")
    assert {"solution.h5", "value.png"} <= set(files)
    assert all(name in result.stdout for name in files)


def test_quiet_prints_nothing():
    assert hjbpi("solve", write_config(), "--no-plots", "--quiet").output == ""


def test_eval_gives_the_riccati_solution():
    hjbpi("solve", write_config(), "--no-plots", "--out", "run")
    report = hjbpi_json("eval", "run", "--at", "-1", "--at", "pi/4", "--at", "nan")
    assert report["value"][:2] == pytest.approx([1, np.pi**2 / 16], rel=1e-4)
    assert np.array(report["control"][:2]) == pytest.approx(np.array([[1], [-np.pi / 4]]), rel=1e-4)
    assert report["value"][2] is None
    assert 0 <= report["error_estimate"][0] < 1e-4 and report["warnings"] == []


def test_eval_says_that_v_is_unknown_outside_the_box():
    hjbpi("solve", write_config(), "--no-plots", "--out", "run")
    report = hjbpi_json("eval", "run/solution.h5", "--at", "3")
    assert report["value"] == report["error_estimate"] == [None]
    assert report["control"] == [[pytest.approx(-2, rel=1e-2)]]
    assert "outside the grid" in report["warnings"][0]
    assert hjbpi("eval", "run", "--at", "3").stdout.splitlines()[1].split()[:2] == ["3", "unknown"]


def test_the_warnings_of_a_solve_reach_every_command_that_uses_it():
    warnings = hjbpi_json("solve", write_config(PLANAR), "--no-plots", "--out", "run")["warnings"]
    assert "too coarse" in warnings[0]
    for command in (
        ["eval", "--at", "0,0"],
        ["export", "--format", "c"],
        ["export", "--format", "vtk"],
        ["plot", "--format", "svg"],
        ["simulate", "--no-plots"],
        ["density", "--no-plots"],
        ["report"],
    ):
        result = hjbpi(*command, "run", "--json", "--quiet")
        assert set(warnings) <= set(json.loads(result.stdout)["warnings"])
        assert [result.stderr.count(warning) for warning in warnings] == [1] * len(warnings)
    picture = Path("run/value.svg").read_text(encoding="utf-8")
    assert "too coarse" in picture and "error of V" in picture


@pytest.mark.parametrize("command", [["solve", "scalar.yaml", "--no-plots"], ["eval", "run", "--at", "1"]])
def test_a_command_loads_no_large_library_that_it_does_not_need(command):
    hjbpi("solve", write_config(), "--no-plots", "--out", "run")
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    modules = set(spawn(*command, prelude=report).communicate()[1].split())
    assert "h5py" in modules and not {"matplotlib", "plotly", "distributed", "scipy.optimize"} & modules


def test_a_state_may_be_written_in_brackets():
    hjbpi("solve", write_config(PLANAR), "--no-plots", "--out", "run")
    spellings = ["-1,0.5", "(-1, 0.5)", "[-1, 1/2]", "(-1),max(0, 0.5)"]
    values = hjbpi_json("eval", "run", *(part for text in spellings for part in ("--at", text)))["value"]
    assert values == [load_solution("run").value([-1, 0.5])] * 4


def test_simulate_solves_only_when_the_problem_has_changed():
    config, stored = write_config(), Path("results/scalar/solution.h5")
    first = hjbpi_json("simulate", config, "--no-plots")
    assert first["controllers"]["hjb"]["mean_cost"] == pytest.approx([1, 0.25], rel=1e-4)
    written = stored.stat().st_mtime_ns

    shorter = hjbpi_json("simulate", config, "--no-plots", "--from", "-1.5", "--set", "simulation.horizon=1")
    assert stored.stat().st_mtime_ns == written
    assert shorter["controllers"]["hjb"]["cost_so_far"] == pytest.approx([2.25 * (1 - np.exp(-2))], rel=1e-4)
    with xarray.open_dataset(stored.with_name("trajectories.h5"), engine="h5netcdf") as root:
        assert parse_config(root.attrs["config"]).simulation.initial_states == ((-1.5,),)

    heavier = hjbpi_json("simulate", config, "--no-plots", "--set", "parameters.weight=4")
    assert heavier["controllers"]["hjb"]["mean_cost"] == pytest.approx([2, 0.5], rel=1e-4)


def test_simulate_takes_the_newest_solution_and_says_which():
    assert "no solution under results" in hjbpi("simulate", status=2).stderr
    for name, time in (("a", 1000), ("b", 3000), ("c", 2000)):
        hjbpi("solve", write_config(name=f"{name}.yaml"), "--no-plots")
        os.utime(f"results/{name}/solution.h5", (time, time))
    assert str(Path("results/b")) in hjbpi("simulate", "--no-plots").stderr
    assert list(Path("results").glob("*/trajectories.h5")) == [Path("results/b/trajectories.h5")]


def test_verify_writes_its_report():
    report = hjbpi_json("verify", write_config(), "--no-plots", "--samples", 8, "--from", "-1")
    (start,) = json.loads(Path("results/scalar/verification.json").read_text())["starts"]
    assert report["starts"] == [start]
    assert start["state"] == [-1] and start["trusted"] is True
    assert [start["value"], start["closed_loop_cost"]] == pytest.approx([1, 1], rel=1e-3)


def test_plot_draws_everything_again_from_the_files():
    config = write_config()
    hjbpi("simulate", config, "--no-plots", "--out", "run")
    assert "trusted" in hjbpi("verify", "run", "--no-plots", "--samples", 8).stdout
    os.remove(config)
    hjbpi("plot", "run", "--format", "svg")
    assert {"value.svg", "states.svg", "error_estimate.svg"} <= set(contents("run"))


def test_export_writes_where_it_is_told():
    hjbpi("solve", write_config(PLANAR), "--no-plots", "--out", "run")
    hjbpi("export", "run", "--format", "c", "--out", "source/law.c", "--prefix", "swing")
    assert b"void swing_control(const double *x, double *u)" in contents("source")["law.h"]
    hjbpi("export", "run", "--format", "vtk", "--out", "field.vti")
    hjbpi("export", "run", "--format", "c", "--out", "folder")
    assert set(contents("folder")) == {"controller.c", "controller.h"}
    assert b"ImageData" in Path("field.vti").read_bytes()


def test_check_prints_the_problem_as_understood_and_writes_nothing():
    config = write_config(PLANAR)
    output = hjbpi("check", config).stdout
    assert "iteration: f = -sin(θ) - iteration;  g = [1]" in output
    assert "-0.3 <= state <= 0.5" in output and "221 nodes" in output
    assert hjbpi_json("check", config)["shape"] == [13, 17]
    assert os.listdir() == [config]


def test_init_writes_each_example_and_never_overwrites():
    for name in hjbpi_json("init", "--list")["examples"]:
        hjbpi("init", name)
        assert load_config(f"{name}.yaml").simulation.initial_states
    Path("starter.yaml").write_text("mine")
    assert "exists" in hjbpi("init", status=2).stderr
    assert Path("starter.yaml").read_text() == "mine"
    assert "Did you mean 'lorenz'?" in hjbpi("init", "lorentz", status=2).stderr


def test_simulate_says_which_exit_each_path_took():
    exits = "exits: [{where: x <= -1, cost: 0}, {where: x >= 1, cost: 0}]"
    config = write_config(SCALAR.replace("weight*x^2", "weight") + exits)
    output = hjbpi("simulate", config, "--from", "0.5", "--from", "-0.75", "--no-plots").stdout
    # At the best speed, which is 1, the time is the distance.
    assert re.findall(r"exits\.(\d) at t = ([\d.]+)", output) == [("1", "0.5"), ("0", "0.25")]


def test_schema_is_json():
    assert "dynamics" in json.loads(hjbpi("schema").stdout)["properties"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["solve", "absent.yaml"], "absent.yaml"),
        (["solve", "scalar.yaml", "--set", "discount=[1,-1]"], "negative"),
        (["solve", "scalar.yaml", "--set", "cost=log(x) + u^2"], "cost"),
        (["solve", "scalar.yaml", "--set", "grid.x.points=1e12"], "memory"),
        (["solve", "scalar.yaml", "--out", "scalar.yaml"], "it is a file"),
        (["solve", "scalar.yaml", "--out", "scalar.yaml/run"], "Cannot write"),
        (["solve", "scalar.yaml", "--threads", "0"], "--threads"),
        (["simulate", "scalar.yaml", "--from", "1,2"], "length 2"),
        (["simulate", "scalar.yaml", "--from", "one"], "'one'"),
        (["simulate", "scalar.yaml", "--from", "nan"], "NaN"),
        (["simulate", "scalar.yaml", "--set", "simulation=null"], "--from"),
        (["simulate", "results/absent"], "results/absent"),
        (["verify", "scalar.yaml", "--accuracy", "-1"], "accuracy"),
        (["eval", "absent", "--at", "1"], "does not exist"),
        (["plot", "."], "does not exist"),
        (["export", "scalar.yaml", "--format", "c"], "is a config, and holds no solution"),
    ],
)
def test_wrong_input_is_explained_and_leaves_nothing_behind(arguments, cause):
    write_config(SCALAR)
    assert cause in hjbpi(*arguments, status=2).stderr
    assert os.listdir() == ["scalar.yaml"]


def test_an_error_is_one_json_object_too():
    assert "absent.yaml" in hjbpi_json("solve", "absent.yaml", status=2)["error"]

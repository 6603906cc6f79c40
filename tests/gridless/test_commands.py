"""A stored gridless solution in every command. Never write the sample again: later releases must open it."""

import ctypes
import pickle
import shutil
import signal
import subprocess

import h5py
import numpy as np
import pytest
import xarray

import hjbpi
from hjbpi.config import as_config
from hjbpi.export import export_c
from hjbpi.gridless.iteration import PolicyIteration
from hjbpi.plots import plot_runs
from hjbpi.report.many_states import field_gallery
from hjbpi.sweep.records import Job
from hjbpi.sweep.worker import run_job
from tests.gridless.problems import STORED, TWISTED
from tests.support.commands import hjbpi as command
from tests.support.commands import hjbpi_json, spawn, write_config

ON_A_GRID = [-1.192, -0.3655]  # V at the starts, from the grid solver on 60 × 51 × 21 nodes


@pytest.fixture
def folder(workspace):
    return shutil.copytree(STORED, workspace / "twisted")


@pytest.fixture(scope="module")
def solution():
    return hjbpi.load_solution(STORED)


def test_it_is_evaluated_without_jax(folder):
    check = "import atexit, sys; atexit.register(lambda: print('jax' in sys.modules, file=sys.stderr))"
    output, errors = spawn("eval", folder, "--at=2.5,0.3,0", "--at=3,0,2.5", prelude=check).communicate()
    inside, beyond = (float(line.split()[3]) for line in output.splitlines()[1:])
    assert inside == pytest.approx(ON_A_GRID[0], rel=0.01) and beyond < 0 and errors.endswith("False\n")


def test_simulate_plot_and_report(folder):
    runs = hjbpi_json("simulate", folder, "--set", "simulation.compare=[lqr, uncontrolled]", "--no-plots")
    own, idle = runs["controllers"]["hjb"], runs["controllers"]["uncontrolled"]
    assert own["mean_cost"] == pytest.approx(runs["value"], rel=5e-4)
    assert runs["value"] == pytest.approx(ON_A_GRID, rel=0.01)
    assert idle["mean_cost"] == [None, None] and own["left_grid_share"] == [0, 0]
    command("plot", folder)
    assert {path.stem for path in folder.glob("*.png")} == {
        "against_lqr",
        "convergence",
        "states",
        "controls",
        "costs",
    }
    command("report", folder)
    page = (folder / "report.html").read_text("utf-8")
    assert "None of this proves stability" in page and "Against LQR" in page and "The closed loop" in page


def test_many_states_are_drawn_as_fields(solution, monkeypatch):
    monkeypatch.setattr("hjbpi.plots.runs.MOST_PANELS", 2)
    runs = hjbpi.simulate(solution)
    image = plot_runs(solution, runs)["states"].axes[0].images[0].get_array()
    assert image[:, 0].tolist() == pytest.approx(solution.starts[0]) and len(field_gallery(runs).pages) == 2


def test_a_held_control_on_a_heavier_plant_costs_more(solution):
    plant = {"parameters": {"m": 1.5}, "disturbance": {"y": "0.1*sin(t)"}}
    assert (
        hjbpi.simulate(solution, sample_time=0.1, plant=plant)["hjb"].mean_cost
        < solution.value(solution.starts)
    ).all()


def test_the_c_law_and_the_simulators_are_the_python_one(solution, tmp_path):
    export_c(solution, tmp_path / "law.c")
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["gcc", *flags, "law.c", "-lm", "-o", "law.so"], cwd=tmp_path, check=True)
    library, points = ctypes.CDLL(str(tmp_path / "law.so")), np.random.default_rng(0).normal(3, 4, (200, 3))
    points[:100] = solution.problem.equilibrium + 0.05 * points[:100]
    points[-1, 1], controls = np.nan, np.empty((200, 2))
    for x, u in zip(points, controls, strict=True):
        library.hjbpi_control(x.ctypes, u.ctypes)
    assert controls == pytest.approx(solution.control(points), abs=1e-10, nan_ok=True) and np.isnan(u).all()
    assert solution.law.controls(points[:-1].T) == pytest.approx(controls[:-1], abs=1e-10)


def test_a_value_depends_on_no_other_point_and_survives_copies(solution, tmp_path):
    hjbpi.save_solution(pickle.loads(pickle.dumps(solution)), tmp_path)
    copy = hjbpi.load_solution(tmp_path)
    assert copy.value(solution.starts[1]) == pytest.approx(solution.value(solution.starts)[1], rel=1e-12)
    assert copy.trial == solution.trial
    with xarray.open_dataset(tmp_path / "solution.h5", group="fresh-starts", engine="h5netcdf") as trial:
        assert trial["starts"].dims == ("start", "state")


def test_a_damaged_law_is_refused(folder):
    with h5py.File(folder / "solution.h5", "r+") as file:
        file["time-steps/first"][0] = -1
    assert "is damaged" in command("eval", folder, "--at=0,0,0", status=2).output


@pytest.mark.parametrize(
    "words", [["verify"], ["density"], ["export", "--format", "vtk"], ["plot", "--slice", "w=0"]], ids=str
)
def test_what_needs_a_grid_is_refused(folder, words):
    assert "needs a grid" in command(words[0], folder, *words[1:], status=2).output


def test_an_interrupted_solve_resumes(workspace, monkeypatch):
    path = write_config(as_config(TWISTED).updated({"solver.max_iterations": 2}).to_yaml())
    assert hjbpi_json("check", path)["states"] == ["a", "w", "y"]
    changes, calls = PolicyIteration._changes, []

    def interrupting(*arguments):
        calls.append(None)
        if len(calls) == 1:
            signal.raise_signal(signal.SIGINT)
        return changes(*arguments)

    monkeypatch.setattr(PolicyIteration, "_changes", interrupting)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore Ctrl-C
    try:
        assert "--resume" in command("solve", path, status=130).output
    finally:
        signal.signal(signal.SIGINT, earlier)
    result = hjbpi_json("solve", path, "--resume", "--no-plots")
    assert result["iterations"] == len(calls) == 2 and result["trial"]["stabilised"] > 0.95
    assert not list(workspace.rglob("checkpoint*"))


def test_a_point_of_a_sweep_shares_the_solve(solution, tmp_path):
    text = solution.config.updated({"simulation.sample_time": 0.1}).to_yaml()
    job = Job(text, 1, None, False, solution=(STORED / "solution.h5").read_bytes())
    outcome = run_job(job, str(tmp_path)).outcome
    assert outcome.converged and outcome.nodes is None and outcome.failures == (0, 0)
    assert outcome.costs == pytest.approx(ON_A_GRID, rel=0.05)

"""hjbpi replaces or removes only what it wrote itself, or the very file that `--out` names."""

import os
import shutil
from pathlib import Path

import h5py
import pytest
from matplotlib.figure import Figure

from hjbpi import load_solution, save_solution
from hjbpi.plots import plot_solution
from hjbpi.storage import names
from hjbpi.storage.folder import claim
from hjbpi.storage.ownership import is_ours
from tests.support.commands import contents, hjbpi, hjbpi_json, write_config

pytestmark = pytest.mark.usefixtures("workspace")

SOLVE = ("solve", "scalar.yaml", "--out", "run")
HEAVIER = ("--set", "parameters.weight=4")


@pytest.fixture
def solved(workspace):
    write_config()
    hjbpi(*SOLVE, "--no-plots")


def write_as_a_user(*files):
    for name in files:
        path = Path("run", name)
        if path.suffix[1:] in names.IMAGE_FORMATS:
            Figure((1, 1)).savefig(path, dpi=200)
        elif path.suffix == ".h5":
            with h5py.File(path, "w") as file:
                file["value"] = [1, 2]
        else:
            path.write_text('{"config": "mine"}')
    return {name: Path("run", name).read_bytes() for name in files}


def test_the_users_files_outlive_every_command(solved):
    plots = "value.png", "value.hjbpi.png", "costs.pdf", "density.png", "states.svg"
    data = "trajectories.h5", "verification.h5", "density.h5", "checkpoint.h5", "unconverged.h5"
    mine = write_as_a_user(*plots, *data, "point.json", "verification.json", "report.html", "summary.csv")
    report = hjbpi_json(*SOLVE, *HEAVIER)
    assert str(Path("run/value.hjbpi.hjbpi.png")) in report["files"] and "value.png" in report["warnings"][0]
    hjbpi("simulate", "run", "--no-plots")
    hjbpi("verify", "run", "--no-plots", "--samples", 4)
    hjbpi("density", "run", "--no-plots")
    assert str(Path("run/states.hjbpi.svg")) in hjbpi_json("plot", "run", "--format", "svg")["files"]
    assert hjbpi_json("report", "run")["files"] == [str(Path("run/report.hjbpi.html"))]
    assert contents("run").items() >= mine.items()
    hjbpi(*SOLVE, "--no-plots")
    left = contents("run")
    assert left.pop("solution.h5") and left == mine


def test_a_new_result_removes_what_it_makes_stale(solved):
    hjbpi("simulate", "run")
    hjbpi("plot", "run", "--format", "pdf")
    hjbpi("simulate", "run", "--no-plots")
    assert {Path(name).stem for name in contents("run")} == {
        "solution",
        "trajectories",
        *names.SOLUTION_PLOTS,
    }
    Path("run/.hjbpi-partial-0.h5").touch()
    hjbpi(*SOLVE, "--no-plots")
    assert set(os.listdir("run")) == {"solution.h5", names.LOCK}


def test_a_foreign_solution_file_costs_neither_itself_nor_a_solve(solved):
    solution = load_solution("run")
    mine = write_as_a_user("solution.h5")
    for command in ("solve", "simulate"):
        message = hjbpi(command, *SOLVE[1:], status=2).stderr
        assert "left as it is" in message and "Solving" not in message
    with pytest.warns(UserWarning, match="left as it is"):
        path = save_solution(solution, "run")
    assert load_solution(path).converged and contents("run").items() >= mine.items()


def test_a_link_is_the_users_and_is_not_followed(solved):
    hjbpi("simulate", "run", "--no-plots")
    Path("run/trajectories.h5").rename("kept.h5")
    Path("run/trajectories.h5").symlink_to("../kept.h5")
    kept = Path("kept.h5").read_bytes()
    hjbpi("simulate", "run", "--no-plots", "--from", 0.1)
    assert Path("run/trajectories.h5").is_symlink() and Path("kept.h5").read_bytes() == kept


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (["export", "--format", "c"], "controller.c"),
        (["export", "--format", "vtk"], "solution.vti"),
        (["report"], "report.html"),
    ],
)
def test_only_the_very_file_that_out_names_is_overwritten(solved, command, name):
    mine = write_as_a_user(name)
    hjbpi(*command, "run", "--out", "run", status=0 if command == ["report"] else 2)
    assert contents("run").items() >= mine.items()
    hjbpi(*command, "run", "--out", f"run/{name}")
    assert contents("run")[name] != mine[name]
    assert str(Path("run", name)) in hjbpi_json(*command, "run", "--out", "run")["files"]


def test_a_hand_written_header_stops_the_export(solved):
    write_as_a_user("law.h")
    before = contents("run")
    assert "law.h" in hjbpi("export", "run", "--format", "c", "--out", "run/law.c", status=2).stderr
    assert contents("run") == before


def test_a_figure_that_the_user_saved_is_theirs(solved):
    figure = plot_solution(load_solution("run"))["value"]
    for suffix in names.IMAGE_FORMATS:
        figure.savefig(f"value.{suffix}")
        assert not is_ours(Path(f"value.{suffix}"))


@pytest.mark.parametrize("command", ["simulate", "verify", "density"])
def test_changing_the_problem_of_a_result_needs_out(solved, command):
    before = contents("run")
    assert "--out" in hjbpi(command, "run", *HEAVIER, status=2).stderr
    hjbpi(command, "run", *HEAVIER, "--no-plots", "--out", "other")
    assert load_solution("other").value([1]) == pytest.approx(2, rel=1e-4)
    assert contents("run") == before


def test_a_folder_of_the_last_release_is_used_and_renewed():
    shutil.copytree(Path(__file__).parents[1] / "format_2/long_run", "run")
    shutil.copy(Path(__file__).with_name("plot_of_release_0.1.png"), "run/value.png")
    hjbpi("report", "run")
    assert not hjbpi_json("solve", write_config(), "--out", "run", "--no-plots")["warnings"]
    assert set(contents("run")) == {"solution.h5"}


@pytest.mark.skipif(os.name != "posix", reason="modes are those of POSIX")
def test_modes_survive_a_rewrite(solved):
    def write_all():
        hjbpi(*SOLVE)
        hjbpi("export", "run", "--format", "c", "--out", "run")

    write_all()
    modes = {name: (0o600, 0o664, 0o400)[k % 3] for k, name in enumerate(sorted(contents("run")))}
    for name, mode in modes.items():
        Path("run", name).chmod(mode)
    write_all()
    assert {name: Path("run", name).stat().st_mode & 0o777 for name in modes} == modes


@pytest.mark.skipif(os.name != "posix", reason="modes are those of POSIX")
def test_the_lock_serves_all_who_may_write_to_the_folder(monkeypatch):
    Path("run").mkdir()
    Path("run").chmod(0o770)
    umask = os.umask(0o077)
    try:
        with claim(Path("run")):
            assert Path("run", names.LOCK).stat().st_mode & 0o777 == 0o664
    finally:
        os.umask(umask)
    Path("run", names.LOCK).chmod(0o444)  # as another user's is
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)  # for root too
    with claim(Path("run")):
        assert "Another hjbpi run" in hjbpi("solve", write_config(), "--out", "run", status=2).stderr

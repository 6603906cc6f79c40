"""No failure costs a good result, and no folder mixes results."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest

from hjbpi import load_solution
from hjbpi.runtime.interrupts import stop_requests, uninterrupted
from hjbpi.storage.atomic import replacing
from hjbpi.storage.folder import claim
from tests.support.commands import PLANAR, UNREACHABLE, contents, hjbpi, hjbpi_json, spawn, write_config

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.usefixtures("workspace")

SOLVE = ("solve", "planar.yaml", "--no-plots", "--out", "run")
HARDER = ("--set", "discount=0.05", "--set", "solver.tolerance=1e-8")

# Holds the solve after its second iteration until standard input closes, so that no test depends on timing.
PAUSE = """
import sys
from hjbpi.cli import solving
solving._SECONDS_BETWEEN_CHECKPOINTS = {interval}
solving._CHECKPOINT_TIME_SHARE = float("inf")
update = solving._Checkpoints.update
def update_and_pause(self, progress, stopping):
    update(self, progress, stopping=stopping)
    if progress.number == 2 and progress.value is not None:
        print("paused", flush=True)
        sys.stdin.read()
solving._Checkpoints.update = update_and_pause
"""


@pytest.fixture
def good(workspace):
    """The files of a converged run."""
    hjbpi("simulate", write_config(PLANAR, "planar.yaml"), "--no-plots", "--out", "run")
    return contents("run")


@pytest.mark.parametrize(
    ("sent", "interval", "status"), [(signal.SIGINT, 1000, 130), (signal.SIGKILL, 0, -signal.SIGKILL)]
)
def test_a_stopped_solve_resumes_to_the_same_answer(good, sent, interval, status):
    process = spawn(*SOLVE, *HARDER, prelude=PAUSE.format(interval=interval), stdin=-1)
    assert process.stdout.readline() == "paused\n"
    assert "Another hjbpi run" in hjbpi(*SOLVE, status=2).stderr
    process.send_signal(sent)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == status
    left = contents("run")
    assert left.pop("checkpoint.h5") and left == good

    assert "different problem" in hjbpi(*SOLVE, "--resume", status=2).stderr
    assert "Resuming" in hjbpi(*SOLVE, *HARDER, "--set", "solver.max_iterations=900", "--resume").stderr
    assert set(contents("run")) == {"solution.h5"}
    hjbpi(*SOLVE, *HARDER, "--out", "fresh")
    resumed, fresh = load_solution("run"), load_solution("fresh")
    assert resumed.history[:2] == fresh.history[:2]
    np.testing.assert_allclose(resumed.node_values, fresh.node_values, rtol=1e-6, atol=1e-8)


def test_resume_without_a_checkpoint_starts_afresh(good):
    assert "no checkpoint" in hjbpi(*SOLVE, "--resume").stderr


@pytest.mark.parametrize("room", [100, 3000, 12_000])
def test_a_full_disk_keeps_the_previous_result(good, room):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        message = hjbpi(*SOLVE, *HARDER, status=1).stderr
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "solution.h5" in message and "disk space" in message
    assert contents("run") == good
    assert not list(Path("run").glob(".hjbpi-partial*"))


def test_an_unconverged_run_stands_beside_a_good_result(good):
    assert "unconverged.h5" in hjbpi(*SOLVE, *UNREACHABLE, status=3).stderr
    left = contents("run")
    assert left.pop("unconverged.h5") and left == good
    assert not load_solution("run/unconverged.h5").converged
    assert "must not mix" in hjbpi("simulate", "run/unconverged.h5", status=2).stderr
    hjbpi(*SOLVE)
    assert set(contents("run")) == {"solution.h5"}


def test_an_unconverged_solution_is_marked_and_not_used_silently():
    config = write_config(PLANAR, "planar.yaml")
    assert hjbpi_json(*SOLVE, *UNREACHABLE, status=3)["converged"] is False
    assert not load_solution("run").converged
    hjbpi("simulate", config, "--out", "run", *UNREACHABLE, status=3)
    assert set(contents("run")) == {"solution.h5"}
    for command in (["simulate", "--no-plots"], ["eval", "--at", "0,0"], ["export", "--format", "c"]):
        assert hjbpi(*command, "run", "--quiet").stderr.count("did not converge") == 1


def test_a_new_solution_removes_stale_files_and_no_others(good):
    stale = ["value.pdf", "states.png", "verification.json", "error_estimate.svg", ".hjbpi-partial-0.h5"]
    for name in [*stale, "notes.txt", "mine.png"]:
        Path("run", name).touch()
    hjbpi(*SOLVE, *HARDER)
    assert set(os.listdir("run")) - {".hjbpi-lock"} == {"solution.h5", "notes.txt", "mine.png"}


def test_new_trajectories_remove_only_their_own_plots(good):
    for name in ("value.png", "states.png"):
        Path("run", name).touch()
    hjbpi("simulate", "run", "--no-plots")
    assert set(contents("run")) == {"solution.h5", "trajectories.h5", "value.png"}


def test_a_link_in_the_folder_does_not_lead_a_write_elsewhere(good):
    Path("mine.txt").write_text("mine")
    Path("run/solution.h5").unlink()
    Path("run/solution.h5").symlink_to("../mine.txt")
    hjbpi(*SOLVE)
    assert Path("mine.txt").read_text() == "mine"


def test_a_claim_ends_with_its_block(good):
    with claim(Path("run")):
        hjbpi("plot", "run", status=2)
        hjbpi("eval", "run", "--at", "0,0")
    hjbpi(*SOLVE)


def test_a_failed_write_changes_nothing():
    path, older = Path("result"), Path("derived")
    path.write_text("good")
    older.touch()
    with pytest.raises(ZeroDivisionError), replacing(path, obsolete=[older]) as temporary:
        temporary.write_text("half")
        raise ZeroDivisionError
    assert path.read_text() == "good"
    assert sorted(os.listdir()) == ["derived", "result"]


def test_a_second_interrupt_stops_at_once_but_not_within_a_write():
    steps = []
    with pytest.raises(KeyboardInterrupt), stop_requests(lambda: steps.append("notified")):
        signal.raise_signal(signal.SIGINT)
        with uninterrupted():
            signal.raise_signal(signal.SIGINT)
            steps.append("written")
        steps.append("went on")
    assert steps == ["notified", "written"]

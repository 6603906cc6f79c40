"""No failure costs a good result, and no folder mixes results."""

import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

from hjbpi import load_solution
from hjbpi.cli import solving
from hjbpi.cli.terminal import Terminal
from hjbpi.runtime.interrupts import interruptible, stop_requests, uninterrupted
from hjbpi.storage.atomic import replacing
from hjbpi.storage.folder import claim
from tests.support.commands import (
    PLANAR,
    UNREACHABLE,
    contents,
    hjbpi,
    hjbpi_json,
    rewrite_text,
    spawn,
    write_config,
)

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
    assert "starts afresh" in hjbpi(*SOLVE, *HARDER, "--resume").stderr


def test_ctrl_c_keeps_the_checkpoint_when_it_also_ends_the_reader_of_the_output(good):
    process = spawn(*SOLVE, *HARDER, "--json", prelude=PAUSE.format(interval=1000), stdin=-1)
    assert process.stdout.readline() == "paused\n"
    process.stdout.close(), process.stderr.close()
    process.send_signal(signal.SIGINT)
    process.stdin.close()
    assert process.wait(60) == 130
    assert "checkpoint.h5" in contents("run")


def interrupt_when(monkeypatch, is_due):
    """Presses Ctrl-C once, at the first line of progress for which `is_due` holds."""
    pressed = []

    def show(detail):
        if not pressed and is_due(detail):
            pressed.append(detail)
            signal.raise_signal(signal.SIGTERM)  # since a background job ignores SIGINT

    monkeypatch.setattr(Terminal, "_logger", lambda *_: show)


def interrupt_solve(monkeypatch, *options):
    interrupt_when(monkeypatch, lambda detail: "iteration 2" in detail)
    return hjbpi(*SOLVE, *options, status=130)


def test_another_problems_checkpoint_is_neither_overwritten_nor_removed(good, monkeypatch):
    interrupt_solve(monkeypatch, *HARDER)
    first, other = contents("run")["checkpoint.h5"], ("--set", "discount=0.2")
    interrupt_solve(monkeypatch, *other)
    (second,) = Path("run").glob("checkpoint-*.h5")
    assert f"Resuming from {second}" in hjbpi(*SOLVE, *other, "--resume").stderr
    assert contents("run")["checkpoint.h5"] == first and not second.exists()
    assert "Resuming" in hjbpi(*SOLVE, *HARDER, "--resume").stderr
    assert set(contents("run")) == {"solution.h5"}


def test_a_checkpoint_of_another_release_is_refused(good, monkeypatch):
    interrupt_solve(monkeypatch, *HARDER)
    rewrite_text("run/checkpoint.h5", hjbpi_version="0.1.0")
    assert "another release" in hjbpi(*SOLVE, *HARDER, "--resume", status=2).stderr


def test_resuming_an_interrupted_estimate_does_not_solve_again(good, monkeypatch):
    expected = load_solution("run")
    interrupt_when(monkeypatch, lambda detail: "error estimate" in detail)
    report = hjbpi_json(*SOLVE, status=130)
    assert report["starts"][0]["error_estimate"] is None and "--resume" in report["error"]
    monkeypatch.delattr(solving, "solve_config")
    hjbpi(*SOLVE, "--resume")
    resumed = load_solution("run")
    assert resumed.converged and resumed.warnings == expected.warnings
    np.testing.assert_allclose(resumed.estimate.errors, expected.estimate.errors, rtol=1e-6)


@pytest.mark.parametrize("has_estimate", [False, True])
def test_an_interrupted_search_reports_and_stores_its_best_answer(monkeypatch, has_estimate):
    """V′ = 2x√(1 + x²), so V = 2((1 + x²)^1.5 - 1)/3."""
    solve = "solve", write_config(), "--set", "cost=x^2 + x^4 + u^2", "--accuracy", 1e-6, "--no-plots"
    exact = 2 * (2**1.5 - 1) / 3
    interrupt_when(monkeypatch, lambda line: line[:3] != "41 " if has_estimate else "estimate" in line)
    report = hjbpi_json(*solve, status=130)
    start = report["starts"][0]
    assert "interrupted" in report["warnings"][0]
    assert not report["converged"] and start["value"] == pytest.approx(exact, rel=0.01)
    assert (start["error_estimate"] is not None) == has_estimate
    assert load_solution("results/scalar").value([1]) == start["value"]
    assert "interrupted" in hjbpi("eval", "results/scalar", "--at", 1).stderr
    assert "Resuming" in hjbpi(*solve, "--resume").stderr
    assert load_solution("results/scalar").value([1]) == pytest.approx(exact, rel=1e-6)


def test_an_ignored_interrupt_stays_ignored():
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        with interruptible(), stop_requests(pytest.fail) as is_requested, uninterrupted():
            assert signal.getsignal(signal.SIGINT) == signal.SIG_IGN and not is_requested()
    finally:
        signal.signal(signal.SIGINT, before)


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


def test_a_claim_ends_with_its_block(good):
    with claim(Path("run")):
        hjbpi("plot", "run", status=2)
        hjbpi("eval", "run", "--at", "0,0")
    hjbpi(*SOLVE)


def test_a_failed_write_changes_nothing():
    path, older = Path("result"), Path("old.h5")
    path.write_text("good")
    shutil.copy(Path(__file__).parents[1] / "format_1/solution.h5", older)
    with pytest.raises(ZeroDivisionError), replacing(path, obsolete=[older]) as temporary:
        temporary.write_text("half")
        raise ZeroDivisionError
    assert path.read_text() == "good"
    assert sorted(os.listdir()) == ["old.h5", "result"]


@pytest.mark.parametrize(("sent", "last"), [(signal.SIGINT, "written"), (signal.SIGTERM, "went on")])
def test_only_a_second_ctrl_c_stops_at_once_and_not_within_a_write(sent, last):
    steps, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt), stop_requests(lambda: steps.append("notified")):
        signal.raise_signal(sent)
        with uninterrupted():
            signal.raise_signal(sent)
            steps.append("written")
        steps.append("went on")
    signal.signal(signal.SIGINT, before)
    assert steps[:2] == ["notified", "written"] and steps[-1] == last

"""Windows, file systems without locks and narrow locales, as far as they can be imitated."""

import errno
import os
from pathlib import Path

import pytest

from hjbpi import load_solution
from hjbpi.storage import atomic
from tests.support.commands import SCALAR, contents, hjbpi, spawn, write_config
from tests.support.windows import hold_open

pytestmark = pytest.mark.usefixtures("workspace")

SOLVE = ("solve", "scalar.yaml", "--no-plots", "--out", "run", "--set", "parameters.weight=4")


@pytest.fixture
def earlier(workspace):
    hjbpi("simulate", write_config(), "--no-plots", "--out", "run")
    hjbpi("report", "run")
    Path("run/solution-2.h5").write_text("the user's own")
    return contents("run")


@pytest.mark.parametrize("name", ["solution.h5", "trajectories.h5", "report.html"])
def test_both_results_are_kept_while_a_file_is_open(earlier, monkeypatch, name):
    hold_open(monkeypatch, name)
    message = hjbpi(*SOLVE, status=1).stderr
    assert f"{name}: It is open in another program" in message
    assert f"kept as {Path('run/solution-3.h5')}" in message
    left = contents("run")
    assert left.pop("solution-3.h5") and left == earlier
    assert load_solution("run/solution-3.h5").value([1]) == pytest.approx(2, rel=1e-4)
    assert not list(Path("run").glob(".hjbpi-partial*"))


def test_a_file_that_is_soon_closed_is_replaced(earlier, monkeypatch):
    held = hold_open(monkeypatch, "solution.h5")
    monkeypatch.setattr(atomic.time, "sleep", lambda seconds: seconds and held.clear())
    hjbpi(*SOLVE)
    assert set(contents("run")) == {"solution.h5", "solution-2.h5"}
    assert load_solution("run").value([1]) == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_costs_only_a_warning(earlier, monkeypatch, number):
    def refuse(*arguments):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    of_another_run = Path("run/.hjbpi-partial-0.h5")
    of_another_run.touch()
    assert "has no locks" in hjbpi(*SOLVE).stderr
    assert load_solution("run").value([1]) == pytest.approx(2, rel=1e-4)
    assert of_another_run.exists()


def test_a_greek_name_has_the_same_folder_under_an_ascii_locale():
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    process = spawn("solve", write_config(f"name: λ1{SCALAR}"), "--no-plots", env=ascii_only)
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert load_solution("results/λ1").config.name == "λ1"

"""The processes that draw and compile beside a command."""

import subprocess
import sys
from pathlib import Path

import pytest

import hjbpi
from hjbpi.cli.rehearsal import rehearse
from hjbpi.runtime.jit import Kernel
from hjbpi.runtime.signatures import kind_of
from hjbpi.runtime.threads import available_cores

CONFIGS = Path(__file__).parents[2] / "configs"
SOLVE = """
import sys, warnings
from hjbpi.cli import drawing_process, main
fault = {"broken": lambda: 1 / 0, "warning": lambda: warnings.warn("raw")}.get(sys.argv.pop())
if fault:
    in_child = drawing_process._in_child
    drawing_process._in_child = lambda jobs: in_child([fault])
try:
    main()
finally:
    print("drew here:", "matplotlib" in sys.modules)
"""


@pytest.mark.parametrize(("module", "library"), [("portrait", "hjbpi.solver"), ("sampling", "matplotlib")])
def test_neither_process_waits_for_the_others_library(module, library):
    code = f"import sys, hjbpi.cli.painter, hjbpi.plots.{module}; print({library!r} in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], encoding="utf-8").strip() == "False"


@pytest.mark.skipif(sys.platform != "linux", reason="only there is a second process forked")
@pytest.mark.parametrize(
    ("name", "options", "fault"), [("linear1d", ["--threads=2"], "broken"), ("lorenz", [], "warning")]
)
def test_the_plots_are_the_same_whichever_process_draws_them(tmp_path, name, options, fault):
    if not options and available_cores() == 1:
        pytest.skip("one core gets no second process")
    plots = []
    for state in ("sound", fault):
        arguments = ["solve", CONFIGS / f"{name}.yaml", *options, "--out", tmp_path / state, state]
        run = subprocess.run([sys.executable, "-c", SOLVE, *arguments], capture_output=True, encoding="utf-8")
        assert run.returncode == 0, run.stderr
        assert f"drew here: {state == fault}" in run.stdout
        assert "raw" not in run.stderr
        assert "Traceback" not in run.stderr
        plots.append({path.name: path.read_bytes() for path in (tmp_path / state).glob("*.png")})
    assert len(plots[0]) == 4
    assert plots[0] == plots[1]


@pytest.mark.parametrize("name", ["linear1d", "linear1d_noise", "ramsey", "american_put"])
def test_a_rehearsal_calls_the_kernels_that_a_solution_will_need(name, monkeypatch):
    config = hjbpi.load_config(CONFIGS / f"{name}.yaml")
    called, call = set(), Kernel.call_each

    def noting(kernel, calls, board):
        called.add((kernel, tuple(map(kind_of, calls[0]))))
        return call(kernel, calls, board)

    monkeypatch.setattr(Kernel, "call_each", noting)
    rehearse(config)
    rehearsed = set(called)
    called.clear()
    solution = hjbpi.solve(config)
    solved = set(called)
    solution.value(solution.starts), solution.control(solution.starts)
    hjbpi.simulate(solution, paths=2, compare=[])
    assert len(rehearsed) >= 3
    assert called - solved <= rehearsed <= called

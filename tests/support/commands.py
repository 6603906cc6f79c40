"""Small problems, and ways to run the command on them."""

import json
import subprocess
import sys
from pathlib import Path

import h5py
from typer.testing import CliRunner

from hjbpi.cli.app import app
from hjbpi.storage import names
from hjbpi.storage.writing import write_texts

# V = x², u = -x: the Riccati equation is 1 - P² = 0.
SCALAR = """
parameters: {weight: 1}
controls: [u]
dynamics: {x: u}
cost: weight*x^2 + u^2
grid:
  x: {range: [-2, 2], points: 41}
discount: 0
simulation:
  initial_states: [[1], [-0.5]]
  horizon: 10
"""

# Unequal axes, a Greek name, and names that the files use in their own groups.
PLANAR = """
controls: [state]
dynamics: {θ: iteration, iteration: -sin(θ) - iteration + state}
cost: θ^2 + iteration^2 + state^2
constraints:
  box: {state: [-0.3, 0.5]}
grid:
  iteration: {range: [-3, 3], points: 17}
  θ: {range: [-1, 2], points: 13}
discount: 0.1
simulation:
  initial_states: [[1, -0.5], [0.5, 0], [-0.5, 1]]
  horizon: 4
  compare: [uncontrolled]
"""

UNREACHABLE = ("--set", "solver.max_iterations=1", "--set", "solver.tolerance=1e-30")


def write_config(text=SCALAR, name="scalar.yaml"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def hjbpi(*arguments, status=0):
    """Runs in this process. Any exception that would be a traceback fails the test."""
    result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def hjbpi_json(*arguments, status=0):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(hjbpi(*arguments, "--json", status=status).stdout, parse_constant=refuse)


def spawn(*arguments, prelude="", **options):
    """Runs in a process of its own, after the Python code in `prelude`."""
    # A shell starts background jobs, such as these tests, with Ctrl-C ignored.
    prelude = f"import signal\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n{prelude}"
    command = [sys.executable, "-c", f"{prelude}\nfrom hjbpi.cli import main\nmain()", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def rewrite_text(path, **texts):
    """In one of hjbpi's HDF5 files."""
    with h5py.File(path, "r+") as file:
        for name in texts:
            del file[names.TEXTS][name]
        write_texts(file, **texts)


def contents(folder):
    """The bytes of each visible file."""
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.name[0] != "."}

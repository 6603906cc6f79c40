"""Whole commands on Lorenz, from the shell's point of view, in units of importing the libraries."""

import compileall
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.races import Rows

HJBPI = str(Path(sys.executable).with_name("hjbpi"))
ROOT = Path(__file__).parents[1]
CONFIG = str(ROOT / "configs" / "lorenz.yaml")
UNIT = [sys.executable, "-c", "import numpy, scipy.linalg, numba, h5py, pydantic, typer, yaml"]

_ROUNDS, _COLD_ROUNDS = 7, 3
_SOLVE = [HJBPI, "solve", CONFIG]
_WARM = {
    "`hjbpi solve` on Lorenz 61³, with plots": _SOLVE,
    "The same with `--no-plots`": [*_SOLVE, "--no-plots"],
    "`hjbpi eval` at one state": [HJBPI, "eval", "results/lorenz", "--at=-1,-1,-1"],
}


def whole_commands() -> Rows:
    """Each figure is a median over rounds, in which the commands and the unit take turns."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "kernels"))}
        compileall.compile_dir(ROOT / "hjbpi", quiet=1)  # as pip does, and has done for the unit

        def seconds(command: list[str]) -> float:
            began = time.perf_counter()
            subprocess.run(command, check=True, capture_output=True, cwd=folder, env=environment)
            return time.perf_counter() - began

        units, colds = [seconds(UNIT) for _ in range(3)], []
        for _ in range(_COLD_ROUNDS):
            shutil.rmtree(environment["NUMBA_CACHE_DIR"], ignore_errors=True)
            colds.append(seconds(_SOLVE) + seconds([HJBPI, "simulate"]))
            units += [seconds(UNIT) for _ in range(3)]
        rounds = [[seconds(command) for command in (UNIT, *_WARM.values())] for _ in range(_ROUNDS)]

    unit, *warm = map(statistics.median, zip(*rounds, strict=True))
    for what, taken in zip(_WARM, warm, strict=True):
        yield what, _in_units(taken, unit)
    cold, unit = map(statistics.median, (colds, units))
    yield "`solve` and then `simulate`, with an empty kernel cache", _in_units(cold, unit)


def _in_units(seconds: float, unit: float) -> str:
    return f"{seconds / unit:.1f} units ({seconds:.2f} s, {unit:.2f} s)"

"""Gathers what a result folder holds about one solution, and leaves out what belongs to another."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.config import Config
from hjbpi.errors import InputError
from hjbpi.simulation.records import Runs
from hjbpi.simulation.tails import with_tails_judged
from hjbpi.solution import GridSolution
from hjbpi.stationary.records import Density
from hjbpi.storage import names
from hjbpi.storage.density_file import read_density
from hjbpi.storage.ownership import own_path
from hjbpi.storage.reading import opening, read_config
from hjbpi.storage.solution_file import Outline, read_outline
from hjbpi.storage.trajectory_file import read_runs
from hjbpi.storage.verification_file import read_verification
from hjbpi.verification.records import Verification

_Record = TypeVar("_Record")


@dataclass
class Results:
    outline: Outline
    runs: Runs | None = None
    verification: Verification | None = None
    density: Density | None = None
    configs: dict[str, Config] = field(default_factory=dict)  # with which each of those files was made
    omissions: list[str] = field(default_factory=list)  # sentences on files that are not shown

    @property
    def solution(self) -> GridSolution:
        return self.outline.solution

    @property
    def clock(self) -> str:
        """The name of the time. No state or control can be called "time"."""
        config = self.solution.config
        return "time" if "t" in (*config.states, *config.controls, *config.opposing_controls) else "t"

    @property
    def starts(self) -> Floats:
        """Those of the solve, and any others that were simulated or verified."""
        configs = (self.solution.config, *self.configs.values())
        starts = dict.fromkeys(start for config in configs for start in config.simulation.initial_states)
        return np.array(list(starts), dtype=float).reshape(-1, len(self.solution.states))


def gather(stored: Path) -> Results:
    results = Results(read_outline(stored))
    if stored.name != names.SOLUTION:
        return results  # the files beside it are not its own
    runs = _read(results, names.TRAJECTORIES, read_runs)
    results.runs = runs and with_tails_judged(results.solution, runs)
    results.verification = _read(results, names.VERIFICATION_DATA, read_verification)
    results.density = _read(results, names.DENSITY, read_density)
    if stored.with_name(names.UNCONVERGED).exists():
        results.omissions.append(
            f"A later solve did not converge, and is in {names.UNCONVERGED}. This is the earlier one."
        )
    return results


def _read(results: Results, name: str, reader: Callable[[GridSolution, Path], _Record]) -> _Record | None:
    path = own_path(results.outline.path.with_name(name))
    if not path.exists():
        return None
    try:
        record = reader(results.solution, path)
        with opening(path, "") as file:
            results.configs[name] = read_config(file)
    except InputError as error:
        reason = str(error).replace(str(path), "It")  # a page that is mailed should not name private folders
        results.omissions.append(f"{name} is left out. {reason}")
        return None
    return record

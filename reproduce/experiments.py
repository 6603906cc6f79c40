"""The paper's tests. Each is solved and simulated once, when it is first needed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

import hjbpi
from hjbpi.arrays import Floats
from hjbpi.solution import GridSolution
from hjbpi.solver.records import Progress, Scheme

ROOT = Path(__file__).resolve().parent.parent

PATHS = 200  # from each start, where there is noise
MOST_ITERATIONS = 20_000  # a short fixed step needs far more than the default allows

# For studies of Test 1's iterates: hjbpi's own start is too near the solution to show much.
FIRST_POLICY: dict[str, Any] = {"solver.initial_control": {"u": "-2*x"}}


class Experiment:
    def __init__(self, title: str, config: hjbpi.Config) -> None:
        self.title, self.config = title, config
        self._runs: dict[str, hjbpi.Trajectories] = {}

    def varied(self, changes: Mapping[str, Any]) -> "Experiment":
        return Experiment(self.title, self.config.updated(changes))

    @cached_property
    def unconstrained(self) -> "Experiment":
        return self.varied({"constraints": None})

    @cached_property
    def solution(self) -> GridSolution:
        return hjbpi.solve(self.config)

    def iterates(self) -> list[Floats]:
        """Solves again, and keeps V after each iteration."""
        kept = []

        def keep(progress: Progress) -> None:
            if progress.value is not None:
                kept.append(progress.value.copy())

        hjbpi.solve(self.config, progress=keep)
        return kept

    def run(self, controller: str = "hjb") -> hjbpi.Trajectories:
        """All controllers meet the same noise, which depends on the seed alone."""
        if controller == "unconstrained":
            return self.unconstrained.run()
        if controller not in self._runs:
            self._runs |= hjbpi.simulate(self.solution, compare=[] if controller == "hjb" else [controller])
        return self._runs[controller]


class Setting(NamedTuple):
    title: str
    example: str  # in configs/
    dt: float | Literal["auto"]  # the paper's pseudo-time step, where it gives one
    changes: Mapping[str, Any] = {}

    def experiment(self, scheme: Scheme) -> Experiment:
        """`upwind` runs as in the paper, and `high_order` with the default solver settings."""
        config = hjbpi.load_config(ROOT / "configs" / f"{self.example}.yaml")
        config = config.updated({"simulation.paths": PATHS, **self.changes})
        if scheme == "upwind":
            config = config.updated(
                {"solver": {"scheme": scheme, "dt": self.dt, "max_iterations": MOST_ITERATIONS}}
            )
        return Experiment(self.title, config)


_LORENZ_GRID = {f"grid.{state}.points": 41 for state in "xyz"}

SETTINGS = {
    "linear": Setting("Test 1", "linear1d", 2),
    "linear_noise": Setting("Test 1 with noise", "linear1d_noise", 2),
    "linear_undiscounted": Setting("Test 1 at λ = 0", "linear1d", 2, {"discount": [0.05, 0]}),
    # The paper's dt = 0.001 takes thousands of iterations to reach the same V.
    "cubic": Setting("Test 2", "cubic1d", 0.1),
    "linear3d": Setting("Test 3", "linear3d", 10),
    "linear3d_noise": Setting("Test 3 with noise", "linear3d_noise", 10),
    "lorenz": Setting("Test 4", "lorenz", 0.1, _LORENZ_GRID),
    "lorenz_noise": Setting("Test 4 with noise", "lorenz_noise", "auto", _LORENZ_GRID),
}


@dataclass(frozen=True)
class Study:
    """Every experiment, under one scheme."""

    linear: Experiment
    linear_noise: Experiment
    linear_undiscounted: Experiment
    cubic: Experiment
    linear3d: Experiment
    linear3d_noise: Experiment
    lorenz: Experiment
    lorenz_noise: Experiment

    @classmethod
    def of(cls, scheme: Scheme) -> "Study":
        return cls(**{name: setting.experiment(scheme) for name, setting in SETTINGS.items()})

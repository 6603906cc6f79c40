"""What to simulate, and how accurately."""

from dataclasses import dataclass, field

import numpy as np

from hjbpi.arrays import Floats

NOISY_INTERVALS = 500  # noisy paths take this many steps, doubled once for each level of refinement
FINEST_LEVEL = 10


@dataclass(frozen=True)
class Effort:
    """How accurately to integrate."""

    # Without noise: see `runge_kutta.Limits`.
    tolerance: float = 1e-8
    pace: float = 1e5
    loosest: float = 1e-4

    # With noise: the bias must be below the standard error of this many paths, or this share of the cost.
    least_paths: int = 1000
    negligible_bias: float = 1e-4
    finest_level: int = FINEST_LEVEL


@dataclass(frozen=True, eq=False)
class Plan:
    """What to simulate, and how much of it to keep."""

    starts: Floats  # (start, state)
    horizon: float
    paths: int  # for each start
    seed: int
    kept_paths: int  # for each start
    intervals: int  # between the recorded times
    effort: Effort = field(default_factory=Effort)

    @property
    def time(self) -> Floats:
        return np.linspace(0, self.horizon, self.intervals + 1)

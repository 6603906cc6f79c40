"""What to simulate, and how accurately."""

from dataclasses import dataclass, field

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.errors import InputError

NOISY_INTERVALS = 500  # the stretches of a noisy path, which each level of refinement halves
FINEST_LEVEL = 10
MOST_STEPS = NOISY_INTERVALS * 2**14  # of one noisy path


@dataclass(frozen=True)
class Effort:
    """How accurately to integrate."""

    # Without noise: see `runge_kutta.Limits`.
    tolerance: float = 1e-8
    pace: float = 1e5
    loosest: float = 1e-4
    gives_up: bool = False  # a path with too many steps then counts as blown up, however long the horizon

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
    windows: int = 1  # a power of two: a long horizon has this many times NOISY_INTERVALS stretches
    breaks: Floats = field(default_factory=lambda: np.zeros(0))  # of the tables, in time
    sample_time: float = 0.0

    @property
    def time(self) -> Floats:
        return np.linspace(0, self.horizon, self.intervals + 1)


def too_long(plan: Plan, longest: float) -> InputError:
    return InputError(
        f"Following these dynamics up to t = {plan.horizon:g} takes too many time steps. Use a "
        f"`simulation.horizon` of at most {0.9 * longest:.2g}; for a long-run mean, use `hjbpi density`.",
        key="simulation.horizon",
    )

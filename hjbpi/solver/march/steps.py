"""What the two kinds of step in time have in common."""

from typing import NamedTuple

from hjbpi.arrays import Floats, Mask

_NOTHING = 1e-12  # stands in for the size of a V that is zero throughout


class Level(NamedTuple):
    time: float
    value: Floats


class Attempt(NamedTuple):
    """A step that is yet to be accepted."""

    value: Floats
    error: (
        float  # of third order in dt: its mean over the nodes, relative to V. Not finite if the step failed.
    )
    fastest_rate: float  # at which the chain leaves a node. Its inverse is the longest explicit step.
    control_change: float


def negligible_value(value: Floats, free: Mask | None = None) -> float:
    """Errors are relative to V plus this, so that a zero of V does not decide the step."""
    every = 1 + 2 * (len(value) // 8192)
    sample = abs(value[::every] if free is None else value[::every][free[::every]])
    return 0.1 * float(sample.sum()) / max(len(sample), 1) or _NOTHING

"""The quantities whose true values are known, to show how accurate each scheme is."""

from collections.abc import Callable
from typing import NamedTuple

from reproduce import references
from reproduce.experiments import Study
from reproduce.measures import saturation_time, value_at


class Known(NamedTuple):
    test: str
    quantity: str
    measure: Callable[[Study], float]
    truth: references.Reference


VALUES = (
    Known("1", "V(−1.8)", lambda study: value_at(study.linear, -1.8), references.LINEAR_VALUE_FAR),
    Known("1", "V(1)", lambda study: value_at(study.linear, 1), references.LINEAR_VALUE_NEAR),
    Known(
        "1, λ = 0",
        "V(−1.8)",
        lambda study: value_at(study.linear_undiscounted, -1.8),
        references.LINEAR_UNDISCOUNTED_VALUE,
    ),
    Known("2", "V(−1.611)", lambda study: value_at(study.cubic, -1.611), references.CUBIC_VALUE),
    Known("3", "V(1, 1, 1)", lambda study: value_at(study.linear3d, 1, 1, 1), references.LINEAR3D_VALUE),
    Known("4", "V(−1, −1, −1)", lambda study: value_at(study.lorenz, -1, -1, -1), references.LORENZ_VALUE),
    Known(
        "4",
        "the same, unconstrained",
        lambda study: value_at(study.lorenz.unconstrained, -1, -1, -1),
        references.LORENZ_UNCONSTRAINED_VALUE,
    ),
)
SATURATION_TIMES = (
    Known(
        "1",
        "u leaves its bound, from −1.8",
        lambda study: saturation_time(study.linear, start=0),
        references.LINEAR_SATURATION_FAR,
    ),
    Known(
        "1",
        "u leaves its bound, from 1",
        lambda study: saturation_time(study.linear, start=1),
        references.LINEAR_SATURATION_NEAR,
    ),
    Known(
        "3",
        "u1 leaves its bound",
        lambda study: saturation_time(study.linear3d, control=0),
        references.LINEAR3D_SATURATION_U1,
    ),
    Known(
        "3",
        "u2 leaves its bound",
        lambda study: saturation_time(study.linear3d, control=1),
        references.LINEAR3D_SATURATION_U2,
    ),
    Known(
        "4", "u leaves its bound", lambda study: saturation_time(study.lorenz), references.LORENZ_SATURATION
    ),
)

"""What the gridless solver returns, and the sizes and random streams that it works with."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from hjbpi.arrays import Floats, Mask
from hjbpi.gridless.ridges import Ridges
from hjbpi.solver.records import Outcome

ITERATIONS = 50
PATHS = 256  # in each policy evaluation, and in the validation and the trial


class Stream(IntEnum):
    FIRST, TRAINING, VALIDATION, TRIAL, VALUE = range(5)


class Trial(NamedTuple):
    """The law and clipped LQR from fresh starts, which played no part in the fit or in its choice."""

    starts: Floats  # [start, state]
    costs: Floats  # infinite where the total is; with noise, each is that of a single path
    lqr_costs: Floats
    is_stabilised: Mask
    is_stabilised_by_lqr: Mask
    gaps: Floats  # for the first few: what improving the path saved, as a share of what was left


@dataclass(frozen=True, eq=False)
class GridlessResult(Outcome):
    ridges: Ridges  # the fitted V, whose gradient gives the law
    steps: tuple[Floats, Floats]  # their lengths, in the two legs of a path
    trial: Trial

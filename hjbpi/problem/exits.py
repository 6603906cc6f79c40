"""Finds the exit, if any, that holds a point."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas import evaluate
from hjbpi.problem.model import Exit


def locate_exits(exits: Sequence[Exit], coordinates: Sequence[ArrayLike]) -> tuple[Integers, Floats]:
    """At each point, the number of the first exit that holds it (-1 for none), and its cost (0 for none)."""
    shape = np.broadcast(*coordinates).shape
    which, cost = np.full(shape, -1, dtype=np.int16), np.zeros(shape)
    for number, region in reversed(list(enumerate(exits))):
        inside = evaluate(region.where, coordinates) != 0
        np.copyto(which, number, where=inside)
        np.copyto(cost, evaluate(region.cost, coordinates), where=inside)
    return which, cost

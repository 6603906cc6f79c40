"""Finds the exit, if any, that holds a point."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.formulas import Formula, evaluate, terms
from hjbpi.problem.model import Exit, Problem


def locate_exits(exits: Sequence[Exit], coordinates: Sequence[ArrayLike]) -> tuple[Integers, Floats]:
    """At each point, the number of the first exit that holds it (-1 for none), and its cost (0 for none)."""
    shape = np.broadcast(*coordinates).shape
    which, cost = np.full(shape, -1, dtype=np.int16), np.zeros(shape)
    for number, region in reversed(list(enumerate(exits))):
        if (inside := evaluate(region.where, coordinates) != 0).any():
            np.copyto(which, number, where=inside)
            np.copyto(cost, evaluate(region.cost, coordinates), where=inside)
    return which, cost


def in_obstacles(exits: Sequence[Exit], coordinates: Sequence[ArrayLike]) -> Mask:
    """Whether each point lies in an exit of infinite cost."""
    return np.isposinf(locate_exits(exits, coordinates)[1])


def with_endings(problem: Problem, going_on: Formula) -> Formula:
    """V, given what it is where the run goes on."""
    for key, cost in reversed(problem.stopping_costs.items()):
        is_taken = terms.compare("<" if key == "stopping" else ">", cost, going_on)
        going_on = terms.choose(is_taken, cost, going_on)
    for region in reversed(problem.exits):
        going_on = terms.choose(region.where, region.cost, going_on)
    return going_on

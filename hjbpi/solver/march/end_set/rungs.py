"""Marches once for each weight of the ladder, and joins the results."""

from collections.abc import Callable
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.errors import InputError
from hjbpi.problem.model import Problem
from hjbpi.solver.march.end_set.multipliers import Ladder
from hjbpi.solver.march.kept_levels import KeptLevels
from hjbpi.solver.monitor import take
from hjbpi.solver.records import Checkpoint


class Rung(NamedTuple):
    """What one march kept, from the horizon backwards."""

    weight: Floats  # a single number
    times: Floats
    values: Floats
    stops: Integers

    def at(self, time: float) -> tuple[Floats, Integers]:
        position = float(np.interp(-time, -self.times, np.arange(len(self.times))))
        row = min(int(position), len(self.times) - 2)
        first, second = self.values[row : row + 2]
        return first + (position - row) * (second - first), self.stops[round(position)]


class Climb:
    def __init__(self, problem: Problem, stored: Checkpoint) -> None:
        self.ladder = Ladder.for_problem(problem)
        prefixes = takewhile(lambda prefix: f"{prefix}times" in stored, (f"rung_{k}_" for k in count()))
        self.done = [_restored(stored, prefix, problem) for prefix in prefixes]
        self.weight = float(take(stored, "weight", np.array(0.0))) if stored else 0.0

    def state(self) -> Checkpoint:
        arrays = {
            f"rung_{number}_{name}": array
            for number, rung in enumerate(self.done)
            for name, array in rung._asdict().items()
        }
        return arrays | {"weight": np.array(self.weight)}

    def run(self, march: Callable[[Floats], KeptLevels]) -> None:
        """`march` takes the final cost."""
        while True:
            try:
                kept = march(self.ladder.final_cost(self.weight))
            except InputError:  # without a penalty, a control such as consumption may gain without limit
                if self.weight:
                    raise
                self.weight = self.ladder.first
                continue
            self.done.append(Rung(*map(np.array, (self.weight, kept.times, kept.values, kept.stops))))
            self.done.sort(key=lambda rung: float(rung.weight))
            weight = self.ladder.next_weight(self._weights, np.array([rung.values[-1] for rung in self.done]))
            if weight is None:
                return
            self.weight = weight

    def join(self, kept: KeptLevels) -> Mask:
        """Puts V there, with a finite stand-in. Returns where it is infinite, for ascending times."""
        kept.times = max((rung.times for rung in self.done), key=len).tolist()
        kept.values, kept.stops, infinite = [], [], []
        for time in kept.times:
            bounds, stops = map(np.array, zip(*(rung.at(time) for rung in self.done), strict=True))
            value, stand_in, rows = self.ladder.maximum(self._weights, bounds, time)
            kept.values.append(stand_in)
            kept.stops.append(stops[rows, np.arange(len(rows))] if stops.size else stops[0])
            infinite.append(np.isinf(value))
        return np.reshape(infinite[::-1], (-1, *self.ladder.problem.grid.shape))

    @property
    def _weights(self) -> Floats:
        return np.array([rung.weight for rung in self.done])


def _restored(stored: Checkpoint, prefix: str, problem: Problem) -> Rung:
    levels, nodes = np.size(stored[f"{prefix}times"]), problem.grid.size
    stops = np.empty((levels, nodes * bool(problem.stopping_costs)), np.int8)
    shapes = Rung(np.array(0.0), np.empty(levels), np.empty((levels, nodes)), stops)
    return Rung._make(take(stored, prefix + name, like) for name, like in shapes._asdict().items())

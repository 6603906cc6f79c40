"""Marches once for each weight of the penalty, and joins the results."""

from collections.abc import Callable
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.errors import InputError
from hjbpi.grid.problem import GridProblem
from hjbpi.solver.march.end_set.multipliers import Penalty
from hjbpi.solver.march.kept_levels import KeptLevels
from hjbpi.solver.monitor import take
from hjbpi.solver.records import Checkpoint


class PenalisedMarch(NamedTuple):
    """What one march kept, from the horizon backwards."""

    weight: Floats  # a single number
    times: Floats
    values: Floats
    stops: Integers

    @classmethod
    def of(cls, weight: float, kept: KeptLevels) -> "PenalisedMarch":
        return cls(*map(np.array, (weight, kept.times, kept.values, kept.stops)))

    def at(self, time: float) -> tuple[Floats, Integers]:
        position = float(np.interp(-time, -self.times, np.arange(len(self.times))))
        return _between(self.values, position), self.stops[round(position)]


class PenaltySequence:
    def __init__(self, penalty: Penalty, stored: Checkpoint) -> None:
        self.penalty, problem = penalty, penalty.problem
        prefixes = takewhile(lambda prefix: f"{prefix}times" in stored, (f"march_{k}_" for k in count()))
        self.done = [_restored(stored, prefix, problem) for prefix in prefixes]
        self.weight = float(take(stored, "weight", np.array(0.0))) if stored else 0.0

    def state(self) -> Checkpoint:
        arrays = {
            f"march_{number}_{name}": array
            for number, each in enumerate(self.done)
            for name, array in each._asdict().items()
        }
        return arrays | {"weight": np.array(self.weight)}

    def run(self, march: Callable[[float], KeptLevels]) -> None:
        """`march` takes the weight."""
        while True:
            try:
                kept = march(self.weight)
            except InputError:  # without a penalty, a control such as consumption may gain without limit
                if self.weight:
                    raise
                self.weight = self.penalty.first
                continue
            self.done.append(PenalisedMarch.of(self.weight, kept))
            self.done.sort(key=lambda each: float(each.weight))
            if (weight := self.penalty.next_weight(self._weights, self._at_start)) is None:
                return
            self.weight = weight

    @property
    def times(self) -> list[float]:
        return list(max((each.times for each in self.done), key=len).tolist())

    def law_row(self) -> float | None:
        return self.penalty.row_for_law(self._weights, self._at_start)

    def at(self, time: float, law_row: float | None) -> tuple[Floats, Integers, Floats, Floats]:
        """V; who stops; the finite function that the law is read from; and the heaviest weight's bound."""
        bounds, stops = map(np.array, zip(*(each.at(time) for each in self.done), strict=True))
        value, stand_in, rows = self.penalty.maximum(self._weights, bounds, time)
        stops = stops[rows, np.arange(len(rows))] if stops.size else stops[0]
        return value, stops, stand_in if law_row is None else _between(bounds, law_row), bounds[-1]

    @property
    def _weights(self) -> Floats:
        return np.array([each.weight for each in self.done])

    @property
    def _at_start(self) -> Floats:
        return np.array([each.values[-1] for each in self.done])


def _between(rows: Floats, position: float) -> Floats:
    row = min(int(position), len(rows) - 2)
    return np.asarray(rows[row] + (position - row) * (rows[row + 1] - rows[row]))


def _restored(stored: Checkpoint, prefix: str, problem: GridProblem) -> PenalisedMarch:
    levels, nodes = np.size(stored[f"{prefix}times"]), problem.grid.size
    stops = np.empty((levels, nodes * bool(problem.stopping_costs)), np.int8)
    shapes = PenalisedMarch(np.array(0.0), np.empty(levels), np.empty((levels, nodes)), stops)
    return PenalisedMarch._make(take(stored, prefix + name, like) for name, like in shapes._asdict().items())

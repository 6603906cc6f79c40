"""Keeps those levels of the march between which V is nearly linear in time."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.grid.problem import GridProblem
from hjbpi.runtime.jit import kernel
from hjbpi.solver.march.step_control import resolution
from hjbpi.solver.march.steps import Level, negligible_value
from hjbpi.solver.monitor import take
from hjbpi.solver.records import Checkpoint

MOST_BYTES = 256e6  # of all the arrays over the times, as solution.h5 has them
_FEWEST_TIMES, _MOST_TIMES = 5, 2000
_GAPS = 24  # at least, if there is room
_FINEST_TOLERANCE = 1e-5
_SAMPLES = 4096


def bytes_at_one_time(problem: GridProblem) -> int:
    players = [each for each in (problem.timed, problem.timed.opponent) if each is not None]
    columns = sum(len(each.controls) + len(each.controlled_axes + each.controlled_pairs) for each in players)
    return (8 * (1 + columns) + bool(problem.stopping_costs)) * problem.grid.size


def most_times(problem: GridProblem) -> int:
    return int(np.clip(MOST_BYTES / bytes_at_one_time(problem), _FEWEST_TIMES, _MOST_TIMES))


@dataclass
class KeptLevels:
    """From the horizon backwards. The last is the march's latest, and is dropped if it is not needed."""

    most: int
    tolerance: float  # on the mean relative error of interpolating
    times: list[float] = field(default_factory=list)
    values: list[Floats] = field(default_factory=list)
    stops: list[Integers] = field(default_factory=list)
    slope: Floats = field(default_factory=lambda: np.zeros(0))  # of a sample, just after the last but one
    thinnings: int = 0
    longest: float = np.inf  # gap. A law may change much while V, beside its own size, changes little.

    @classmethod
    def starting(cls, problem: GridProblem) -> "KeptLevels":
        """A law is linear between nodes, so it is already wrong by about the square of a cell."""
        assert problem.horizon is not None
        most, tolerance = most_times(problem), max(2 * resolution(problem.grid) ** 2, _FINEST_TOLERANCE)
        return cls(most, tolerance, longest=problem.horizon.time / min(_GAPS, most / 8))

    def add(self, level: Level, stops: Integers) -> None:
        is_near = len(self.times) >= 2 and self.times[-2] - level.time <= self.longest
        if is_near and self._bend(level) <= self.tolerance:
            del self.times[-1], self.values[-1], self.stops[-1]
        elif self.times:
            self.slope = (sample(level.value) - sample(self.values[-1])) / (level.time - self.times[-1])
        self.times.append(level.time)
        self.values.append(level.value)
        self.stops.append(stops.copy())
        if len(self.times) > self.most:
            for kept in (self.times, self.values, self.stops):
                del kept[1:-2:2]
            self.tolerance, self.thinnings = 4 * self.tolerance, self.thinnings + 1

    def state(self) -> Checkpoint:
        arrays = (self.times, self.values, self.stops, self.slope, [self.tolerance, self.thinnings])
        names = ("times", "values", "stops", "slope", "numbers")
        return {f"kept_{name}": np.array(each) for name, each in zip(names, arrays, strict=True)}

    def restore(self, stored: Checkpoint, problem: GridProblem) -> None:
        count, size = np.size(stored.get("kept_times", 0)), problem.grid.size
        self.times = take(stored, "kept_times", np.empty(count)).tolist()
        self.values = list(take(stored, "kept_values", np.empty((count, size))))
        stops = np.empty((count, size * bool(problem.stopping_costs)), np.int8)
        self.stops = list(take(stored, "kept_stops", stops))
        self.slope = take(stored, "kept_slope", sample(self.values[-1]))
        self.tolerance, thinnings = take(stored, "kept_numbers", np.empty(2))
        self.thinnings = int(thinnings)

    def _bend(self, level: Level) -> float:
        """A parabola leaves its chord by a quarter of what it leaves its first tangent."""
        nodes, elapsed = _sampled_nodes(len(level.value)), float(level.time - self.times[-2])
        size = negligible_value(level.value)
        return _mean_miss(nodes, level.value, self.values[-2], self.slope, elapsed, size) / 4


@kernel
def _mean_miss(nodes: Integers, new: Floats, old: Floats, slope: Floats, time: float, size: float) -> float:
    total = 0.0
    for place in range(len(nodes)):
        node = nodes[place]
        total += abs(new[node] - old[node] - time * slope[place]) / (abs(new[node]) + size)
    return total / len(nodes)


def sample(value: Floats) -> Floats:
    return value[_sampled_nodes(len(value))]


@lru_cache(maxsize=4)
def _sampled_nodes(size: int) -> Integers:
    """A stride that is a large prime shares no factor with an axis, so the sample covers them all."""
    return np.sort(np.arange(min(size, _SAMPLES)) * 2_654_435_761 % size)

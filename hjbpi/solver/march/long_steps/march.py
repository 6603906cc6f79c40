"""A march by long steps for one weight of the penalty, and the choice of those steps."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.solver.march.end_set.multipliers import Penalty
from hjbpi.solver.march.end_set.steep_cost import SteepCost
from hjbpi.solver.march.events import event_times
from hjbpi.solver.march.kept_levels import KeptLevels
from hjbpi.solver.march.long_steps.cubics import WIDTH
from hjbpi.solver.march.long_steps.scheme import LongStep, suits_long_steps
from hjbpi.solver.march.steps import Level, largest_change
from hjbpi.solver.monitor import Monitor
from hjbpi.solver.records import Checkpoint, Iteration, SolverOptions

_MOST_HALVINGS = 4  # shorter steps are no longer than the finite differences' own
_ROUNDING, _FREE = 1e-9, 0.01
_NEAREST = 1 / 16  # of a step: so near the horizon V is still kept
_LAST_PART = 1 / 3  # of the horizon, at most


class LongMarch:
    def __init__(self, step: LongStep, longest: float) -> None:
        self.problem, self.penalty, self.step = step.penalty.problem, step.penalty, step
        horizon, events = self.step.horizon, event_times(self.problem, longest)
        spans = pairwise([*events, horizon])
        even = [np.linspace(a, b, math.ceil((b - a) / longest - _ROUNDING), endpoint=False) for a, b in spans]
        self.times: Floats = np.concatenate(even)[::-1]
        # A few long steps resolve neither V nor the law near the horizon. Those come from a march of their
        # own, whose times left form a geometric sequence.
        growth = self.step.longest / (_LAST_PART * horizon)
        last = horizon - np.exp(np.arange(math.log(_NEAREST * longest), math.log(longest / growth), growth))
        self.last_times = np.union1d(last, events[events > last.min()])[::-1]

    @classmethod
    def if_suitable(
        cls, problem: GridProblem, steep: SteepCost | None, options: SolverOptions
    ) -> "LongMarch | None":
        """With as few steps as follow the dynamics.

        That shows under a light penalty, where V is smooth: halving the steps must change it very little.
        """
        assert problem.horizon is not None
        if options.scheme != "high_order" or not suits_long_steps(problem):
            return None
        narrow = _penalty(problem.on(_within(problem.grid, options.narrow_grid)), steep)
        cell = narrow.problem.grid.cell_share
        step = LongStep(narrow, problem.horizon.time * cell**0.5 / 2)  # 2√n steps, for n cells on an axis
        lengths = min(step.longest, options.dt or math.inf) / 2 ** np.arange(_MOST_HALVINGS + 1)
        values = pairwise(cls(step, longest)._light_value() for longest in lengths)
        for longest, (value, finer) in zip(lengths, values, strict=False):
            allowed = cell / 2 * (finer - finer.min()) + _ROUNDING * abs(finer)
            pays = ~(allowed < _FREE * allowed.mean())  # at most states V may be nothing
            if np.median(abs(value - finer)[pays]) <= np.median(allowed[pays]):
                penalty = replace(
                    _penalty(problem, steep), first=narrow.first, heavy=narrow.heavy, ratio=narrow.ratio
                )
                return cls(LongStep(penalty, step.longest), longest)
        return None

    def finish(self, weight: float, monitor: Monitor, state: Callable[[], Checkpoint]) -> KeptLevels:
        """A checkpoint goes on from the start of this march."""
        kept, stops, horizon = KeptLevels.starting(self.problem), np.zeros(0, np.int8), self.step.horizon
        kept.add(Level(horizon, self.penalty.final_cost(weight)), stops)
        end = self._end(weight)
        earlier = (each for each in self._levels(end, weight, self.times) if each.time < self.last_times[-1])
        monitor.state = state
        try:
            for level in chain(self._levels(end, weight, self.last_times), earlier):
                change = largest_change(kept.values[-1], level.value)
                kept.add(level, stops)
                monitor.record_step(Iteration(self.problem.discount, 0.0, change, 0.0), level.time, horizon)
        finally:
            monitor.state = dict
        return kept

    def _light_value(self) -> Floats:
        weight = self.penalty.first
        try:
            return deque(self._levels(self._end(weight), weight, self.times), maxlen=1)[0].value
        except InputError:  # as when the steps are too long to be stable
            return np.full(self.problem.grid.size, np.nan)

    def _end(self, weight: float) -> Level:
        return Level(self.step.horizon, self.penalty.finite_cost(weight, self.step.costs.final_grid))

    def _levels(self, level: Level, weight: float, times: Floats) -> Iterator[Level]:
        """From that one, at these times, which descend from before the horizon."""
        for time in times.tolist():
            level = self.step.take(level, time, weight)
            if not np.isfinite(level.value).all():
                place = self.problem.grid.describe_node(int(np.isfinite(level.value).argmin()))
                raise InputError(
                    f"V is not finite at t = {time:.6g}, {place}. Check that the formulas are defined there, "
                    "and that no control can gain without limit.",
                    key="final",
                )
            yield level


def _penalty(problem: GridProblem, steep: SteepCost | None) -> Penalty:
    """Its foot is smeared no further than the cubics reach."""
    if steep is not None and steep.grid != problem.grid:  # a copy must search for its feet again
        steep = replace(steep, grid=problem.grid)
    penalty = Penalty.for_problem(problem, steep)
    return replace(penalty, depth=min(penalty.depth, WIDTH / 2), foot=0.0)


def _within(grid: Grid, box: Grid | None) -> Grid:
    """The same cells on a narrower box, whose steps and weights a wider one must share to be compared."""
    if box is None:
        return grid
    pairs = zip(box.even.axes, grid.axes, strict=True)
    return box.even.with_shape(tuple(round(a.width / b.spacing) + (not b.periodic) for a, b in pairs))

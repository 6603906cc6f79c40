"""Alternating directions: the modified Craig-Sneyd scheme of in 't Hout and Welfert, of second order.

The steps are even in the root of the time left, which is how a kink of the final cost spreads and how a
stopping region recedes.
"""

import math

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.errors import InputError
from hjbpi.grid.problem import GridProblem
from hjbpi.solver.improvement.stopping import Stops
from hjbpi.solver.march.final_cost import filtered_final_cost, on_nodes
from hjbpi.solver.march.kept_levels import KeptLevels
from hjbpi.solver.march.linear.bands import factorise, solve
from hjbpi.solver.march.linear.generator import Generator
from hjbpi.solver.march.steps import Level, negligible_value
from hjbpi.solver.monitor import Monitor
from hjbpi.solver.records import ADVERSARY_STOPS, CONTROLLER_STOPS, GOES_ON, Iteration, Tables, Timeline

_ROUNDING = 1e-9


class LinearMarch:
    def __init__(self, problem: GridProblem, longest: float | None) -> None:
        assert problem.horizon is not None
        grid, self.problem, self.horizon = problem.grid, problem, problem.horizon.time
        self.generator, self.stops = Generator(problem), Stops.tabulate(problem)
        self.cost, self.final = on_nodes(problem.running_cost, grid), on_nodes(problem.horizon.cost, grid)
        self.stops.clip(self.final)
        self.kept, self._times = KeptLevels.starting(problem), self._choose_times(longest or math.inf)
        self._factors = list(zip(np.zeros((grid.dimension, grid.size, 5)), grid.strides, strict=True))
        self._theta = max(1 / 3, 2 / 13 * grid.dimension)  # the least that is stable

    def finish(self, monitor: Monitor) -> Timeline:
        kept, value, before = self.kept, filtered_final_cost(self.problem), self.horizon
        if stored := monitor.state():
            kept.restore(stored, self.problem)
            value, before = kept.values[-1], kept.times[-1]
        held, actions = self._held(value, rates := self._rates(value)), self._stop_actions()
        monitor.state = kept.state
        for time in (each for each in self._times if each < before):
            old, (value, rates, held) = value, self._step(value, rates, held, before - time)
            chosen = self._chosen(actions, value, held)
            if not kept.times:  # who stops at the very end is known only now
                kept.add(Level(self.horizon, self.final), chosen)
            kept.add(Level(before := time, value), chosen)
            step = Iteration(self.problem.discount, 0.0, float(abs(value - old).max()), 0.0)
            monitor.record_step(step, time, self.horizon)
        if not np.isfinite(value).all():
            raise InputError("V is not finite. Check that the formulas are defined on the grid.", key="final")
        return self._timeline()

    def _choose_times(self, longest: float) -> list[float]:
        """A step for two cells of each axis, or more to keep up with the drift."""
        grid = self.problem.grid
        steps_per_cell = max(grid.dimension / 2, 2 * self.generator.longest_way)
        count = math.ceil(max(steps_per_cell / grid.cell_share, 2 * self.horizon / longest))
        left = self.horizon * np.linspace(0, 1, count + 1)[1:] ** 2
        # The first steps grow from one that is short enough to damp the shortest waves.
        stiffness = left[0] * sum(abs(bands[2]).max() for bands in self.generator.parts)
        first = left[0] / 2.0 ** np.arange(math.log2(max(stiffness, 1)) // 1, 0, -1)
        return list((self.horizon - np.append(first, left)).tolist())

    def _rates(self, value: Floats) -> Floats:
        """At which V grows with the time left, if nobody stops."""
        self.generator.add(value, 1.0, 1.0, rates := self.cost.copy())
        return rates

    def _held(self, value: Floats, rates: Floats) -> Mask:
        if not len(self.stops.chosen):
            return np.zeros(len(value), dtype=bool)
        return ((value >= self.stops.ours) & (rates > 0)) | ((value <= self.stops.theirs) & (rates < 0))

    def _step(self, old: Floats, rates: Floats, held: Mask, dt: float) -> tuple[Floats, Floats, Mask]:
        """Policy iteration: V stands still where a stop holds it, and the step is redone if one lets go."""
        while True:
            self.stops.clip(value := old + self._change(rates, dt * ~held))
            now_held = self._held(value, new_rates := self._rates(value))
            if not (held > now_held).any():
                return value, new_rates, now_held
            held = held & now_held

    def _change(self, rates: Floats, steps: Floats) -> Floats:
        predicted, implicit = steps * rates, self._theta * steps
        for bands, (factors, stride) in zip(self.generator.parts, self._factors, strict=True):
            factorise(bands, stride, implicit, factors)
            solve(factors, stride, predicted)
        self.generator.add(predicted, 0.5 - self._theta, 0.5, change := rates.copy())
        change *= steps
        for factors, stride in self._factors:
            solve(factors, stride, change)
        return change

    def _stop_actions(self) -> tuple[Integers, Integers]:
        """For each player. Where waiting a moment is no worse, only an overshoot can reach a stop's cost."""
        ours, theirs, chosen = self.stops
        if not len(chosen):
            return chosen, chosen
        least = _ROUNDING * negligible_value(self.final) / self.horizon
        return (
            np.where(self._rates(ours) <= least, np.int8(GOES_ON), np.int8(CONTROLLER_STOPS)),
            np.where(self._rates(theirs) >= -least, np.int8(GOES_ON), np.int8(ADVERSARY_STOPS)),
        )

    def _chosen(self, actions: tuple[Integers, Integers], value: Floats, held: Mask) -> Integers:
        if not len(self.stops.chosen):
            return self.stops.chosen
        chosen = np.where(value <= self.stops.theirs, actions[1], actions[0]) * held
        return np.where(self.stops.theirs > self.stops.ours, np.int8(ADVERSARY_STOPS), chosen)

    def _timeline(self) -> Timeline:
        """Differences of fourth order overshoot a little, and must not give V a sign that no cost has."""
        kept, endings = self.kept, (costs[np.isfinite(costs)] for costs in self.stops[:2])
        costs = np.concatenate([self.cost, self.final, *endings])
        values = np.reshape(kept.values[::-1], (-1, *self.problem.grid.shape))
        if costs.min() >= 0 or costs.max() <= 0:  # clipping would hide the error from a comparison of grids
            np.copysign(values, costs.sum(), out=values)
        chosen = np.reshape(kept.stops[::-1], values.shape) if len(self.stops.chosen) else None
        return Timeline(
            np.array(kept.times[::-1]), Tables(values, np.zeros((*values.shape, 0)), None, chosen)
        )

"""Follows many paths of the closed loop at once, and runs their adjoint back.

The steps are Cox and Matthews's exponential Runge-Kutta of order two. They are exact for the linear part of
the drift, so the stiffness of a discretised PDE does not shorten them. With noise, the martingale ∫∇V·σ dW
is taken off each cost. That keeps its mean, and leaves little variance in it or in its gradient.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.gridless.ridges import Ridges
from hjbpi.gridless.task import Task

_TOLERANCE = 0.01  # of the first-order step within, relative to the distance from the equilibrium
MOST_STEPS = 1000  # that the integrator chooses, which bounds the memory of an adjoint
_LOST = 100  # times the spread of the starts
_BUDGET = 20

Noise = Callable[[], Floats]  # standard normals [process, path], afresh at each call
Span = float | Floats  # a duration, for steps that suit nine paths in ten, or the steps' lengths


class Stage(NamedTuple):
    offsets: Floats
    gradients: Floats  # of the fitted V
    switching: Floats
    controls: Floats
    discount: float  # the factor


class Step(NamedTuple):
    paths: Integers  # those still under way
    length: float
    noise: Floats
    stages: tuple[Stage, Stage]
    accrued: Floats  # the cost before it


class Paths(NamedTuple):
    """Costs are those above the cost of resting at the equilibrium."""

    accrued: Floats  # up to the end of each path
    ends: Floats  # the offsets there
    discounts: Floats  # the factor there
    arrivals: Floats  # the time at which it first came near the equilibrium, or infinity
    is_lost: Mask  # it ran away
    lengths: list[float]  # of the steps
    steps: list[Step]  # if they were to be kept

    def totals(self, tail: Ridges) -> Floats:
        return np.where(self.is_lost, np.inf, self.accrued + self.discounts * tail.value(self.ends))


class Costate(NamedTuple):
    """What the adjoint gives for one step, without the discount up to then."""

    step: Step
    gradients: Floats  # of the cost to go, at its beginning
    switching: Floats  # the switching function by that cost, less the one that was used


class Integrator:
    def __init__(self, task: Task) -> None:
        self.task, self.system, self._matrices = task, task.system, cache(self._phi_functions)

    def _phi_functions(self, length: float) -> list[Floats]:
        """exp(hA), hφ₁(hA) and hφ₂(hA), from one exponential."""
        size = len(self.task.spread)
        block = np.eye(3 * size, k=size)
        block[:size, :size] = length * self.task.linear_part
        row = np.hsplit(scipy.linalg.expm(block)[:size], 3)
        return [row[0].copy(), length * row[1], length * row[2]]

    @np.errstate(all="ignore")
    def follow(
        self,
        law: Ridges,
        starts: Floats,
        noise: Noise,
        span: Span,
        shifts: Floats | None = None,
        *,
        keep: bool,
        typical: float = np.inf,
    ) -> Paths:
        """A path ends early near an equilibrium that it can rest at.

        It is given up as lost once it has cost far more than both its fitted V and a `typical` cost.
        shifts[step, control, path] are added to the switching function.
        """
        task, count, given = self.task, starts.shape[1], isinstance(span, np.ndarray)
        never, none = np.full(count, np.inf), np.zeros(count, bool)
        run = Paths(np.zeros(count), starts.copy(), np.ones(count), never, none, [], [])
        paths, offsets, time, length = np.arange(count), starts, 0.0, task.first_step
        budgets = _BUDGET * np.maximum(abs(law.value(starts)), typical)
        for number in range(np.size(span) if given else MOST_STEPS):
            if not len(paths) or (not given and time >= span):
                break
            length = span[number] if isinstance(span, np.ndarray) else length
            exponential, first, second = self._matrices(length)
            held, shift = (
                noise()[:, paths] / math.sqrt(length),
                0 if shifts is None else shifts[number][:, paths],
            )
            early, before = self._stage(law, offsets, held, shift, time)
            guess, time = exponential @ offsets + first @ before[:-1], time + length
            late, after = self._stage(law, guess, held, shift, time)
            correction = second @ (after[:-1] - before[:-1])
            cost = length / 2 * (early.discount * before[-1] + late.discount * after[-1])
            if len(held):
                cost -= early.discount * (early.gradients * (first @ self.system.kicks(offsets, held))).sum(0)
            run.lengths.append(length)
            if keep:
                run.steps.append(Step(paths, length, held, (early, late), run.accrued[paths]))

            offsets = self.system.wrapped(guess + correction)
            distance = task.distance(offsets)
            is_sound, is_near = (
                (distance < _LOST) & (abs(run.accrued[paths] + cost) < budgets[paths]),
                distance <= task.radius,
            )
            run.is_lost[paths], sound = ~is_sound, paths[is_sound]
            run.accrued[sound] += cost[is_sound]
            run.ends[:, sound], run.discounts[sound] = offsets[:, is_sound], late.discount
            run.arrivals[paths[is_near]] = np.minimum(run.arrivals[paths[is_near]], time)
            goes_on = is_sound & ~(is_near & task.can_rest)
            if not given and goes_on.any():
                length = self._next_length(
                    length, (task.distance(correction) / (distance + 0.1 + 2 * task.radius))[goes_on]
                )
            paths, offsets = paths[goes_on], offsets[:, goes_on]
        return run

    def _stage(
        self, law: Ridges, offsets: Floats, noise: Floats, shift: Floats | float, time: float
    ) -> tuple[Stage, Floats]:
        """And the drift without its linear part, followed by the running cost."""
        system, near = self.system, self.system.wrapped(offsets.copy())
        gradients = law.gradient(near)
        switching = system.switching(near, gradients) + shift
        controls = system.controls(switching)
        rates = system.rates(near, controls, noise)
        rates[:-1] -= self.task.linear_part @ offsets
        rates[-1] -= self.task.resting_cost
        return Stage(
            near, gradients, switching, controls, math.exp(-self.task.problem.discount * time)
        ), rates

    def _next_length(self, length: float, errors: Floats) -> float:
        """The usual rule for a step of order one, in powers of √2, so that few exponentials are needed."""
        error, longest = np.sort(errors)[9 * len(errors) // 10] + 1e-300, self.task.longest_step
        growth = min(max(math.floor(math.log2(_TOLERANCE / error)), -4), 1)
        return float(longest * 2 ** (min(max(round(2 * math.log2(length / longest)) + growth, -60), 0) / 2))

    def adjoint(self, law: Ridges, run: Paths, tail: Ridges) -> Iterator[Costate]:
        """From the last step to the first: the exact derivatives of `run.totals(tail)`."""
        costates = run.discounts * tail.gradient(run.ends)
        for step in reversed(run.steps):
            with np.errstate(all="ignore"):
                (exponential, first, second), early = self._matrices(step.length), step.stages[0]
                weights = second.T @ costates[:, step.paths]
                by_guess, late_miss = self._stage_adjoint(law, step, 1, weights)
                by_guess += costates[:, step.paths]
                by_state, early_miss = self._stage_adjoint(law, step, 0, first.T @ by_guess - weights)
                by_state += exponential.T @ by_guess
                if len(step.noise):
                    kicks, moves = self.system.kicks, (early.offsets, step.noise)
                    by_state -= early.discount * kicks.adjoint(first.T @ early.gradients, *moves)[0]
                    by_state -= early.discount * law.hessian_times(early.offsets, first @ kicks(*moves))
                costates[:, step.paths] = by_state
                found = Costate(step, by_state / early.discount, (early_miss + late_miss) / 2)
            yield found

    def _stage_adjoint(self, law: Ridges, step: Step, number: int, weights: Floats) -> tuple[Floats, Floats]:
        system, (offsets, gradients, switching, controls, discount) = self.system, step.stages[number]
        share = step.length / 2 * discount
        with_cost = np.vstack([weights, np.full(len(step.paths), share)])
        direct, by_control = system.rates.adjoint(with_cost, offsets, controls, step.noise)
        by_switching = system.controls_derivative(switching, controls, by_control / share)
        indirect, by_gradient = system.switching.adjoint(share * by_switching, offsets, gradients)
        by_state = (
            direct + indirect + law.hessian_times(offsets, by_gradient) - self.task.linear_part.T @ weights
        )
        return by_state, by_control / share - 2 * system.problem.control_weight @ controls - switching

"""Sensible controls for a general problem, found before V is known. They give its scales and its start."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, controls_in, evaluate, evaluate_table
from hjbpi.grid.grid import Axis
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.minimisers.sampling import control_search, steering_search
from hjbpi.solver.analysis.scales import Scales, sample_points, typical

# A control this far along an open side is there because the cost keeps falling, as with consumption.
_FAR = 4000.0
_POINTS, _TRIALS = 256, 200  # sampled states, and random controls at each


class NaturalScale:
    """Measures a state by its log distance from the pole, or across that in tenths of its range."""

    def __init__(self, axis: Axis) -> None:
        grading = axis.stands_for
        self._to_even: Callable[[ArrayLike], Floats] = grading.forward if grading else np.asarray
        self._to_users: Callable[[ArrayLike], Floats] = grading.inverse if grading else np.asarray
        lower, upper = (grading.lower, grading.upper) if grading else (axis.lower, axis.upper)
        self._pole, self._unit = axis.pole, (upper - lower) / 10 if lower < axis.pole < upper else None

    def moved(self, y: ArrayLike, distance: ArrayLike) -> Floats:
        """The point that much further up."""
        x, way = self._to_users(y) - self._pole, np.asarray(distance)
        return self._to_even(
            self._pole + (x + way * self._unit if self._unit else x * np.exp(way * np.sign(x)))
        )

    def distance(self, start: Floats, end: Floats) -> Floats:
        first, second = self._to_users(start) - self._pole, self._to_users(end) - self._pole
        return (second - first) / self._unit if self._unit else np.log(second / first) * np.sign(first)


class ReferencePolicy:
    """Each method takes an array for each state."""

    def __init__(self, problem: GridProblem, discount: float) -> None:
        assert problem.general is not None
        self.problem, self.discount, self._ranges = problem, discount, problem.general.ranges
        self._cheapest = control_search(problem, problem.running_cost)

    def least_cost(self, points: Sequence[ArrayLike]) -> Floats:
        return evaluate(self.problem.running_cost, points, self._cheapest(points))

    def cost(self, points: Sequence[ArrayLike]) -> Floats:
        """Of `controls`. It stands in for ℓ."""
        return evaluate(self.problem.running_cost, points, self.controls(points))

    def controls(self, points: Sequence[ArrayLike]) -> list[Floats]:
        """The cheapest ones where there are any, and otherwise `paced` ones."""
        controls = self._cheapest(points)
        is_far = np.array(False)
        for each, control in zip(self._ranges, controls, strict=True):
            if not each.is_bounded:
                is_far = is_far | (abs(control - evaluate(each.frame[0], points, controls)) > _FAR)
        if not is_far.any():
            return controls
        return [np.where(is_far, *pair) for pair in zip(self.paced(points), controls, strict=True)]

    def paced(self, points: Sequence[ArrayLike]) -> list[Floats]:
        """The cheapest of those that hold the state, or move it by a `NaturalScale` in the time 1/λ."""
        lengths = []
        for axis, y in zip(self.problem.grid.axes, points, strict=True):
            there = NaturalScale(axis).moved(y, 1e-3)
            lengths.append(np.fmax(1e3 * abs(there - np.asarray(y)), 1e-6 * axis.width))
        speeds = [(self.discount or 1.0) * length for length in lengths]
        best = self._steer(points, [0.0] * len(speeds), speeds, lengths)
        least = evaluate(self.problem.running_cost, points, best)
        unavoidable = [abs(evaluate(rate, points, best)) for rate in self.problem.dynamics]
        for sign in (-1, 1):
            wanted = [sign * (speed + 2 * drift) for speed, drift in zip(speeds, unavoidable, strict=True)]
            controls = self._steer(points, wanted, speeds, lengths)
            cost = evaluate(self.problem.running_cost, points, controls)
            best = [np.where(cost < least, *pair) for pair in zip(controls, best, strict=True)]
            least = np.fmin(cost, least)
        return best

    @cached_property
    def _steer(self) -> Callable[..., list[Floats]]:
        return steering_search(self.problem)


def general_scales(reference: ReferencePolicy) -> Scales:
    """A state's speed is the most that controls give it for about twice the usual cost."""
    problem, random = reference.problem, np.random.default_rng(0)
    assert problem.general is not None
    points = list(sample_points(problem, _POINTS).T)
    controls = reference.controls(points)
    costs = np.broadcast_to(evaluate(problem.running_cost, points, controls), points[0].shape)
    cost = typical(costs)
    tried: list[Floats] = []
    for j, (each, control) in enumerate(zip(problem.general.ranges, controls, strict=True)):
        lower, upper = (evaluate(end, points, tried) for end in (each.lower, each.upper))
        if each.choices or each.is_bounded:
            shape = (_TRIALS, len(costs))
            drawn = (
                random.choice(each.choices, shape) if each.choices else random.uniform(lower, upper, shape)
            )
            ladder = random.choice([-1, 1], shape) * (upper - lower) * 10 ** random.uniform(-6, 0, shape)
            drawn = drawn if each.choices else np.where(random.random(shape) < 0.5, drawn, control + ladder)
        else:
            steps = random.choice([-1, 1], (_TRIALS, 1)) * 10 ** random.uniform(-6, 6, (_TRIALS, len(costs)))
            drawn = control + steps * (j in controls_in(problem.running_cost))  # nothing limits a free one
        tried.append(np.clip(drawn, lower, upper))
    tried_costs = np.broadcast_to(evaluate(problem.running_cost, points, tried), (_TRIALS, len(costs)))
    cost = cost or typical(tried_costs)
    # A cost that has no minimum would afford any speed, so it may not fall by much either.
    affordable = (costs - 0.5 * abs(costs) <= tried_costs) & (tried_costs <= costs + cost)

    def reach(formula: Formula) -> float:
        sizes = np.where(affordable, abs(evaluate(formula, points, tried)), 0).max(axis=0)
        return typical(np.fmax(sizes, abs(evaluate(formula, points, controls))))

    widths = np.array([axis.width for axis in problem.grid.axes])
    spreads = [typical(evaluate(problem.covariance(k, k), points, controls)) for k in range(len(widths))]
    speeds = np.array([reach(rate) for rate in problem.dynamics]) + spreads / widths
    time = float((widths[speeds > 0] / speeds[speeds > 0]).max()) if speeds.any() else 1.0
    if cost == 0:  # then only the exits cost anything
        cost = (typical(evaluate_table(problem.ending_costs, np.stack(points, -1))) or 1.0) / time
    small_cost = float(np.quantile(abs(costs[costs != 0]), 0.1)) if costs.any() else cost
    if np.mean(costs == 0) > 0.1:  # the others are a penalty
        small_cost = min(small_cost, typical(tried_costs[:, costs == 0]) or np.inf)
    return Scales(cost, min(small_cost, cost), np.maximum(speeds, widths / time), time)

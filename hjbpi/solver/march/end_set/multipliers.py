"""The augmented Lagrangian method (Hestenes, Powell, Rockafellar), for all states at once.

With d the signed distance from the set, the final cost gains M ((d + R)₊² - R²). That is at most zero within
the set, so each weight M gives a lower bound U of V, and V is their maximum. A plain penalty has R = 0. Its
foot then lies on the rim, just where the best paths end, and the scheme smears it by cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.formulas import Formula, evaluate, terms
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.allowed_set import level_function
from hjbpi.problem.exits import in_obstacles
from hjbpi.solver.analysis.reference import ReferencePolicy, general_scales
from hjbpi.solver.analysis.scales import measure_scales
from hjbpi.solver.march.end_set.geometry import continued_cost, signed_distance
from hjbpi.solver.march.end_set.steep_cost import SteepCost

_DEEPEST = 6.0  # R, in cells. Where the problem is not convex it leaves a gap, which so closes with the grid.
_MISS = 0.5  # in cells: a path that ends no further from the set is in it
_SPREAD = 18.0  # neighbouring weights differ by this times the root of a cell's share of the box
_FOOT = 3.0  # in cells: nearer to the penalty's foot, extrapolating in M is more exact than the scheme
_MOST_PATHS = 0.9  # of those that need a penalty and can arrive
_RELAXED_RATIO, _RELAXED_SPAN, _SLIGHT = 3.0, 30.0, 0.01
_RISK_LEFT = 0.1  # of a state's miss without a penalty
_FEWEST_WEIGHTS, _MOST_GROWTH = 4, 1e12


@dataclass(frozen=True, eq=False)
class Penalty:
    """The weights M: zero, and then a geometric sequence."""

    problem: GridProblem
    cost: Floats
    distance: Floats
    depth: float  # R
    first: float
    ratio: float
    steep: SteepCost | None  # whose envelope stands for the `cost`
    heavy: float  # up to here, a path that has not yielded yet may still do so
    foot: float = _FOOT
    is_relaxed: bool = False  # V allows paths their miss, in place of extrapolating it away
    is_at_risk: bool = False  # the miss is a mean over chance, so every state has some

    @classmethod
    def for_problem(cls, problem: GridProblem, steep: SteepCost | None) -> "Penalty":
        assert problem.horizon is not None
        grid, distance = problem.grid, signed_distance(problem.horizon.cost, problem.grid)
        has_rim = level_function(problem.horizon.cost).symbols  # without one, only walls are penalised
        # Under noise or an adversary the multiplier differs from path to path, and no one shift serves all.
        is_certain = not (problem.has_noise or problem.opposing_controls)
        depth = float(np.clip(-distance.min(), 0, _DEEPEST)) if is_certain and has_rim else 0.0
        cost, cell = continued_cost(problem.horizon.cost, grid, distance), grid.cell_share
        size = size_of_value(problem, [mild_part(problem, steep), *problem.ending_costs])
        # The weights close up on finer grids, so that comparing grids reveals what lies between them.
        first, ratio = size * cell**2 / 4, 1 + _SPREAD * cell**0.5
        return cls(problem, cost, distance, depth, first, ratio, steep, first / cell)

    def final_cost(self, weight: float) -> Floats:
        return self.finite_cost(weight, self.problem.grid) + weight * self.at(self.distance).ravel()

    def finite_cost(self, weight: float, grid: Grid) -> Floats:
        return self.steep.envelope(weight, grid) if self.steep else self.cost.ravel()

    @property
    def dip(self) -> float:
        """Below zero, of a steep cost. The nodes may show none of it."""
        return max(-self.steep.least, 0.0) if self.steep else 0.0

    def at(self, distance: Floats) -> Floats:
        return np.maximum(distance + self.depth, 0) ** 2 - self.depth**2

    def above(self, weight: float) -> float:
        return weight * self.ratio or self.first

    def next_weight(self, weights: Floats, bounds: Floats) -> float | None:
        """From bounds[weight, node] at t = 0. None once each U has peaked, or rises at a steady rate."""
        if len(weights) < _FEWEST_WEIGHTS:
            return self.above(weights[-1])
        if weights[-1] > min(
            _MOST_GROWTH * weights[1], self.steep.rises.max() / 10 if self.steep else np.inf
        ):
            return None
        slopes = _slopes(weights, bounds)
        misses = slopes + self.depth**2
        if weights[0] == 0 and self._is_too_heavy(*misses[:2]):
            return weights[1] / self.ratio
        is_open = self._lagrangians(weights, bounds, self._discount_factor(0.0)).argmax(axis=0) == len(slopes)
        is_open &= ~in_obstacles(self.problem.exits, self.problem.grid.mesh()).ravel()
        if self.is_at_risk:  # beside the constraint, the scheme's own risk falls very slowly
            is_open &= slopes[-1] > _RISK_LEFT * slopes[0]
        # The first weight is only a guess. Until two have moved some path, they may all be far too light.
        pulled = misses[:, misses[0] > self.depth**2 + _MISS**2]
        is_light = weights[-1] < self.heavy or (pulled.size > 0 and not (pulled[-2] < pulled[0] / 2).any())
        may_yield = (misses[-1] < 0.9 * misses[-2]) | is_light
        return self.above(weights[-1]) if (is_open & may_yield).any() else None

    def maximum(self, weights: Floats, bounds: Floats, time: float) -> tuple[Floats, Floats, Integers]:
        """V, which is +∞ where U rises for ever; a finite stand-in; and the row nearest to each peak."""
        factor = self._discount_factor(time)
        slopes, nodes = _slopes(weights, bounds), np.arange(bounds.shape[1])
        is_finite, is_enough = self._judge(slopes, bounds, factor)
        if self.steep:  # a miss that no weight shortens has its price, however small it is
            is_finite &= slopes.min(axis=0) <= np.maximum(slopes[0] / 2, 0)
        if self.is_relaxed:
            relaxed = self._lagrangians(weights, bounds, factor)
            value, peaks = relaxed.max(axis=0), relaxed.argmax(axis=0)
            is_finite |= self.is_at_risk & (slopes[-1] < slopes[0] / 2)
            return np.where(is_finite, value, np.inf), value, peaks
        is_enough[-1] = True
        last = is_enough.argmax(axis=0) + 2
        rows = np.array([last - 2, last - 1, last])
        three, places = bounds[rows, nodes], weights[rows]
        peak = _rational_peak(places, three, factor * self.depth**2)
        # U is concave, so it stays below the neighbouring chords. Past the last weight its rises shrink.
        rises, next_slope = np.diff(three, axis=0), slopes[last.clip(max=len(slopes) - 1), nodes]
        gaps = np.diff(places, axis=0)
        most = np.maximum(
            three[1] - rises[1] * gaps[0] / gaps[1], three[2] + np.maximum(rises[1], -next_slope * gaps[1])
        )
        value = np.fmax(np.minimum(peak, most), three.max(axis=0))
        stand_in = np.where(is_finite, value, bounds.max(axis=0))
        return np.where(is_finite, value, np.inf), stand_in, rows[three.argmax(axis=0), nodes]

    def row_for_law(self, weights: Floats, bounds: Floats) -> float | None:
        """Where nearly all paths come in. U is smooth there, and V is ragged where it turns infinite.

        None with a shift R, since each state then needs a weight of its own.
        """
        has_arrived = _slopes(weights, bounds) <= self._discount_factor(0.0) * _MISS**2
        rows = has_arrived.argmax(axis=0)
        if self.depth or not rows.any():
            return None
        row = int(np.quantile(rows[rows > 0], _MOST_PATHS))
        # A slope belongs to the middle of its two rows. Where the foot is smeared, a heavier weight makes
        # paths arrive early, at a cost. But to stay within a constraint matters more than the last per cent.
        return row + (0.5 if self.foot and not self.is_relaxed else 1)

    def _is_too_heavy(self, lightest: Floats, following: Floats) -> bool:
        """Whether the lightest weight already does most of the pulling. These are the misses up to each."""
        growth = 1 + self.ratio / 2
        if lightest.max() > growth * following.max() + _MISS**2:
            return True
        # Without extrapolation, the states that miss by less need weights of their own.
        pulled = lightest > max(_SLIGHT * lightest.max(), _SLIGHT**2)
        return self.is_relaxed and bool(2 * (lightest > growth * following)[pulled].sum() > pulled.sum())

    def relaxed(self, is_at_risk: bool) -> "Penalty":
        """For constraints along the path, into which the differences smear it by about a miss."""
        # The miss that it allows shrinks with the cells, so the weights need not close up.
        first, heavy = self.heavy / _RELAXED_SPAN, self.heavy * _RELAXED_SPAN
        return replace(
            self, is_relaxed=True, is_at_risk=is_at_risk, first=first, heavy=heavy, ratio=_RELAXED_RATIO
        )

    def _lagrangians(self, weights: Floats, bounds: Floats, factor: float) -> Floats:
        """The Lagrangian of the problem in which a path may miss by a little."""
        allowed = self.problem.grid.cell_share * _slopes(weights, bounds)[0] if self.is_at_risk else np.inf
        return bounds - np.clip(allowed, 0, factor * _MISS**2) * weights[:, None]

    def _judge(self, slopes: Floats, bounds: Floats, factor: float) -> tuple[Mask, Mask]:
        """Where V is finite; and for each three weights in a row, where they are enough to find it.

        The slope of U is the discount factor times (d + R)² - R², at the end of the path.
        """
        has_arrived, is_slowing = slopes <= factor * _MISS**2, np.diff(bounds, 2, axis=0) < 0
        is_near = is_slowing & (slopes[1:] <= factor * (self.foot**2 - self.depth**2))
        return has_arrived.any(axis=0) | is_slowing[-1], has_arrived[:-1] | has_arrived[1:] | is_near

    def _discount_factor(self, time: float) -> float:
        """The least, from that time to the horizon."""
        problem, varying = self.problem, self.problem.timed.varying_discount
        assert problem.horizon is not None
        times = np.linspace(time, problem.horizon.time, 5)
        rates = [0.0] if varying is None else [evaluate(varying, problem.grid.mesh(t)).max() for t in times]
        return float(np.exp(-(problem.discount + np.mean(rates)) * (problem.horizon.time - time)))


def _slopes(weights: Floats, bounds: Floats) -> Floats:
    return np.diff(bounds, axis=0) / np.diff(weights)[:, None]


def _rational_peak(weights: Floats, bounds: Floats, reward: float) -> Floats:
    """The maximum over m ≥ 0 of U₀ + m/(a + b m) - reward·m through three points, or NaN.

    That Padé form is exact for a linear-quadratic problem with one constraint.
    """
    steps = weights[1:] - weights[0]
    with np.errstate(all="ignore"):
        inverses = steps / (bounds[1:] - bounds[0] + reward * steps)
        b = (inverses[1] - inverses[0]) / (steps[1] - steps[0])
        a = inverses[0] - b * steps[0]
        return np.where(b > 0, bounds[0] + np.maximum(1 - np.sqrt(a * reward), 0) ** 2 / b, np.nan)


def mild_part(problem: GridProblem, steep: SteepCost | None) -> Formula:
    """Of the final cost, as far as its size goes."""
    assert problem.horizon is not None
    return terms.constant(float(np.ptp(steep.envelope(0.0, steep.grid)))) if steep else problem.horizon.cost


def size_of_value(problem: GridProblem, endings: Sequence[Formula]) -> float:
    """Generously: the most that is paid at an end, and for running at the highest cost all the way."""
    assert problem.horizon is not None
    horizon, mesh, size = problem.horizon.time, problem.grid.mesh(), 0.0

    def largest(formula: Formula) -> float:
        sizes = abs(evaluate(formula, mesh))
        return float(sizes[np.isfinite(sizes)].max(initial=0))

    for now in problem.sampled_in_time(5).values():
        bounds = np.maximum(*map(abs, now.control_set.bounds))
        if now.general:
            scales = general_scales(ReferencePolicy(now, 1 / horizon))
            rate = 10 * scales.cost
        else:
            scales, limited = measure_scales(now), np.where(np.isfinite(bounds), bounds, 0)
            linear = np.array([largest(term) for term in now.linear_cost])
            rate = (
                max(largest(now.state_cost), scales.cost)
                + (abs(now.control_weight) @ limited + linear) @ limited
            )
        if not np.isfinite(bounds).all():  # the effort of crossing the box in time
            rate += scales.cost * (scales.time / horizon) ** 2
        size = max(size, rate * horizon + max(map(largest, endings), default=0))
    return size

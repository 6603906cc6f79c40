"""The safety filter: the control nearest to a nominal one that keeps V below zero until the next sample.

It is a discrete-time control barrier function (Agrawal and Sreenath, 2017), whose barrier is V with its error
added. `export/c/safety.c` takes the same steps.
"""

from __future__ import annotations

import itertools
import math
import warnings
from typing import TYPE_CHECKING

import numpy as np
import scipy

from hjbpi.arrays import Floats
from hjbpi.errors import InputError, SolutionWarning
from hjbpi.formulas import Formula, control_symbol, evaluate_table, state_symbol, terms
from hjbpi.formulas.derivatives import derivative
from hjbpi.grid.multilinear import interpolate
from hjbpi.problem.control_sets import Box, Range
from hjbpi.problem.domain import open_sides
from hjbpi.problem.joint_form import both_players
from hjbpi.problem.minimisers.interface import Minimiser
from hjbpi.problem.minimisers.quadratic import QuadraticMinimiser
from hjbpi.problem.minimisers.search import GlobalSearch
from hjbpi.problem.model import Problem
from hjbpi.problem.ranges import nested_ranges
from hjbpi.solution.evaluation import controls_at

if TYPE_CHECKING:
    from hjbpi.solution.on_grid import GridSolution

MOST_STEPS = 32  # of Runge and Kutta, within one sample
RUNGS, HALVINGS = 16, 16  # of the search: outwards by factors of two, and then back by bisection
NUDGE = 1e-3  # of a control's size, for differences
_ERROR_BARS = 2  # the true error of V is within so many of its estimate
_BULGE = 1 / 16  # of a cell, by which a path may leave the chord of a step
_SETTLED = 0.1  # cells, by which the safe set may shrink in the first tenth of the horizon
_CHUNK = 1024  # points at once
_PIECES = 16  # NumPy tries so many points at once, and so does four halvings
_CURVED = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2  # shares of a range, where its ends are not enough


def why_no_filter(solution: GridSolution) -> str | None:
    problem, value = solution.problem, solution.result.value
    if not problem.controls:
        return "the problem has no controls"
    if problem.moves is not None:
        return f"it does not work with {problem.moves.reason}"
    if problem.has_noise:
        return (
            "no control is sure to be safe under noise or switching. Let a bounded `adversary` stand for it"
        )
    if problem.is_average or not value.min() < 0 < value.max():
        return "V does not change its sign, so it marks out no safe set. See Reachability in docs/horizons.md"
    if not all(each.is_bounded for each in _opposing_ranges(problem.timed)):
        return "nothing is safe from an unbounded adversary. Give `adversary.constraints`"
    return None


class SafetyFilter:
    """Points are rows. In `rates` the controls are followed by shares of the adversary's ranges."""

    def __init__(self, solution: GridSolution) -> None:
        if reason := why_no_filter(solution):
            raise InputError(f"There is no `safe_control`: {reason}.")
        problem, timed = solution.problem, solution.problem.timed
        self.grid, self._law, self._times = problem.grid, solution.law, solution.times
        self._values = solution.evaluator.continued_levels
        self.rates, self.gusts = _rates(timed)
        self.projection, self.margins = _projection(problem.clocked), _margins(solution)
        # With less time left more states count as safe, so a caller who stays at one time would drift out.
        is_invariant = list(problem.stopping_costs) == ["adversary.stopping"] and not problem.varies_in_time
        self.clock_rate = float(not is_invariant)
        first, later = (solution.evaluator.node_values(t) < 0 for t in (0, self._times[-1] / 10))
        if is_invariant and (later & ~first).sum() > _SETTLED * (self.grid.dilated(first) & ~first).sum():
            warnings.warn(
                "The safe set still shrinks as the horizon grows, so `safe_control` keeps the state safe "
                "only until `final.time`, if it is told the time. For a longer run, raise `final.time`.",
                SolutionWarning,
                stacklevel=6,
            )
        points = self.grid.sampled(1000).node_rows()
        controls = controls_at(self._law, points, 0.0)
        self.sizes = np.nan_to_num(abs(controls)).max(axis=0)
        self.sizes[self.sizes == 0] = 1.0
        self.first_length = float(np.linalg.norm(self.sizes)) / 16
        self.shortest = self._cell_time(points, controls)

    def _cell_time(self, points: Floats, controls: Floats) -> float:
        """In which the fastest state typically crosses a cell. The filter looks at least so far ahead."""
        speeds = abs(self._velocities(*self._against_gusts(points, controls), 0.0)).max(axis=1)
        crossings = np.nanmedian(speeds, axis=0) / self.grid.spacing
        return 1 / float(crossings.max() or 1.0)

    def controls(self, states: Floats, nominal: Floats, sample_time: float, time: float) -> Floats:
        if len(states) > _CHUNK:
            halves = zip(np.array_split(states, 2), np.array_split(nominal, 2), strict=True)
            return np.concatenate([self.controls(*half, sample_time, time) for half in halves])
        span = max(sample_time, self.shortest)
        chosen = self._project(states, nominal[:, None], time)[:, 0]
        danger = self._danger(states, chosen[:, None], span, time)[:, 0]
        unsafe = ~(danger <= 0) & ~np.isnan(chosen).any(axis=1)
        if unsafe.any():
            chosen[unsafe] = self._corrected(states[unsafe], nominal[unsafe], chosen[unsafe], span, time)
        return chosen

    @np.errstate(all="ignore")
    def _corrected(
        self, states: Floats, nominal: Floats, allowed: Floats, span: float, time: float
    ) -> Floats:
        """P(nominal - μ ∇danger) for the least safe μ: the nearest safe control, if the danger is affine."""
        count, rows = nominal.shape[1], np.arange(len(states))
        nudges = np.diag(NUDGE * self.sizes)
        dangers = self._danger(states, allowed[:, None] + np.vstack([nudges, -nudges]), span, time)
        slope = (dangers[:, :count] - dangers[:, count:]) / self.sizes
        direction = np.nan_to_num(slope / np.linalg.norm(slope, axis=1, keepdims=True), posinf=0, neginf=0)
        lengths = self.first_length * 2.0 ** np.arange(RUNGS)
        targets = nominal[:, None] - lengths[:, None] * direction[:, None]
        targets = np.concatenate([targets, controls_at(self._law, states, time)[:, None]], axis=1)
        dangers = self._danger(states, self._project(states, targets, time), span, time)
        # The first that is safe. If none is, the safest, with ties going to the solution's own law.
        is_safe = (dangers <= 0).any(axis=1)
        best = np.where(is_safe, (dangers <= 0).argmax(axis=1), RUNGS - dangers[:, ::-1].argmin(axis=1))
        near, far = nominal, targets[rows, best]
        shares = np.arange(_PIECES + 1)[:, None] / _PIECES
        for _ in range(HALVINGS // 4 if is_safe.any() else 0):
            line = near[:, None] + shares * (far - near)[:, None]
            holds = self._danger(states, self._project(states, line[:, 1:], time), span, time) <= 0
            holds[:, -1], holds[~is_safe, :-1] = True, False
            near, far = line[rows, holds.argmax(axis=1)], line[rows, holds.argmax(axis=1) + 1]
        return self._project(states, far[:, None], time)[:, 0]

    def _project(self, states: Floats, targets: Floats, time: float) -> Floats:
        """targets[point, trial, control], on U."""
        known = np.column_stack(
            [self.grid.nearest(states.T).T, np.full((len(states), int(len(self._times) > 1)), time)]
        )
        inputs = np.hstack([known.repeat(targets.shape[1], axis=0), targets.reshape(-1, targets.shape[2])])
        controls = self.projection.controls(np.nan_to_num(inputs))
        return np.where(np.isnan(inputs).any(axis=1, keepdims=True), np.nan, controls).reshape(targets.shape)

    def _against_gusts(self, states: Floats, controls: Floats) -> tuple[Floats, Floats]:
        """With an axis over the disturbances before the last."""
        shape = (*controls.shape[:-1], len(self.gusts))
        x, u, d = (
            np.broadcast_to(each, (*shape, each.shape[-1]))
            for each in (states[..., None, :], controls[..., None, :], self.gusts)
        )
        return x, np.concatenate([u, d], axis=-1)

    def _velocities(self, x: Floats, inputs: Floats, time: float) -> Floats:
        clock = np.full((*x.shape[:-1], 1), min(time, self._times[-1]))
        return evaluate_table(self.rates, np.concatenate([x, clock], axis=-1), inputs)

    def _danger(self, states: Floats, controls: Floats, span: float, time: float) -> Floats:
        """The most that the barrier reaches under controls[point, trial, control] and any disturbance."""
        (x, inputs), steps = self._against_gusts(states[:, None], controls), math.ceil(span / self.shortest)
        worst, step = np.full(x.shape[:-1], -np.inf), span / min(steps, MOST_STEPS)
        for number in range(min(steps, MOST_STEPS)):
            rate: Floats = np.zeros(x.shape)
            move = np.zeros(x.shape)
            for share, weight in ((0, 1), (0.5, 2), (0.5, 2), (1, 1)):
                rate = self._velocities(x + share * step * rate, inputs, time + (number + share) * step)
                move += weight * step / 6 * rate
            x = x + move
            later = min(time + self.clock_rate * (number + 1) * step, self._times[-1])
            worst = np.maximum(worst, self._barrier(x.reshape(-1, x.shape[-1]), later).reshape(worst.shape))
        return np.asarray(worst.max(axis=-1))

    def _barrier(self, points: Floats, time: float) -> Floats:
        place = float(np.interp(time, self._times, range(len(self._times))))
        total = interpolate(self.grid, self.margins, points)
        for level, weight in ((int(place), 1 - place % 1), (int(place) + 1, place % 1)):
            total += weight * interpolate(self.grid, self._values[level], points) if weight else 0.0
        return np.where(np.isfinite(points).all(axis=1), total, np.inf)


def _margins(solution: GridSolution) -> Floats:
    """What V may fall short of the truth by, interpolated linearly between nodes and between steps."""
    grid, value = solution.problem.grid, solution.result.value
    largest = abs(value[np.isfinite(value)]).max()
    value, margins = value.clip(-largest, largest), _ERROR_BARS * solution.estimate.errors
    for k in range(grid.dimension):  # a chord lies below a concave V
        bend = scipy.ndimage.correlate1d(value, [-1, 2, -1], k, mode=grid.filter_modes[k])
        rise = scipy.ndimage.correlate1d(value, [-0.5, 0, 0.5], k, mode=grid.filter_modes[k])
        margins = margins + np.maximum(bend, 0) / 8 + _BULGE * abs(rise)
    margins = scipy.ndimage.maximum_filter(np.fmin(margins, largest), 3, mode=grid.filter_modes)
    for k, way in open_sides(grid):  # nothing is known beyond an edge towards which V rises
        lines, own = (np.moveaxis(each, k, 0)[::-way] for each in (value, margins))
        rise = lines[0] - lines[1]
        own[0] = np.where(rise > own[0] + 1e-6 * largest, np.maximum(own[0], rise - lines[0]), own[0])
    return np.asarray(margins)


def _opposing_ranges(problem: Problem) -> tuple[Range, ...]:
    theirs = problem.adversary
    if theirs is None or not theirs.controls:
        return ()
    return theirs.general.ranges if theirs.general else nested_ranges(theirs.control_set)


def _rates(problem: Problem) -> tuple[list[Formula], Floats]:
    """The dynamics, and the shares[disturbance, control] to try: in a box, the corners."""
    (dynamics, _), own, ranges = both_players(problem), len(problem.controls), _opposing_ranges(problem)
    is_box = problem.adversary is not None and isinstance(problem.adversary.control_set, Box)
    placed: dict[Formula, Formula] = {}
    tried: list[Floats] = []
    for j, allowed in enumerate(ranges):
        origin, width = (terms.substitute(each, placed) for each in allowed.frame)
        placed[control_symbol(j)] = origin + width * (share := control_symbol(own + j))
        is_affine = not any(derivative(rate, share).has(share) for rate in dynamics)
        if allowed.choices:
            tried.append((np.array(allowed.choices) - allowed.choices[0]) / (np.ptp(allowed.choices) or 1.0))
        else:
            tried.append(_CURVED[[0, -1]] if is_affine and (is_box or j + 1 == len(ranges)) else _CURVED)
    shifted = {control_symbol(own + j): placed[control_symbol(j)] for j in range(len(ranges))}
    return [terms.substitute(rate, shifted) for rate in dynamics], np.array(list(itertools.product(*tried)))


def _projection(problem: Problem) -> Minimiser:
    """From the states and a target, the nearest control in U."""
    targets = [terms.symbol(f"target{j}") for j in range(len(problem.controls))]
    inputs = [*map(state_symbol, range(problem.domain.dimension)), *targets]
    if problem.general is None or not any(each.choices or each.varies for each in problem.general.ranges):
        return QuadraticMinimiser(
            inputs, np.eye(len(targets)) / 2, problem.control_set, [-t for t in targets]
        )
    distance = terms.add((control_symbol(j) - target) ** 2 for j, target in enumerate(targets))
    return GlobalSearch(inputs, problem.general.ranges, distance)

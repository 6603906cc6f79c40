"""The semi-Lagrangian scheme (Falcone and Ferretti): V(x, t) = min over u of cost + V(foot, t + dt).

The control is held over a step. Each interpolation smears the kinks that constraints give V, so the steps are
few: their number grows as the root of the cells. Penalties are taken at the foot itself, never interpolated.
"""

import math
from functools import partial

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas import Formula, evaluate, state_symbol, terms
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.allowed_set import distance_from_set
from hjbpi.problem.control_sets import Range
from hjbpi.problem.minimisers.line_search import FARTHEST
from hjbpi.problem.minimisers.scans import MOST_COUPLED, scan
from hjbpi.problem.model import Exit
from hjbpi.problem.ranges import nested_ranges
from hjbpi.runtime.threads import parallel_map, split
from hjbpi.solver.march.end_set.multipliers import Penalty
from hjbpi.solver.march.long_steps.cubics import WIDTH, interpolate
from hjbpi.solver.march.long_steps.descent import minimise
from hjbpi.solver.march.lower_bound import least_value
from hjbpi.solver.march.steps import Level

_PIECE = 16_384  # nodes whose arrays stay in the cache
_STAGES = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))  # classical Runge-Kutta: share and weight


def suits_long_steps(problem: GridProblem) -> bool:
    """A long step could pass a target or a chance to stop, and a held control cannot react or chatter."""
    timed, grid = problem.timed, problem.grid
    return (
        not (timed.has_noise or timed.adversary or timed.stopping_costs)
        and 2 <= grid.dimension <= 3
        and 0 < len(timed.controls) < MOST_COUPLED
        and not any(each.is_discrete or each.lower == each.upper for each in _ranges(timed))
        and all(axis.points >= WIDTH and "reflect" not in axis.edges for axis in grid.axes)
        and grid.continuous_axes == grid.axes
        and all(_is_thick_obstacle(problem, region) for region in timed.exits)
    )


def _is_thick_obstacle(problem: GridProblem, region: Exit) -> bool:
    """A path less than half a cell deep counts as outside, so every part needs a core deeper than that."""
    grid, barrier = problem.grid, _barrier(region)
    depth = distance_from_set(barrier, grid.spacing.tolist())
    for mesh in map(grid.mesh, problem.sampled_in_time()):
        inside, core = (np.broadcast_to(evaluate(f, mesh) >= 1, grid.shape) for f in (barrier, depth))
        if (inside & ~grid.dilated(core, WIDTH)).any():
            return False
    return region.cost == np.inf


def _barrier(region: Exit) -> Formula:
    return terms.choose(region.where, terms.INFINITY, terms.ZERO)


def _ranges(timed: GridProblem) -> tuple[Range, ...]:
    return timed.general.ranges if timed.general else nested_ranges(timed.control_set)


class LongStep:
    """The search runs over each control's position in its range, which may change along the step."""

    def __init__(self, penalty: Penalty, longest: float) -> None:
        self.penalty, problem = penalty, penalty.problem
        assert problem.horizon is not None
        self.timed, self.grid, self.horizon = problem.timed, problem.grid, problem.horizon.time
        self.longest = longest  # before any halving
        self.nodes, self.least = self.grid.node_rows().T.copy(), least_value(problem)
        self.ranges = _ranges(self.timed)
        self.frames = [scan(each, len(self.ranges) + 1) for each in self.ranges]
        ends = np.array([samples[[0, -1]] for *_, samples in self.frames])
        self.box = np.where([np.isfinite(each.extent) for each in self.ranges], ends, [-np.inf, np.inf])
        self.positions = np.zeros((len(self.ranges), self.grid.size)).clip(*self.box.T[..., None])
        self.miss = distance_from_set(problem.horizon.cost, self.grid.spacing.tolist())
        for k, axis in enumerate(self.grid.axes):
            if axis.periodic:  # the set may lie just across the seam
                x, turns = state_symbol(k), (-axis.width, 0, axis.width)
                self.miss = terms.call("min", [terms.substitute(self.miss, {x: x + turn}) for turn in turns])
        barriers = map(_barrier, self.timed.exits)
        self.obstacles = [(each, distance_from_set(each, self.grid.spacing.tolist())) for each in barriers]
        self.walls = {
            k: np.where(np.array(axis.edges) == "constrain", [axis.lower, axis.upper], [-np.inf, np.inf])
            for k, axis in enumerate(self.grid.axes)
            if "constrain" in axis.edges
        }

    def take(self, start: Level, time: float, weight: float) -> Level:
        """`weight` prices a squared cell beyond a wall or off the final set. V at the horizon lacks that."""

        def solve(piece: tuple[int, int]) -> tuple[Floats, Floats]:
            objective = partial(self._cost, start, time, weight, self.nodes[:, slice(*piece)])
            scans, guess = [samples for *_, samples in self.frames], self.positions[:, slice(*piece)]
            with np.errstate(all="ignore"):
                return minimise(objective, scans, self.box, guess)

        pieces = parallel_map(solve, split(self.grid.size, math.ceil(self.grid.size / _PIECE)))
        value, positions = (np.concatenate(each, axis=-1) for each in zip(*pieces, strict=True))
        least = self.least - weight * self.penalty.depth**2
        runs_away = (abs(positions) > FARTHEST**0.5).any(axis=0)
        self.positions = np.where(runs_away, self.positions, positions)
        return Level(time, np.where(runs_away, -np.inf, np.maximum(value, least)))

    def _cost(
        self, later: Level, time: float, weight: float, nodes: Floats, which: Integers, positions: Floats
    ) -> Floats:
        """Of the step from those nodes and of all that follows it. It is +∞ where undefined."""
        timed, dt, start = self.timed, later.time - time, nodes.take(which, axis=1)
        foot, middle, drift = start.copy(), np.zeros(start.shape), np.zeros(start.shape)
        cost, decay, rate = np.zeros(len(which)), np.array(0.0), np.array(0.0)
        for share, part in _STAGES:
            state = start + share * dt * drift
            middle = middle + state / 2 if share == 0.5 else middle
            at = partial(self._evaluate, *self._arguments(state, time + share * dt, positions))
            cost += part * dt * np.exp(-share * dt * rate) * at(timed.running_cost)
            rate = timed.discount + at(timed.varying_discount)
            for row, formula in zip(drift, timed.dynamics, strict=True):
                row[:] = at(formula)
            foot += part * dt * drift
            decay = decay + part * dt * rate
        # Scaled to cost alike for any dt: pressing on a wall leads beyond it in proportion to dt.
        misses = (self._confine(middle) + self._confine(foot)) * (self.longest / dt)
        if self.obstacles:
            misses = misses + self._depths(start, middle, foot, time, dt) * (dt / self.longest)
        if later.time == self.horizon:
            misses = misses + self.penalty.at(evaluate(self.miss, self._wrapped(foot)))
        cost += np.exp(-decay) * (interpolate(later.value, self.grid, foot) + weight * misses)
        return np.where(np.isnan(cost), np.inf, cost)

    def _depths(self, start: Floats, middle: Floats, foot: Floats, time: float, dt: float) -> Floats:
        """The squared depths in obstacles, summed over points on the parabola through these states."""
        count = round(self.horizon / self.longest / 2)  # about two to a cell, on a path that crosses the box
        shares = (np.arange(count)[:, None, None] + 0.5) / count
        states = start + shares * (foot - start) + shares * (1 - shares) * (4 * middle - 2 * (start + foot))
        point = np.broadcast_arrays(*self._wrapped(states.swapaxes(0, 1)), time + shares[:, 0] * dt)
        squares = np.zeros(point[0].shape)
        for barrier, depth in self.obstacles:
            inside = np.broadcast_to(evaluate(barrier, point) > 0, squares.shape)
            squares[inside] += evaluate(depth, [each[inside] for each in point]) ** 2
        return np.asarray(squares.sum(axis=0))

    def _arguments(self, state: Floats, time: float, positions: Floats) -> tuple[list[Floats], list[Floats]]:
        """The coordinates and the controls, for formulas that need not be defined beyond a wall."""
        for k, ends in self.walls.items():
            state[k].clip(*ends, out=state[k])
        point = [*self._wrapped(state), np.array(time)]
        controls: list[Floats] = []
        for allowed, frame, position in zip(self.ranges, self.frames, positions, strict=True):
            if allowed.varies:
                formulas = (*frame[:2], allowed.lower, allowed.upper)
                origin, span, lower, upper = (evaluate(each, point, controls) for each in formulas)
                position = np.clip(origin + span * position, lower, upper)
            controls.append(position)
        return point, controls

    @staticmethod
    def _evaluate(point: list[Floats], controls: list[Floats], formula: Formula | None) -> Floats:
        return np.array(0.0) if formula is None else evaluate(formula, point, controls)

    def _wrapped(self, state: Floats) -> list[Floats]:
        pairs = zip(state, self.grid.axes, strict=True)
        return [(x - axis.lower) % axis.width + axis.lower if axis.periodic else x for x, axis in pairs]

    def _confine(self, state: Floats) -> Floats:
        """Moves it back within the walls. Returns the squared distance, in cells."""
        total = np.array(0.0)
        for k, ends in self.walls.items():
            inside = state[k].clip(*ends)
            total = total + ((state[k] - inside) / self.grid.axes[k].spacing) ** 2
            state[k] = inside
        return total

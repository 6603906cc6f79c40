"""The semi-Lagrangian scheme (Falcone and Ferretti): V(x, t) = min over u of cost + V(foot, t + dt).

The control is held over a step. Each interpolation smears the kinks that constraints give V, so the steps are
few: their number grows as the root of the cells. Penalties are taken at the foot itself, never interpolated.
"""

import math

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.control_sets import Range
from hjbpi.problem.minimisers.line_search import FARTHEST
from hjbpi.problem.minimisers.scans import MOST_COUPLED, scan
from hjbpi.problem.ranges import nested_ranges
from hjbpi.runtime.threads import parallel_map, split
from hjbpi.solver.march.end_set.multipliers import Penalty
from hjbpi.solver.march.long_steps.cubics import WIDTH
from hjbpi.solver.march.long_steps.descent import minimise
from hjbpi.solver.march.long_steps.step_cost import StepCost
from hjbpi.solver.march.lower_bound import least_value
from hjbpi.solver.march.path_constraints import is_thick_obstacle
from hjbpi.solver.march.steps import Level

_PIECE = 16_384  # nodes whose arrays stay in the cache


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
        and all(is_thick_obstacle(problem, region) for region in timed.exits)
    )


def _ranges(timed: GridProblem) -> tuple[Range, ...]:
    return timed.general.ranges if timed.general else nested_ranges(timed.control_set)


class LongStep:
    """The search runs over each control's position in its range, which may change along the step."""

    def __init__(self, penalty: Penalty, longest: float) -> None:
        self.penalty, problem = penalty, penalty.problem
        assert problem.horizon is not None
        self.grid, self.horizon = problem.grid, problem.horizon.time
        self.longest = longest  # before any halving
        self.nodes, self.least = self.grid.node_rows().T.copy(), least_value(problem) - penalty.dip
        self.ranges = _ranges(problem.timed)
        self.frames = [scan(each, len(self.ranges) + 1) for each in self.ranges]
        ends = np.array([samples[[0, -1]] for *_, samples in self.frames])
        self.box = np.where([np.isfinite(each.extent) for each in self.ranges], ends, [-np.inf, np.inf])
        self.positions = np.zeros((len(self.ranges), self.grid.size)).clip(*self.box.T[..., None])
        self.costs = StepCost(penalty, self.ranges, [frame[:2] for frame in self.frames], longest)

    def take(self, start: Level, time: float, weight: float) -> Level:
        """`weight` prices a squared cell beyond a wall or off the final set. V at the horizon lacks that."""

        def solve(piece: tuple[int, int]) -> tuple[Floats, Floats]:
            objective = self.costs.objective(start, time, weight, self.nodes[:, slice(*piece)].copy())
            scans, guess = [samples for *_, samples in self.frames], self.positions[:, slice(*piece)]
            with np.errstate(all="ignore"):
                return minimise(objective, scans, self.box, guess)

        pieces = parallel_map(solve, split(self.grid.size, math.ceil(self.grid.size / _PIECE)))
        value, positions = (np.concatenate(each, axis=-1) for each in zip(*pieces, strict=True))
        least = self.least - weight * self.penalty.depth**2
        runs_away = (abs(positions) > FARTHEST**0.5).any(axis=0)
        self.positions = np.where(runs_away, self.positions, positions)
        return Level(time, np.where(runs_away, -np.inf, np.maximum(value, least)))

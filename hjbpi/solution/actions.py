"""V and the laws of a problem with moves, and what its controller does in no time."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.formulas import evaluate
from hjbpi.grid.grid import Grid
from hjbpi.grid.interpolation import interpolate
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.minimisers import Minimiser
from hjbpi.problem.moves import Push
from hjbpi.solution.evaluation import Evaluator
from hjbpi.solution.law import Law
from hjbpi.solver.chain.laws import ChainLaws

NONE, STOPS = -1, -2  # see `ChainLaws.rule`
_SECTIONS = 16
_HAIR = 1e-9  # of the box's width


class Action(NamedTuple):
    """What the controller does at once. The arrays have the shape in which the states were given."""

    number: Integers  # in `Solution.actions`, or -1 for nothing
    sizes: dict[str, Floats]  # by name: an impulse's controls, or the total of a singular one; elsewhere 0
    to: Floats  # the state afterwards, with any shock at its mean


class ChainEvaluator(Evaluator):
    """The methods for the closed loop take states[axis, point], which may lie beyond the box."""

    @cached_property
    def laws(self) -> ChainLaws:
        assert self.result.chain is not None
        return ChainLaws(self.problem, self.result.chain, self._times)

    @cached_property
    def law(self) -> Law:
        return self.as_law(self.laws.control)

    def as_law(self, minimiser: Minimiser) -> Law:
        return Law(self.problem.grid, minimiser, self.tables.gradient, self._times)

    def values(self, points: Floats, time: float = 0.0) -> Floats:
        """On the very rim of an exit, an impulse may still come first."""
        values, problem = super().values(points, time), self.problem
        if problem.exits and problem.has_diffusion and problem.moves and problem.moves.impulses:
            states, exits = problem.grid.nearest(points.T), problem.timed.exits
            shifts = [
                way * _HAIR * axis.width * unit
                for axis, unit in zip(problem.grid.axes, np.eye(len(states)), strict=True)
                for way in (-1, 1)
            ]
            is_near = np.any(
                [locate_exits(exits, [*(states + each[:, None]), time])[0] < 0 for each in shifts], axis=0
            )
            on_rim = is_near & (locate_exits(exits, [*states, time])[0] >= 0)
            inside = interpolate(self.node_values(time), problem.grid, states[:, on_rim])
            values[on_rim] = np.minimum(values[on_rim], inside)
        return values

    def values_on(self, grid: Grid) -> Floats:
        if self.problem.exits and self.problem.action_names:
            return self.values(grid.node_rows()).reshape(grid.shape)
        return super().values_on(grid)

    def decide(self, minimiser: Minimiser, states: Floats, times: Floats | float) -> Floats:
        """[output, point]"""
        mesh, inputs = self.laws.mesh, np.empty((states.shape[1], len(states) + (self._times is not None)))
        for k, (axis, nodes) in enumerate(zip(self.problem.grid.axes, mesh.nodes, strict=True)):
            inputs[:, k] = axis.nearest(states[k]) if axis.periodic else states[k].clip(nodes[0], nodes[-1])
        inputs[:, len(states) :] = np.reshape(times, (-1, 1))
        return minimiser.controls(inputs).T

    def due(self, states: Floats, times: Floats | float) -> Integers:
        return self.decide(self.laws.rule, states, times)[0].astype(np.int64)

    def push(
        self, number: int, push: Push, states: Floats, times: Floats, most: float
    ) -> tuple[Floats, Floats, Floats]:
        """Along a singular control until it is no longer due. The states, its total and its cost."""
        mesh, total, cost = self.laws.mesh, np.zeros(len(times)), np.zeros(len(times))
        states, active, exits = states.copy(), np.arange(len(times)), self.laws.problem.exits
        stride = _SECTIONS if all(each.is_number for each in (*push.motion, push.cost)) else 4  # in cells

        def is_over(ends: Floats, now: Floats) -> Mask:
            return np.asarray((self.due(ends, now) != number) | (locate_exits(exits, [*ends, now])[0] >= 0))

        def motion_at(x: Floats, now: Floats) -> Floats:
            return np.array([evaluate(each, [*x, now]) + 0 * now for each in push.motion])

        for _ in range(sum(mesh.shape)):
            x, now = states[:, active], times[active]
            motion = motion_at(x, now)
            cells = [
                np.interp(each, nodes[1:], np.diff(nodes)) for each, nodes in zip(x, mesh.nodes, strict=True)
            ]
            speed = (abs(motion) / cells).max(axis=0)
            size = np.minimum(stride * (speed > 0) / np.maximum(speed, 1e-300), most - total[active])
            share = first_share(is_over, x, size * motion, now)
            size *= share
            middle = x + size * motion / 2
            cost[active] += size * evaluate(push.cost, [*middle, now])
            states[:, active] += size * motion_at(middle, now)
            total[active] += size
            if not len(active := active[(share == 1) & (size > 0)]):
                break
        return states, total, cost

    def action(self, points: Floats, time: float, *, follows_pushes: bool = True) -> Action:
        """From the nearest points of the box."""
        moves, names = self.laws.moves, self.problem.controls
        states, is_known = self.problem.grid.nearest(np.nan_to_num(points.T)), ~np.isnan(points).any(axis=1)
        number, to = (
            np.where(is_known, self.due(states, time), NONE).clip(NONE),
            np.where(is_known, states, np.nan),
        )
        keys = [
            *(size for each in moves.impulses for size in each.sizes),
            *(names[p.control] for p in moves.pushes),
        ]
        sizes: dict[str, Floats] = {name: np.zeros(len(number)) for name in keys}
        means = [shock.mean for shock in moves.shocks]
        for k, action in enumerate(moves.actions if follows_pushes else moves.impulses):
            if not len(acts := np.flatnonzero(number == k)):
                continue
            if isinstance(action, Push):
                to[:, acts], total, _ = self.push(
                    k, action, states[:, acts], np.full(len(acts), time), np.inf
                )
                sizes[names[action.control]][acts] = np.sign(action.bound - action.rest) * total
                continue
            chosen = self.decide(self.laws.impulses[k], states[:, acts], time)
            for name, size in zip(action.sizes, chosen, strict=False):
                sizes[name][acts] = size
            for axis, formula in enumerate(action.to):
                to[axis, acts] = evaluate(formula, [*states[:, acts], time, *means], list(chosen[:-1]))
        return Action(number, sizes, to.T)


def first_share(
    holds: Callable[[Floats, Floats], Mask], starts: Floats, moves: Floats, times: Floats, rounds: int = 2
) -> Floats:
    """The least of each move at which the condition holds, or 1. Each round tries many shares at once."""
    high = np.ones(len(times))
    for width in float(_SECTIONS) ** -np.arange(1, rounds + 1):
        shares = high - width * np.arange(_SECTIONS)[::-1, None]
        points = (starts[:, None] + shares * moves[:, None]).reshape(len(starts), -1)
        found = holds(points, np.tile(times, _SECTIONS)).reshape(shares.shape)
        found[-1] = True
        high = np.take_along_axis(shares, found.argmax(axis=0)[None], axis=0)[0]
    return high

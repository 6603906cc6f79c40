"""What the formulas say of a side of the box, judged on a fixed sample of states, controls and shocks."""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats, Mask
from hjbpi.formulas import Formula, control_symbol, controls_in, evaluate
from hjbpi.formulas.derivatives import derivative
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.control_sets import Range
from hjbpi.problem.domain import Side
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.moves import Move, Push

_STATES, _TRIALS = 24, 48
_ROUNDING = 1e-10  # of the box's width
_STEEPEST = 0.7  # change in the logarithm of a formula across a cell
_LARGEST = 1e12  # growth of a formula beyond the box


class Survey:
    """Its arrays broadcast to [place, state, trial]. A trial is a choice of the controls and the shocks."""

    def __init__(self, problem: GridProblem, nodes: Floats | None = None) -> None:
        assert problem.moves is not None and problem.timed.moves is not None
        self.problem, self.moves, random = problem.timed, problem.timed.moves, np.random.default_rng(0)
        self._endings = [
            *self.problem.stopping_costs.values(),
            *([problem.horizon.cost] if problem.horizon else []),
        ]
        shares = random.uniform(-0.2, 1.2, (problem.grid.dimension + 1, _STATES, 1)).clip(0, 1)
        self.points = [axis.at_shares(row) for axis, row in zip(problem.grid.axes, shares, strict=False)]
        if nodes is not None:
            self.points, shares = list(nodes.T[..., None]), random.uniform(0, 1, (1, _TRIALS))
        times = shares[-1] * (problem.horizon.time if problem.horizon else 0)
        self.points.append(np.floor(times * (1 - 1e-9)) if self.moves.step else times)
        self.points += [random.choice(each.quadrature(16)[0], _TRIALS) for each in self.moves.shocks]
        self._shares = random.uniform(-0.5, 1.5, (100, _TRIALS)).clip(0, 1)
        self._sizes = random.choice([-1, 0, 1], (100, _TRIALS)) * 10 ** random.uniform(-6, 3, (100, _TRIALS))

    def crosses(self, side: Side, place: float) -> bool:
        """Whether a drift, the noise or a move leads beyond that place, other than into an exit."""
        face = self._face(side, [place])
        if (self._leaves(side, place, face) & self._is_free(face)).any():
            return True
        for points in (face, self.points):
            for move, controls in self.moves_at(points):
                to = [evaluate(each, points, controls) for each in move.to]
                beyond = side.direction * (to[side.axis] - place) > self._rounding(side)
                if beyond.any():
                    happens = (evaluate(move.rate, points, controls) > 0) & self._is_free(points)
                    if (beyond & happens & self._is_free([*to, *points[len(to) :]])).any():
                        return True
        return False

    def ends_at_zero(self, side: Side) -> bool:
        """Whether the state keeps its sign: the motion dies out at zero, or the formulas end there."""
        axis = self.problem.grid.axes[side.axis]
        if (
            self.is_singular(side, 0.0)
            or not self.is_defined(side, [0.0, side.direction * axis.width / 100]).all()
        ):
            return True
        face = self._face(side, [0.0])
        comes_back = self._leaves(Side(side.axis, -side.direction), 0.0, face).any()
        return not (self.crosses(side, 0.0) or (comes_back and not self.problem.has_diffusion))

    def is_singular(self, side: Side, place: float) -> bool:
        """Whether only an infinite cost or marginal cost keeps the state from passing, as at zero wealth."""
        face, cost = self._face(side, [place]), self.problem.running_cost
        controls, is_sound = self.own_controls(face), np.isfinite(self._size(face))
        for j in controls_in(cost):
            is_sound = is_sound & ~np.isinf(evaluate(derivative(cost, control_symbol(j)), face, controls))
        is_barred = self._is_free(face) & (self._leaves(side, place, face) | ~is_sound)
        return bool(controls and not is_sound.all() and is_barred.all())

    def absorbs(self, side: Side, place: float) -> bool:
        """Whether a controlled state stays there for ever, outside any exit."""
        face, inward = self._face(side, [place]), Side(side.axis, -side.direction)
        moves = self._leaves(inward, place, face) | ~self._is_free(face)
        return bool(self.problem.controls) and not moves.any()

    def is_defined(self, side: Side, places: ArrayLike) -> Mask:
        """Whether some trial gives numbers of a usable size, from every state where one does in the box."""
        axis = self.problem.grid.axes[side.axis]
        inside = self._size(self._face(side, axis.at_shares([0.02, 0.5, 0.98]))).min(axis=-1)
        most = _LARGEST * inside[np.isfinite(inside)].max(initial=0) or np.inf
        face = self._face(side, places)
        is_usable = (self._size(face).min(axis=-1) < most) | ~np.isfinite(inside).all(axis=0)
        is_usable |= ~np.broadcast_to(self._is_free(face), (*is_usable.shape, 1))[..., 0]
        # Cells that grow cannot resolve an exponential. Three steep ones in a row are no mere zero.
        with np.errstate(all="ignore"):
            is_steep = abs(np.diff(np.log(self._size(face).min(axis=-1)), axis=0)) > _STEEPEST
        is_usable[3:] &= ~(is_steep[:-2] & is_steep[1:-1] & is_steep[2:])
        return np.asarray(is_usable.all(axis=-1) & np.isfinite(axis.to_even(places)))

    def _rounding(self, side: Side) -> float:
        return _ROUNDING * self.problem.grid.axes[side.axis].width

    def _face(self, side: Side, places: ArrayLike) -> list[Floats]:
        return [np.reshape(places, (-1, 1, 1)) if k == side.axis else x for k, x in enumerate(self.points)]

    def _is_free(self, points: Sequence[Floats]) -> Mask:
        return locate_exits(self.problem.exits, points[: self.problem.grid.dimension + 1])[0] < 0

    def _controls(self, ranges: Sequence[Range], points: list[Floats]) -> list[Floats]:
        """With the ends of each range, or many magnitudes where it has none. NaN where it is empty."""
        controls: list[Floats] = []
        for each, shares, sizes in zip(ranges, self._shares, self._sizes, strict=False):
            lower, upper, origin, span = (
                evaluate(part, points, controls) for part in (each.lower, each.upper, *each.frame)
            )
            with np.errstate(invalid="ignore"):
                wanted = origin + span * (shares if each.is_bounded else sizes)
            if each.choices:
                wanted = np.take(each.choices, np.rint(shares * (len(each.choices) - 1)).astype(int))
            controls.append(np.where(lower <= upper, np.clip(wanted, lower, upper), np.nan))
        return controls

    def own_controls(self, points: list[Floats]) -> list[Floats]:
        assert self.problem.general is not None
        controls = self._controls(self.problem.general.ranges, points)
        for push in self.moves.pushes:
            controls[push.control] = np.where(self._is_spent(push, points), push.rest, controls[push.control])
        return controls

    def _is_spent(self, push: Push, points: list[Floats]) -> Mask:
        """Where a stock has died out, so that a singular control has nothing left to harvest."""
        rest, is_spent = [0.0] * len(self.problem.controls), np.array(False)
        for k, motion in enumerate(push.motion):
            speeds = [
                evaluate(f, points, rest) for f in (self.problem.dynamics[k], self.problem.covariance(k, k))
            ]
            is_out = (points[k] == 0) & (speeds[0] == 0) & (speeds[1] == 0)
            is_spent = is_spent | (is_out & (evaluate(motion, points) < 0))
        return np.asarray(is_spent & (evaluate(push.cost, points) < 0))

    def moves_at(self, points: list[Floats]) -> Iterator[tuple[Move, list[Floats]]]:
        own = self.own_controls(points)
        yield from ((move, own) for move in (*self.moves.at_rates, *self.moves.dated))
        yield from ((move, self._controls(move.ranges, points)) for move in self.moves.impulses)

    def _leaves(self, side: Side, place: float, face: list[Floats]) -> Mask:
        """Whether each trial's drift, noise or step does so."""
        k, controls, step = side.axis, self.own_controls(face), self.moves.step
        outward = side.direction * (self.problem.dynamics[k] if step is None else step.to[k] - place)
        speeds = (evaluate(each, face, controls) for each in (outward, self.problem.covariance(k, k) ** 0.5))
        return np.asarray(np.fmax(*speeds) > self._rounding(side))

    def _size(self, points: list[Floats]) -> Floats:
        """Of the largest formula, for each trial. It is infinite where one is undefined."""
        problem, controls = self.problem, self.own_controls(points)
        formulas: list[Formula] = [problem.running_cost, *problem.dynamics, *sum(problem.noise, ())]
        formulas += [problem.varying_discount] if problem.varying_discount is not None else []
        formulas += [f for move in (*self.moves.at_rates, *self.moves.dated) for f in move.formulas]
        formulas += [move.rate**0.5 for move in self.moves.jumps]  # which must not be negative
        formulas += [each for each in self._endings if not each.has_infinity]
        sizes = [abs(evaluate(each, points, controls)) for each in dict.fromkeys(formulas) if each.symbols]
        zero = np.zeros(np.broadcast_shapes(*(x.shape for x in points), (_TRIALS,)))
        largest = reduce(np.maximum, [*sizes, *(0 * each for each in controls)], zero)
        return np.where(np.isnan(largest), np.inf, largest)

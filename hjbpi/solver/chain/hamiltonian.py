"""Each choice of the controller as a linear form in V, whose coefficients are formulas in the controls.

V solves min over the choices and their controls of that form = 0: a quasi-variational inequality.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from hjbpi.formulas import Formula, control_symbol, controls_in, evaluate, state_symbol, terms
from hjbpi.formulas.derivatives import derivative
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.control_sets import Range
from hjbpi.problem.minimisers.hamiltonian import denoised, outward_sign
from hjbpi.problem.moves import Move, Push
from hjbpi.solver.chain.interpolant import Interpolant
from hjbpi.solver.chain.links import HUGE, INFINITE

# A quantity at a node that is linear in V: ("value",), ("slope", axis, way), ("curvature", axis),
# ("mixed", axis, axis, sign), or ("after", move), which is V's expected value after the move.
Difference = tuple

_AIMS, _BEYOND = 48, 8.0 ** np.arange(-1, 5)  # destinations in the box, and in its widths beyond it


@dataclass(frozen=True, eq=False)
class Choice:
    """cost + Σ coefficient · difference."""

    ranges: tuple[Range, ...]
    cost: Formula
    coefficients: dict[Difference, Formula]
    crossing: Formula = terms.ZERO  # the motion across `constrain` edges, which must vanish
    duration: Formula = terms.ZERO  # of an action, during which the Hamiltonian counts too

    @property
    def banded(self) -> list[Formula]:
        """The user's own formulas, in which a search looks for narrow bands."""
        return [self.cost, *self.coefficients.values()]


def going_on(problem: GridProblem, *, has_horizon: bool) -> Choice:
    """The Hamiltonian, with the singular controls at rest. The problem is `timed`."""
    assert problem.moves is not None and problem.general is not None
    moves, axes = problem.moves, range(len(problem.grid.continuous_axes))
    discount = problem.varying_discount or terms.constant(problem.discount * (moves.step is None))
    coefficients: dict[Difference, Formula] = {("value",): -discount, **dict(_upwinded(problem.dynamics))}
    coefficients |= {("curvature", k): problem.covariance(k, k) * 0.5 for k in axes}
    for k, other in combinations(axes, 2):
        if (covariance := problem.covariance(k, other)) != 0:
            coefficients |= {("mixed", k, other, sign): _part(covariance, sign) for sign in (-1, 1)}
    # With a horizon, a step in discrete time gives the earlier V itself.
    if moves.step is None or not has_horizon:
        coefficients[("value",)] -= terms.add(move.rate for move in moves.at_rates)
    rises = [_apart_from_its_cost(problem, move) for move in moves.at_rates]
    coefficients |= {("after", move): move.rate for move, _ in rises}
    cost = terms.add([problem.running_cost, *(move.rate * cost for move, cost in rises)])
    crossing = terms.add(
        outward_motion(problem, k, outward_sign(k, problem.grid.axes[k]), terms.ONE) for k in axes
    )
    ranges = list(problem.general.ranges)
    for push in moves.pushes:
        end, rest = "upper" if push.bound > push.rest else "lower", terms.constant(push.rest)
        allowed = replace(ranges[push.control], **{end: rest})  # type: ignore[arg-type]
        ranges[push.control] = Range(
            allowed.lower, allowed.upper, (push.rest,) * (allowed.lower == allowed.upper)
        )
    return Choice(
        tuple(ranges), cost, {key: each for key, each in coefficients.items() if each != 0}, crossing
    )


def acting(problem: GridProblem, interpolant: Interpolant, action: Move | Push) -> Choice:
    impulse, duration = as_impulse(problem, interpolant, action)
    move, cost = _apart_from_its_cost(problem, impulse)
    ranges = tuple(_aimed(problem, move, j) for j in range(len(move.ranges)))
    return Choice(ranges, cost, {("after", move): terms.ONE, ("value",): -terms.ONE}, duration=duration)


def _aimed(problem: GridProblem, impulse: Move, j: int) -> Range:
    """A size that reaches further than the box is scanned by its destination, or the best could be missed."""
    allowed, size = impulse.ranges[j], control_symbol(j)
    for axis, to in zip(problem.grid.continuous_axes, impulse.to, strict=False):
        gain, start = derivative(to, size), terms.substitute(to, {size: terms.ZERO})
        if allowed.choices or gain.symbols or gain == 0 or not start.symbols <= set(time_and_states(problem)):
            continue
        slope = float(evaluate(gain, []))
        if allowed.varies or abs(slope) * (float(allowed.upper) - float(allowed.lower)) > axis.width:
            places = (
                axis.at_shares(np.linspace(0, 1, _AIMS // len(impulse.ranges) + 1)) - axis.lower
            ) / axis.width
            positions = np.sort(np.sign(slope) * np.concatenate([-_BEYOND, places, 1 + _BEYOND]))
            origin, span = (-start + axis.lower) * (1 / slope), terms.constant(axis.width / abs(slope))
            return replace(allowed, scan=(origin, span, tuple(positions.tolist())))
    return allowed


def as_impulse(problem: GridProblem, interpolant: Interpolant, action: Move | Push) -> tuple[Move, Formula]:
    """With its duration. A singular control goes as far as the next line of nodes, by the midpoint rule.

    Upwind differences in its place would let a round trip gain by their error.
    """
    if isinstance(action, Move):
        return action, terms.ZERO

    def one_cell(motion: Sequence[Formula]) -> Formula:
        cells = [
            _part(g, way) * way / interpolant.spacing(k, way) for k, g in enumerate(motion) for way in (-1, 1)
        ]
        return terms.call("max", [*cells, terms.constant(1 / INFINITE)]) ** -1

    states, half = time_and_states(problem)[:-1], one_cell(action.motion) * 0.5
    middle = {x: x + half * g for x, g in zip(states, action.motion, strict=True)}
    *motion, price = (terms.substitute(each, middle) for each in (*action.motion, action.cost))
    size = one_cell(motion)
    does_move = terms.compare("<", size, terms.constant(INFINITE / 2))
    to = tuple(x + size * g for x, g in zip(states, motion, strict=True))
    cost = terms.choose(does_move, size * price, terms.constant(HUGE))
    return Move("controls", to, cost), size * (1 / abs(action.bound - action.rest))


def stopping(problem: GridProblem) -> Choice:
    cost = terms.constant(HUGE)
    cost = cost if problem.stopping is None else terms.call("min", [problem.stopping, cost])
    return Choice((), cost, {("value",): -terms.ONE})


def outward_motion(problem: GridProblem, k: int, sign: Formula, length: Formula) -> Formula:
    """The rate at which the drift and the controls' noise take state k so far in the direction `sign`."""
    if sign == 0:
        return terms.ZERO
    noise = terms.add(denoised(each) ** 2 for each in problem.noise[k] if controls_in(each) or length == 1)
    return _part(sign * denoised(problem.dynamics[k]), 1) / length + sign * sign * noise / length**2


def time_and_states(problem: GridProblem) -> list[Formula]:
    return [state_symbol(k) for k in range(problem.grid.dimension + 1)]


def _upwinded(motion: Sequence[Formula]) -> Iterator[tuple[Difference, Formula]]:
    for k, drift in enumerate(motion):
        yield from ((("slope", k, way), part) for way in (-1, 1) if (part := _part(drift, way)) != 0)


def _part(formula: Formula, sign: int) -> Formula:
    """The formula where it has that sign, and elsewhere zero."""
    if formula.is_number:
        return formula if sign * formula.number > 0 else terms.ZERO
    return terms.call("max" if sign > 0 else "min", [formula, terms.ZERO])


def _apart_from_its_cost(problem: GridProblem, move: Move) -> tuple[Move, Formula]:
    """Unless that is random. The links of a move whose controls set only its cost are then fixed."""
    assert problem.moves is not None
    if any(move.cost.has(shock) for shock in problem.moves.shocks_in(move)):
        return move, terms.ZERO
    return replace(move, cost=terms.ZERO), move.cost

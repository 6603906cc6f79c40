"""The controlled system, in the form that the integrators' kernels take."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.formulas import control_symbol, state_symbol, terms
from hjbpi.formulas.bytecode import Assembler, Program
from hjbpi.problem.model import Problem

OPEN, PERIODIC, CONSTRAIN, REFLECT = range(4)
_EDGES = {"open": OPEN, "periodic": PERIODIC, "constrain": CONSTRAIN, "reflect": REFLECT}

LOWER, UPPER, CELL = range(3)  # CELL is the shortest one
LEFT_GRID, BROKE_CONSTRAINT = range(2)
EDGE_MARGIN = 0.01  # of a cell: how far past an edge a path may be without having left the grid
BLOW_UP_DISTANCE = 1e9  # in widths of the box

_ROOT_STEP = sympy.Symbol("root_step", positive=True)
_DIFFERENCE_STEP = 1e-6


class Plant(NamedTuple):
    """The registers start with the states, the controls, the Wiener increments and the step's square root."""

    dynamics: Program  # the drift of each state, the running cost, the switches' rates, their targets
    exits: Program  # for each exit: whether the state is inside, and its margin
    kicks: Program  # for each state: the noise's increment, Euler's version of it, and the slope at each end
    crossings: Program  # for each exit: its margin's variance, and how each state moves with that margin
    initial_registers: Floats
    box: Floats  # rows LOWER, UPPER and CELL, with a column for each state
    edges: Integers  # [state, end]
    controls: int
    processes: int
    discount: float

    def strayed(self, states: Floats) -> Mask:
        """Whether each coordinate (last axis) is past an edge."""
        return np.asarray(self._past_ends(states).any(axis=-1))

    def mishaps(self, states: Floats) -> Mask:
        """For each point, along a new last axis: LEFT_GRID and BROKE_CONSTRAINT."""
        past = self._past_ends(states)
        return np.asarray(np.stack([past, past & (self.edges == CONSTRAIN)], axis=-1).any(axis=(-3, -2)))

    def _past_ends(self, states: Floats) -> Mask:
        margin = EDGE_MARGIN * self.box[CELL]
        outside = np.stack([states < self.box[LOWER] - margin, states > self.box[UPPER] + margin], axis=-1)
        return outside & (self.edges != PERIODIC)


def compile_plant(problem: Problem) -> Plant:
    axes = problem.grid.axes
    states = [state_symbol(k) for k in range(len(axes))]
    controls = [control_symbol(j) for j in range(len(problem.controls))]
    increments = sympy.symbols(f"w:{len(problem.noise[0]) if problem.has_noise else 0}", real=True)
    noise = sympy.Matrix(problem.noise) if increments else sympy.zeros(len(axes), 0)
    drift, cost = problem.dynamics, problem.running_cost
    if not problem.has_noise:
        cost = terms.add([cost, *_sliding_costs(problem)])
    kicks = _kicks(states, sympy.Matrix(drift), noise, increments)
    margins = [_margin(region.where) for region in problem.exits]

    rates, targets = [each.rate for each in problem.switches], [each.target for each in problem.switches]

    assembler = Assembler([*states, *controls, *increments, _ROOT_STEP])
    return Plant(
        dynamics=assembler.assemble([*drift, cost, *rates, *targets]),
        exits=assembler.assemble(_interleave([region.where for region in problem.exits], margins)),
        kicks=assembler.assemble(
            [part for kick, axis in zip(kicks, axes, strict=True) for part in (*kick, *axis.slopes)]
        ),
        crossings=assembler.assemble([item for each in margins for item in _crossing(states, each, noise)]),
        initial_registers=assembler.initial_registers,
        box=np.array(
            [(a.lower, a.upper, np.diff(a.nodes).min() if a.grading else a.spacing) for a in axes], float
        ).T.copy(),
        edges=np.array([[_EDGES[edge] for edge in axis.edges] for axis in axes], dtype=np.int64),
        controls=len(controls),
        processes=len(increments),
        discount=float(problem.discount),
    )


def _dot(left: Any, right: Any) -> sympy.Expr:
    return sympy.Add(*(a * b for a, b in zip(left, right, strict=True)))


def _interleave(first: Any, second: Any) -> list[sympy.Basic]:
    return [item for pair in zip(first, second, strict=True) for item in pair]


def _sliding_costs(problem: Problem) -> Iterator[sympy.Expr]:
    """A path that drifts into an end with a given slope stays there, and pays for the way not gone."""
    for k, (axis, rate) in enumerate(zip(problem.grid.axes, problem.dynamics, strict=True)):
        ends = zip(axis.slopes, (axis.lower, axis.upper), ("<=", ">="), ("min", "max"), strict=True)
        for slope, place, sign, outward in ends:
            cost = terms.multiply([slope, terms.call(outward, [rate, terms.ZERO])])
            yield terms.choose(terms.compare(sign, state_symbol(k), terms.constant(place)), cost, terms.ZERO)


def _margin(region: Any) -> sympy.Expr:
    """A function that is positive outside the region, and falls to zero on the way to it."""
    if isinstance(region, sympy.And | sympy.Or):
        combine = sympy.Max if isinstance(region, sympy.And) else sympy.Min
        return combine(*map(_margin, region.args), evaluate=False)
    if isinstance(region, sympy.Not):
        return -_margin(region.args[0])
    if isinstance(region, sympy.ITE):
        condition, when_true, when_false = region.args
        return sympy.Piecewise((_margin(when_true), condition), (_margin(when_false), True))
    if isinstance(region, sympy.Equality | sympy.Unequality):
        return sympy.Abs(region.lhs - region.rhs) * (1 if isinstance(region, sympy.Equality) else -1)
    if region.is_Relational:
        return region.lts - region.gts
    return sympy.S.NegativeOne if region is sympy.true else sympy.S.One


def _moved(formula: Any, states: list[sympy.Symbol], shift: sympy.Matrix) -> Any:
    moves = {state: state + step for state, step in zip(states, shift, strict=True)}
    move = partial(terms.substitute, replacements=moves)
    return formula.applyfunc(move) if isinstance(formula, sympy.MatrixBase) else move(formula)


def _kicks(states: list[sympy.Symbol], drift: Any, noise: Any, increments: Any) -> list[tuple[Any, Any]]:
    """The noise terms of Platen's derivative-free scheme, of weak order two where the noise commutes.

    They reduce to Euler's g1 ΔW for additive noise.
    """
    step = _ROOT_STEP**2
    wiener = sympy.Matrix(len(increments), 1, increments)
    ahead = _moved(noise, states, drift * step)
    kick = (noise + ahead) / 2 * wiener
    for process, increment in enumerate(increments):
        above = _moved(noise, states, drift * step + noise[:, process] * _ROOT_STEP)
        below = _moved(noise, states, drift * step - noise[:, process] * _ROOT_STEP)
        squares = wiener * increment - step * sympy.eye(len(increments))[:, process]
        kick += (above + below - 2 * ahead) / 4 * wiener + (above - below) * squares / (4 * _ROOT_STEP)
    return list(zip(kick, noise * wiener, strict=True))


def _crossing(states: list[sympy.Symbol], margin: sympy.Expr, noise: Any) -> list[sympy.Basic]:
    """The rate at which noise adds variance to the margin, then its covariance with each state."""
    slopes = [
        (_moved(margin, states, noise[:, process] * _DIFFERENCE_STEP) - margin) / _DIFFERENCE_STEP
        for process in range(noise.cols)
    ]
    return [_dot(slopes, slopes), *(_dot(noise[k, :], slopes) for k in range(noise.rows))]

"""The controlled system, in the form that the integrators' kernels take."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.formulas import Formula, control_symbol, controls_in, state_symbol, terms
from hjbpi.formulas.bytecode import Assembler, Program
from hjbpi.formulas.derivatives import derivative
from hjbpi.grid.grid import Axis
from hjbpi.grid.problem import GridProblem

OPEN, PERIODIC, CONSTRAIN, REFLECT = range(4)
_EDGES = {"open": OPEN, "periodic": PERIODIC, "constrain": CONSTRAIN, "reflect": REFLECT}

LOWER, UPPER, CELL, OVERSHOOT = range(4)  # CELL is the shortest one. OVERSHOOT has a row for each end.
LEFT_GRID, BROKE_CONSTRAINT = range(2)
EDGE_MARGIN = 0.01  # of a cell: how far past an edge a path may be without having left the grid
BLOW_UP_DISTANCE = 1e9  # in widths of the box

_ROOT_STEP = terms.symbol("root_step")

Vector = Sequence[Formula]


class Plant(NamedTuple):
    """The registers start with the states, the controls, the Wiener increments and the step's square root."""

    dynamics: Program  # the drift of each state, the running cost, the switches' rates, their targets
    exits: Program  # for each exit: whether the state is inside, and its margin
    kicks: Program  # for each state: the noise's increment, Euler's version of it, and the slope at each end
    crossings: Program  # for each exit: its margin's variance, and how each state moves with that margin
    initial_registers: Floats
    box: Floats  # rows LOWER to OVERSHOOT + 1, with a column for each state
    edges: Integers  # [state, end]
    controls: int
    processes: int
    discount: float
    sample_time: float  # for which the controller's controls are held; 0 if they are not

    def strayed(self, states: Floats) -> Mask:
        """Whether each coordinate (last axis) is past an edge."""
        return self._beyond_ends(states).max(axis=-1) > EDGE_MARGIN * self.box[CELL]

    def mishaps(self, states: Floats) -> Mask:
        """For each point, along a new last axis: LEFT_GRID and BROKE_CONSTRAINT."""
        broke = (self._beyond_ends(states) > self.box[OVERSHOOT:].T) & (self.edges == CONSTRAIN)
        return np.stack([self.strayed(states).any(axis=-1), broke.any(axis=(-2, -1))], axis=-1)

    def _beyond_ends(self, states: Floats) -> Floats:
        distances = np.stack([self.box[LOWER] - states, states - self.box[UPPER]], axis=-1)
        return np.where(self.edges == PERIODIC, 0.0, distances)


def compile_plant(problem: GridProblem, sample_time: float = 0.0) -> Plant:
    axes = problem.grid.axes
    states = [state_symbol(k) for k in range(len(axes))]
    controls = [control_symbol(j) for j in range(len(problem.controls))]
    noise = problem.noise if problem.has_noise else ((),) * len(axes)
    increments = [terms.symbol(f"w{process}") for process in range(len(noise[0]))]
    drift, cost = problem.dynamics, problem.running_cost
    if not problem.has_noise:
        cost = terms.add([cost, *_sliding_costs(problem)])
    kicks = _kicks(drift, noise, increments)
    margins = [_margin(region.where) for region in problem.exits]
    if problem.has_noise:  # a stop is decided at the start of a step, so the path ends there
        margins = [terms.INFINITY if controls_in(each) else each for each in margins]

    rates, targets = [each.rate for each in problem.switches], [each.target for each in problem.switches]

    assembler = Assembler([*states, *controls, *increments, _ROOT_STEP])
    return Plant(
        dynamics=assembler.assemble([*drift, cost, *rates, *targets]),
        exits=assembler.assemble(_interleave([region.where for region in problem.exits], margins)),
        kicks=assembler.assemble(
            [part for kick, axis in zip(kicks, axes, strict=True) for part in (*kick, *axis.slopes)]
        ),
        crossings=assembler.assemble([item for each in margins for item in _crossing(each, noise)]),
        initial_registers=assembler.initial_registers,
        box=np.array([_measures(axis) for axis in axes], float).T.copy(),
        edges=np.array([[_EDGES[edge] for edge in axis.edges] for axis in axes], dtype=np.int64),
        controls=len(controls),
        processes=len(increments),
        discount=float(problem.discount),
        sample_time=float(sample_time),
    )


def _measures(axis: Axis) -> tuple[float, ...]:
    """A law on a grid places a wall only to within half a cell, so a path may overshoot it by that much."""
    cells = np.diff(axis.nodes) if axis.grading else np.array([axis.spacing])
    return axis.lower, axis.upper, cells.min(), cells[0] / 2, cells[-1] / 2


def _interleave(first: Any, second: Any) -> list[Formula]:
    return [item for pair in zip(first, second, strict=True) for item in pair]


def _sliding_costs(problem: GridProblem) -> Iterator[Formula]:
    """A path that drifts into an end with a given slope stays there, and pays for the way not gone."""
    for k, (axis, rate) in enumerate(zip(problem.grid.axes, problem.dynamics, strict=True)):
        ends = zip(axis.slopes, (axis.lower, axis.upper), ("<=", ">="), ("min", "max"), strict=True)
        for slope, place, sign, outward in ends:
            cost = terms.multiply([slope, terms.call(outward, [rate, terms.ZERO])])
            yield terms.choose(terms.compare(sign, state_symbol(k), terms.constant(place)), cost, terms.ZERO)


def _margin(region: Formula) -> Formula:
    """A function that is positive outside the region, and falls to zero on the way to it."""
    match region.kind:
        case "and" | "or":
            return terms.call("max" if region.kind == "and" else "min", list(map(_margin, region.operands)))
        case "not":
            return -_margin(region.operands[0])
        case "truth":
            return -terms.ONE if region.number else terms.ONE
    left, right = region.operands
    if region.kind in ("==", "!="):
        return terms.call("abs", [left - right]) * (1 if region.kind == "==" else -1)
    return left - right if region.kind.startswith("<") else right - left


def _moved(formulas: Vector, shift: Vector) -> list[Formula]:
    moves = {state_symbol(k): state_symbol(k) + step for k, step in enumerate(shift)}
    return [terms.substitute(formula, moves) for formula in formulas]


def _kicks(drift: Vector, noise: Sequence[Vector], increments: Vector) -> Iterator[tuple[Formula, Formula]]:
    """Each state's noise terms in Platen's derivative-free scheme, and in Euler's.

    The first is of weak order two where the noise commutes. For additive noise the two agree.
    """
    step = _ROOT_STEP**2
    advance = [rate * step for rate in drift]

    def shaken(column: Vector, way: int) -> list[Formula]:
        return [move + way * entry * _ROOT_STEP for move, entry in zip(advance, column, strict=True)]

    shifts = [(shaken(column, 1), shaken(column, -1)) for column in zip(*noise, strict=True)]
    for row in noise:
        ahead = _moved(row, advance)
        parts = [(here + there) / 2 * dw for here, there, dw in zip(row, ahead, increments, strict=True)]
        for increment, (up, down) in zip(increments, shifts, strict=True):
            for high, low, middle, dw in zip(
                _moved(row, up), _moved(row, down), ahead, increments, strict=True
            ):
                if high != low:
                    square = dw * increment - (step if dw == increment else 0)
                    parts += [(high + low - 2 * middle) / 4 * dw, (high - low) / 4 * square / _ROOT_STEP]
        yield terms.add(parts), terms.dot(row, increments)


def _crossing(margin: Formula, noise: Sequence[Vector]) -> list[Formula]:
    """The rate at which noise adds variance to the margin, then its covariance with each state."""
    gradient = [derivative(margin, state_symbol(k)) for k in range(len(noise))]
    slopes = [terms.dot(column, gradient) for column in zip(*noise, strict=True)]
    return [terms.dot(row, slopes) for row in (slopes, *noise)]

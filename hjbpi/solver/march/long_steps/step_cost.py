"""The cost of a long step and of all that follows it. The step is one formula, and runs as bytecode."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas import Formula, control_symbol, state_symbol, terms
from hjbpi.formulas.bytecode import Assembler, Program
from hjbpi.formulas.interpreter import interpreter, run_lanes
from hjbpi.formulas.table import Data, Table
from hjbpi.problem.allowed_set import depth_in, distance_from_set
from hjbpi.problem.control_sets import Range
from hjbpi.runtime.intrinsics import pointer_to
from hjbpi.runtime.jit import kernel
from hjbpi.runtime.lanes import copy_lanes, smaller
from hjbpi.solver.march.end_set.multipliers import Penalty
from hjbpi.solver.march.long_steps.cubics import LANES, Cubics, interpolate
from hjbpi.solver.march.long_steps.descent import Objective
from hjbpi.solver.march.steps import Level

_STAGES = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))  # classical Runge-Kutta: share and weight
_DT, _WEIGHT = terms.symbol("dt"), terms.symbol("weight")
_REACH, _KNOTS = 3, 2**14  # of a grading's table: in widths beyond the axis, and in all

State = list[Formula]


class StepCost:
    """A control is its frame's origin, plus its span times a position. That is held along the step."""

    def __init__(
        self, penalty: Penalty, ranges: Sequence[Range], frames: Sequence[Sequence[Formula]], longest: float
    ) -> None:
        timed, grid, horizon = penalty.problem.timed, penalty.problem.grid, penalty.problem.horizon
        assert horizon is not None
        self.timed, self.grid, self.horizon, self.longest = timed, grid, horizon.time, longest
        self.ranges, self.frames = ranges, frames
        self.final_grid = penalty.steep.finer_grid if penalty.steep else grid
        start = list(map(state_symbol, range(grid.dimension)))
        cost, decay, middle, foot = self._follow(start)
        # Scaled to cost alike for any dt: pressing on a wall leads beyond it in proportion to dt.
        misses = (self._beyond_walls(middle) + self._beyond_walls(foot)) * longest / _DT
        middle, foot = self._confined(middle), self._confined(foot)
        misses += self._depths(start, middle, foot) * _DT / longest
        distance = distance_from_set(horizon.cost, grid.spacing.tolist())
        for x, axis in zip(start, grid.axes, strict=True):
            turns = (-axis.width, 0, axis.width) if axis.periodic else (0,)  # the set may lie across the seam
            distance = terms.call("min", [terms.substitute(distance, {x: x + turn}) for turn in turns])
        distance = self._at(distance, self._point(foot, 1.0)) + penalty.depth
        off_set = terms.call("max", [distance, terms.ZERO]) ** 2 - penalty.depth**2

        assembler = Assembler(
            [timed.time_symbol, _DT, _WEIGHT, *start, *map(control_symbol, range(len(ranges)))]
        )
        self._programs = [
            assembler.assemble([cost + decay * _WEIGHT * (misses + end), decay, *self._wrapped(foot)])
            for end in (terms.ZERO, off_set)
        ]
        self._constants = assembler.initial_registers

    def objective(self, later: Level, time: float, weight: float, nodes: Floats) -> Objective:
        """For the steps from nodes[axis, node], on one thread. It is +∞ where undefined."""
        is_last, registers = later.time == self.horizon, np.repeat(self._constants[:, None], LANES, 1)
        cubics = Cubics.of(later.value, self.final_grid if is_last else self.grid)
        registers[:3] = [[time], [later.time - time], [weight]]
        program, room = self._programs[int(is_last)], cubics.make_room()
        run = partial(_costs, interpreter(), program, registers, cubics, room, nodes)
        return lambda which, positions: run(which, np.array(positions, order="C"))

    def _follow(self, start: State) -> tuple[Formula, Formula, State, State]:
        """The cost on the way, the discount factor, and the states halfway and at the end."""
        timed, cost, total, rate = self.timed, terms.ZERO, terms.ZERO, terms.ZERO
        drift, middle, foot = [terms.ZERO] * len(start), start, start
        for share, part in _STAGES:
            point = self._point(self._confined(_moved(start, share, drift)), share)
            middle = _moved(middle, 1 / 4, drift) if share == 0.5 else middle
            cost += part * _DT * _exp(-share * _DT * rate) * self._at(timed.running_cost, point)
            rate = self._at(timed.varying_discount or terms.ZERO, point) + timed.discount
            drift = [self._at(each, point) for each in timed.dynamics]
            foot, total = _moved(foot, part, drift), total + part * _DT * rate
        return cost, _exp(-total), middle, foot

    def _depths(self, start: State, middle: State, foot: State) -> Formula:
        """The squared depths in obstacles, summed over points on the parabola through these states."""
        count = round(self.horizon / self.longest / 2)  # about two to a cell, on a path that crosses the box
        squares = []
        for region in self.timed.exits:
            square = terms.choose(
                region.where, depth_in(region.where, self.grid.spacing.tolist()) ** 2, terms.ZERO
            )
            for s in ((np.arange(count) + 0.5) / count).tolist():
                weights = ((1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1))
                state = [terms.dot(weights, each) for each in zip(start, middle, foot, strict=True)]
                squares.append(self._at(square, self._point(state, s)))
        return terms.add(squares)

    def _point(self, state: State, share: float) -> dict[Formula, Formula]:
        """What the symbols stand for, so far along the step."""
        point = {state_symbol(k): x for k, x in enumerate(self._wrapped(state))}
        point[self.timed.time_symbol] = self.timed.time_symbol + share * _DT
        for j, (allowed, frame) in enumerate(zip(self.ranges, self.frames, strict=True)):
            if allowed.varies:
                origin, span, *ends = (
                    self._at(each, point) for each in (*frame, allowed.lower, allowed.upper)
                )
                point[control_symbol(j)] = _clipped(origin + span * control_symbol(j), *ends)
        return point

    def _at(self, formula: Formula, point: dict[Formula, Formula]) -> Formula:
        return terms.substitute(self._tabulated(formula), point)

    def _tabulated(self, formula: Formula) -> Formula:
        """Bytecode lacks the inverse of a grading, so a cubic stands in."""
        operands = tuple(map(self._tabulated, formula.operands))
        if formula.kind != "given" or formula.function is None:
            return formula.with_operands(operands)
        axis = next(axis for k, axis in enumerate(self.grid.axes) if formula.has(state_symbol(k)))
        x = formula.function(y := axis.lower + axis.width * np.linspace(-_REACH, 1 + _REACH, _KNOTS))
        return Formula(
            "table", operands, function=Table(Data([y[np.isfinite(x)]], x[np.isfinite(x)]), "cubic")
        )

    def _wrapped(self, state: State) -> State:
        return [
            terms.call("mod", [x - axis.lower, terms.constant(axis.width)]) + axis.lower
            if axis.periodic
            else x
            for x, axis in zip(state, self.grid.axes, strict=True)
        ]

    def _confined(self, state: State) -> State:
        """Within the walls, beyond which the formulas need not be defined."""
        confined = []
        for x, axis in zip(state, self.grid.axes, strict=True):
            for edge, function, end in zip(axis.edges, ("max", "min"), (axis.lower, axis.upper), strict=True):
                x = terms.call(function, [x, terms.constant(end)]) if edge == "constrain" else x
            confined.append(x)
        return confined

    def _beyond_walls(self, state: State) -> Formula:
        """The squared distance, in cells."""
        triples = zip(state, self._confined(state), self.grid.spacing.tolist(), strict=True)
        return terms.add(((x - inside) / cell) ** 2 for x, inside, cell in triples if x != inside)


def _moved(state: State, share: float, drift: State) -> State:
    return [x + share * _DT * rate if share else x for x, rate in zip(state, drift, strict=True)]


def _exp(exponent: Formula) -> Formula:
    return terms.ONE if exponent == 0 else terms.call("exp", [exponent])


def _clipped(x: Formula, lower: Formula, upper: Formula) -> Formula:
    return terms.call("min", [terms.call("max", [x, lower]), upper])


@kernel
def _costs(
    interpreter: int,
    program: Program,
    registers: Floats,
    cubics: Cubics,
    room: Floats,
    nodes: Floats,
    which: Integers,
    positions: Floats,
) -> Floats:
    costs, outputs = np.empty(len(which)), program.outputs
    for first in range(0, len(which), LANES):
        count, own, out = min(LANES, len(which) - first), pointer_to(which, first), pointer_to(costs, first)
        for k in range(len(nodes)):
            row, coordinates = pointer_to(registers, 3 + k), pointer_to(nodes, k)
            for lane in range(count):
                row[lane] = coordinates[own[lane]]
        for j in range(len(positions)):
            copy_lanes(pointer_to(positions, (j, first)), pointer_to(registers, 3 + len(nodes) + j), count)
        run_lanes(interpreter, program.code, registers, 0, count)
        interpolate(cubics, registers, outputs[2:], count, room)
        cost, decay, later = (
            pointer_to(registers, outputs[0]),
            pointer_to(registers, outputs[1]),
            pointer_to(room, 0),
        )
        for lane in range(count):
            out[lane] = smaller(cost[lane] + decay[lane] * later[lane], np.inf)
    return costs

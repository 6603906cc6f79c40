"""The chain's equation on one mesh: for each choice, the best controls at each node and their row."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.formulas import Formula, control_symbol, controls_in, evaluate, terms
from hjbpi.formulas.bytecode import arrays_in, entry_of, label_of
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.minimisers.hamiltonian import WALL_PRICE
from hjbpi.problem.minimisers.search import GlobalSearch
from hjbpi.problem.moves import Move, Push
from hjbpi.solver.chain.differences import Differences, stacked
from hjbpi.solver.chain.hamiltonian import (
    Choice,
    Difference,
    acting,
    going_on,
    outward_motion,
    stopping,
    time_and_states,
)
from hjbpi.solver.chain.interpolant import DATA, Interpolant
from hjbpi.solver.chain.links import HUGE, expected_value, is_controlled, landing, quadrature
from hjbpi.solver.chain.mesh import Mesh
from hjbpi.solver.chain.programs import Compiled

_NODE, _ALLOWANCE = terms.symbol("node"), terms.symbol("allowance")
_SLACK = 0.1  # of the problem's pace: how fast a control may still push against a far edge
_GROWTH, _NO_MINIMUM = 3.0, 1e20  # of an unbounded control: its most in one iteration, and in all
_TRUST_PRICE = WALL_PRICE / 1e15  # a true wall comes first
_WIDE = 40  # links from each node
_LINKS_AT_ONCE = 2_000_000


class Rows(NamedTuple):
    """At each node: constant + Σ weights · quantities[columns]. See `Equation.quantities`."""

    controls: Floats  # [control, node]
    constant: Floats
    columns: Integers  # [link, node]
    weights: Floats

    def apply(self, quantities: Floats) -> Floats:
        """Undefined rows are huge."""
        return np.fmin(self.constant + np.einsum("ij,ij->j", self.weights, quantities[self.columns]), HUGE)

    def where(self, is_kept: Mask, other: Rows) -> Rows:
        return Rows(*(np.where(is_kept, own, theirs) for own, theirs in zip(self, other, strict=True)))


@dataclass(frozen=True, eq=False)
class Operators:
    """All that is fixed at one time."""

    differences: Differences
    matrix: scipy.sparse.csr_array  # from the nodal data to themselves, and then to the differences
    narrow: scipy.sparse.csr_array  # without the links of a wide quadrature; the same object if there is none

    @cached_property
    def magnitude(self) -> scipy.sparse.csr_array:
        """Of the part that acts on V itself."""
        return abs(self.matrix[:, : self.differences.mesh.size])

    @cached_property
    def rates(self) -> Floats:
        return np.asarray(self.magnitude.sum(axis=1)) / 2


class Equation:
    """Its quantities are the nodal data and then the differences, each for all nodes."""

    def __init__(self, problem: GridProblem, mesh: Mesh, effort: float) -> None:
        self.problem, self.mesh, self.effort = problem.timed, mesh, effort
        assert self.problem.moves is not None
        self.moves, self.interpolant, self.pace = self.problem.moves, Interpolant(mesh), pace_of(problem)
        choices = [going_on(self.problem, has_horizon=problem.horizon is not None), stopping(self.problem)]
        choices += [acting(self.problem, self.interpolant, each) for each in self.moves.actions]
        kinds = dict.fromkeys(key for choice in choices for key in choice.coefficients if key != ("value",))
        self._fixed = [key for key in kinds if key[0] != "after" or not is_controlled(key[1])]
        self.offsets = {key: self.mesh.data_size + k * mesh.size for k, key in enumerate(self._fixed)}
        self.offsets[("value",)], self.size = 0, self.mesh.data_size + len(self._fixed) * mesh.size
        actions: list[Move | Push | None] = [None, None, *self.moves.actions]
        self.options = [
            Option(self, choice, self._far_motion(action) if number != 1 else terms.ZERO)
            for number, (choice, action) in enumerate(zip(choices, actions, strict=True))
        ]
        self._links = {key[1]: self.links(key[1], 0) for key in self._fixed if key[0] == "after"}
        self.varies_in_time = problem.varies_in_time
        self._edges = [f for region in self.problem.exits for f in (region.where, region.cost)]
        self._edges += [slope for axis in self.problem.grid.axes for slope in axis.slopes]
        self._remembered: dict[Any, tuple[float, Any]] = {}

    @cached_property
    def escaped(self) -> Mask:
        """The far edges, where only the exits cost anything and there is no discount to forget a return."""
        costs = [self.problem.running_cost, *(move.cost for move in self.moves.at_rates)]
        ends = (
            not (self.pace or self.problem.is_average)
            and self.problem.exits
            and all(each == 0 for each in costs)
        )
        sides = [self.mesh.is_at(side) for side in self.mesh.far] if ends else []
        return np.any([np.zeros(self.mesh.size, bool), *sides], axis=0)

    def links(self, move: Move, controls: int) -> Links:
        return Links(self.problem, self.interpolant, move, controls, self.effort)

    def differences(self, time: float) -> Differences:
        return self.remembering(
            "edges", self._edges, time, lambda: Differences(self.problem, self.mesh, time)
        )

    def operators(self, time: float) -> Operators:
        differences = self.differences(time)

        def block(key: Difference) -> scipy.sparse.csr_array:
            if key[0] == "after":
                links = self._links[key[1]]
                return self.remembering(key, links.formulas, time, lambda: links.matrix(time))
            return stacked([getattr(differences, key[0])(*key[1:])], self.mesh.data_size)

        def build() -> Operators:
            blocks = [scipy.sparse.eye_array(self.mesh.data_size, format="csr"), *map(block, self._fixed)]
            matrix = scipy.sparse.vstack(blocks, format="csr")
            if all(each.nnz <= _WIDE * each.shape[0] for each in blocks):
                return Operators(differences, matrix, matrix)
            blocks = [b if b.nnz <= _WIDE * b.shape[0] else scipy.sparse.csr_array(b.shape) for b in blocks]
            return Operators(differences, matrix, scipy.sparse.vstack(blocks, format="csr"))

        formulas = [*self._edges, *(f for links in self._links.values() for f in links.formulas)]
        return self.remembering("operators", formulas, time, build)

    def remembering(self, key: Any, formulas: Sequence[Formula], time: float, make: Callable[[], Any]) -> Any:
        """What `make` gives, anew only if one of the formulas holds a time that has changed."""
        time = time if any(each.has(self.problem.time_symbol) for each in formulas) else 0.0
        if key not in self._remembered or self._remembered[key][0] != time:
            self._remembered[key] = time, make()
        return self._remembered[key][1]

    def _far_motion(self, action: Move | Push | None) -> Formula:
        """Against the far edges. The chain stays put there, so that motion would come free."""
        parts = []
        for side in () if isinstance(action, Move) else sorted(self.mesh.far):
            k, nodes = side.axis, self.mesh.nodes[side.axis][:: side.direction]
            x, sign = time_and_states(self.problem)[k], terms.constant(side.direction)
            sign = terms.choose(terms.compare("==", x, terms.constant(nodes[-1])), sign, terms.ZERO)
            length = terms.constant(min(abs(nodes[-1]), abs(nodes[-1] - nodes[0])) or abs(nodes[0]))
            if isinstance(action, Push):  # one that gains is left to be found out, unless a pole ends it
                is_dear = terms.choose(terms.compare(">=", action.cost, terms.ZERO), terms.ONE, terms.ZERO)
                is_dear = terms.ONE if side.direction * nodes[-1] <= 0 else is_dear
                parts.append(terms.call("max", [sign * action.motion[k] * is_dear, terms.ZERO]))
            elif k in self.problem.controlled_axes:
                parts.append(outward_motion(self.problem, k, sign, length))
        return terms.add(parts)


def pace_of(problem: GridProblem) -> float:
    """One over the time that matters. It is zero if there is neither a discount nor a horizon."""
    return min(abs(problem.discount), 1e6) + (1 / problem.horizon.time if problem.horizon else 0)


class Links:
    """Those of a move, for given controls and summed over its shocks."""

    def __init__(
        self, problem: GridProblem, interpolant: Interpolant, move: Move, controls: int, effort: float
    ) -> None:
        self._mesh = mesh = interpolant.mesh
        self._shocks, self._weights = quadrature(
            problem, move, mesh.size, effort, is_searched=is_controlled(move)
        )
        paid, links = landing(problem, interpolant, move)
        self.formulas = [paid, *(link.column for link in links), *(link.weight for link in links)]
        inputs = [*time_and_states(problem), *self._shocks, *map(control_symbol, range(controls))]
        self._compute = Compiled(inputs, self.formulas, interpolant.arrays)

    def rows(self, time: float, controls: Floats, nodes: slice = slice(None)) -> Rows:
        """Of the expected V after it."""
        shocks = (each[:, None] for each in self._shocks.values())
        outputs = self._compute(*self._mesh.states[:, None, nodes], time, *shocks, *controls[:, nodes])
        count, (columns, weights) = outputs.shape[-1], np.split(outputs[1:], 2)
        weights = (weights * self._weights[:, None]).reshape(-1, count)
        is_undefined = np.isnan(weights).any(axis=0)
        if is_undefined.any():
            columns, weights = np.nan_to_num(columns), np.nan_to_num(weights)
        constant = np.where(is_undefined, HUGE, np.fmin(self._weights @ outputs[0], HUGE))
        return Rows(controls, constant, columns.reshape(-1, count).astype(np.int64), weights)

    def matrix(self, time: float, controls: Floats | None = None) -> scipy.sparse.csr_array:
        """On the nodal data."""
        size, width, blocks = self._mesh.size, self._mesh.data_size, []
        controls = np.zeros((0, size)) if controls is None else controls
        count = max(_LINKS_AT_ONCE // (len(self._weights) * len(self.formulas)), 1)
        for start in range(0, size, count):
            _, constant, columns, weights = self.rows(time, controls, slice(start, start + count))
            columns = np.vstack([columns, np.full(len(constant), width - 1)])
            rows = np.broadcast_to(np.arange(len(constant)), columns.shape)
            entries = np.vstack([weights, constant]).ravel(), (rows.ravel(), columns.ravel())
            blocks.append(_summed(*entries, (len(constant), width)))
        return scipy.sparse.vstack(blocks, format="csr")


def _summed(
    data: Floats, places: tuple[Integers, Integers], shape: tuple[int, int]
) -> scipy.sparse.csr_array:
    """Where the rows are nearly full, counting is quicker than sorting."""
    if shape[0] * shape[1] > 2 * len(data):
        return scipy.sparse.csr_array((data, places), shape)
    dense = np.bincount(places[0] * shape[1] + places[1], data, shape[0] * shape[1])
    return scipy.sparse.csr_array(dense.reshape(shape))


class Option:
    """A `Choice` on the mesh."""

    def __init__(self, equation: Equation, choice: Choice, far_motion: Formula) -> None:
        self._equation, self._choice, self._far_motion = equation, choice, far_motion
        self._inputs, count = time_and_states(equation.problem), len(choice.ranges)
        self._local = [key for key in choice.coefficients if key in equation.offsets]
        self._searched = [key for key in choice.coefficients if key not in equation.offsets]
        self._links = [equation.links(move, count) for _, move in self._searched]
        barred = choice.crossing if count else choice.crossing + far_motion
        cost = terms.choose(terms.compare(">", barred, terms.ZERO), terms.constant(HUGE), choice.cost)
        self._formulas = [choice.cost if barred == 0 else cost]
        self._formulas += [choice.coefficients[key] for key in (*self._local, *self._searched)]
        self._compute = Compiled(
            [*self._inputs, *map(control_symbol, range(count))], self._formulas, equation.interpolant.arrays
        )
        offsets = np.array([equation.offsets[key] for key in self._local], dtype=np.int64)
        self._columns = offsets[:, None] + np.arange(equation.mesh.size)
        self._radii = {
            j: terms.symbol(f"radius{j}") for j, each in enumerate(choice.ranges) if not each.is_bounded
        }
        self._is_free = any(each.lower != each.upper for each in choice.ranges)

    def best(
        self, quantities: Floats, time: float, old: Floats | None, *, is_damped: bool
    ) -> tuple[Rows, Mask]:
        """And the nodes at which the trust region round the `old` controls holds one back.

        Far from the solution V may invite a huge unbounded control, which is slow to fall again.
        """
        equation, size = self._equation, self._equation.mesh.size
        if not self._is_free:
            rows = equation.remembering(self, self._formulas, time, lambda: self.rows(time, self._idle(time)))
            return rows, np.zeros(size, bool)
        search, data = self._search
        data[:] = quantities
        allowance = equation.remembering((self, 1), [self._far_motion], time, lambda: self._allowance(time))
        limited, widest = list(self._radii), np.full((len(self._radii), size), _NO_MINIMUM)
        inputs = np.stack(
            np.broadcast_arrays(*equation.mesh.states, time, np.arange(size), allowance, *widest), 1
        )
        controls = search.controls(inputs).T
        is_held = (abs(controls[limited]) > 0.99 * widest).any(axis=0)
        if is_damped and limited:
            radii = 1 + _GROWTH * abs(self._idle(time) if old is None else old)[limited]
            if len(nodes := np.flatnonzero((abs(controls[limited]) > radii).any(axis=0))):
                inputs[:, -len(limited) :] = radii.T
                near = search.controls(inputs[nodes]).T
                # A best control inside the region is another well, which must not hide the deeper one.
                is_held[nodes] |= (abs(near[limited]) > 0.99 * radii[:, nodes]).any(axis=0)
                controls[:, nodes] = np.where(is_held[nodes], near, controls[:, nodes])
        return self.rows(time, controls), is_held

    def rows(self, time: float, controls: Floats) -> Rows:
        constant, *coefficients = self._compute(*self._equation.mesh.states, time, *controls)
        local, rates = coefficients[: len(self._local)], coefficients[len(self._local) :]
        columns: list[Integers] = [self._columns]
        weights = [np.reshape(local, self._columns.shape)]
        for rate, links in zip(rates, self._links, strict=True):
            rise = links.rows(time, controls)
            constant = constant + rate * rise.constant
            columns.append(rise.columns)
            weights.append(rate * rise.weights)
        stack = np.vstack(weights)
        is_undefined = ~np.isfinite(stack).all(axis=0)
        stack[:, is_undefined] = 0
        return Rows(
            controls, np.where(is_undefined, HUGE, np.fmin(constant, HUGE)), np.vstack(columns), stack
        )

    def durations(self, time: float) -> Floats:
        """How long the action takes from each node."""
        equation, duration = self._equation, self._choice.duration

        def compute() -> Floats:
            return Compiled(self._inputs, [duration], equation.interpolant.arrays)(
                *equation.mesh.states, time
            )[0]

        return equation.remembering((self, 2), [duration], time, compute)

    def _idle(self, time: float) -> Floats:
        """The controls nearest to zero."""
        controls, points = (
            np.zeros((len(self._choice.ranges), self._equation.mesh.size)),
            self._equation.mesh.states,
        )
        for control, each in zip(controls, self._choice.ranges, strict=True):
            control[:] = np.clip(
                0, *(evaluate(end, [*points, time], list(controls)) for end in (each.lower, each.upper))
            )
        return controls

    @cached_property
    def _search(self) -> tuple[GlobalSearch, Floats]:
        """With the array in its program that holds the quantities."""
        equation, choice = self._equation, self._choice
        parts = [choice.cost, choice.crossing * WALL_PRICE]
        parts += [
            choice.coefficients[key] * entry_of(DATA, _NODE + equation.offsets[key]) for key in self._local
        ]
        for key in self._searched:
            later = expected_value(equation.problem, equation.interpolant, key[1], equation.effort)
            parts.append(choice.coefficients[key] * later)
        if controls_in(self._far_motion):
            parts.append(terms.call("max", [self._far_motion - _ALLOWANCE, terms.ZERO]) * WALL_PRICE)
        for j, radius in self._radii.items():
            excess = terms.call("abs", [control_symbol(j)]) / radius - 1
            parts.append(terms.call("max", [excess, terms.ZERO]) * _TRUST_PRICE)
        arrays = equation.interpolant.arrays | {DATA: np.zeros(equation.size)}
        search = GlobalSearch(
            [*self._inputs, _NODE, _ALLOWANCE, *self._radii.values()],
            choice.ranges,
            terms.add(parts),
            arrays=arrays,
            banded=choice.banded,
        )
        return search, dict(arrays_in(search.routine.code)).get(label_of(DATA.encode()), arrays[DATA])

    def _allowance(self, time: float) -> Floats:
        """A far edge is a state constraint, eased by as much as no control can avoid and a little more."""
        mesh, motion = self._equation.mesh, self._far_motion
        allowance = np.zeros(mesh.size)
        if controls_in(motion):
            nodes = np.flatnonzero(np.any([mesh.is_at(side) for side in mesh.far], axis=0))
            points = [*mesh.states[:, nodes], np.full(len(nodes), time)]
            search = GlobalSearch(
                self._inputs, self._choice.ranges, motion + self._choice.crossing * 1e6, banded=()
            )
            least = evaluate(motion, points, list(search.controls(np.stack(points, axis=1)).T))
            allowance[nodes] = (1 + _SLACK) * least + _SLACK * (self._equation.pace or 0.1)
        return allowance

"""The laws of a problem with moves: the solver's searches from any state, with V in their programs."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, control_symbol, controls_in, terms
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.control_sets import Range
from hjbpi.problem.minimisers.hamiltonian import WALL_PRICE
from hjbpi.problem.minimisers.search import GlobalSearch
from hjbpi.solver.chain.differences import Differences, stacked
from hjbpi.solver.chain.hamiltonian import Choice, Difference, acting, going_on, time_and_states
from hjbpi.solver.chain.interpolant import DATA, Interpolant, value_of
from hjbpi.solver.chain.links import HUGE, expected_value
from hjbpi.solver.chain.mesh import Mesh
from hjbpi.solver.records import CONTROLLER_STOPS, FIRST_ACTION, ChainTables

_EFFORT = 0.5  # on the quadrature: the cost is of second order in an error of the control


class ChainLaws:
    """Each takes the states, and then any time. A region ends halfway to the next node outside."""

    def __init__(self, problem: GridProblem, tables: ChainTables, times: Floats | None) -> None:
        assert problem.timed.moves is not None
        self.problem, self.moves, self.mesh = (
            problem.timed,
            problem.timed.moves,
            Mesh(problem.grid, tables.nodes),
        )
        self._tables, self._times = tables, times
        self._interpolant = Interpolant(self.mesh, times, is_from_nodes=False)
        self._inputs = time_and_states(problem)[: problem.grid.dimension + (times is not None)]
        self._arrays = dict(self._interpolant.arrays)

    @cached_property
    def control(self) -> GlobalSearch:
        """A singular control is at its bound where it pushes, which may be infinite."""
        choice = going_on(self.problem, has_horizon=self._times is not None)
        count, outputs = len(choice.ranges), [control_symbol(j) for j in range(len(choice.ranges))]
        for number, push in enumerate(self.moves.pushes, start=len(self.moves.impulses)):
            is_due = self._is_due(FIRST_ACTION + number)
            outputs[push.control] = terms.choose(is_due, terms.constant(push.bound), outputs[push.control])
        if not self.moves.pushes:
            return self._search(choice, [], range(count))
        return self._search(choice, outputs, range(count, 2 * count))

    @cached_property
    def impulses(self) -> list[GlobalSearch]:
        """Each gives its sizes, and then 1 if it is due and otherwise 0."""
        return [
            self._search(
                acting(self.problem, self._interpolant, impulse),
                [terms.choose(self._is_due(FIRST_ACTION + number), terms.ONE, terms.ZERO)],
                range(len(impulse.sizes) + 1),
            )
            for number, impulse in enumerate(self.moves.impulses)
        ]

    @cached_property
    def rule(self) -> GlobalSearch:
        """It gives one number: that of the action which is due, -1 for none, or -2 to stop."""
        found, codes = -terms.ONE, {k: FIRST_ACTION + k for k in range(len(self.moves.actions))}
        for number, code in (
            codes | ({} if self.problem.stopping is None else {-2: CONTROLLER_STOPS})
        ).items():
            found = terms.choose(self._is_due(code), terms.constant(number), found)
        return self._search(Choice((), terms.ZERO, {}), [found], range(1))

    def _is_due(self, code: int) -> Formula:
        self._arrays[name := f"share{code}"] = 1.0 * (self._tables.choice == code).ravel()
        is_due = terms.compare(">", self._interpolant.multilinear(name), terms.constant(0.5))
        if code == CONTROLLER_STOPS and self.problem.stopping and self.problem.stopping.has_infinity:
            return terms.connect("and", [is_due, terms.is_finite(self.problem.stopping)])
        return is_due

    def _search(self, choice: Choice, outputs: Sequence[Formula], shown: range) -> GlobalSearch:
        """The outputs follow the choice's own controls, as controls that have one value each."""
        parts = [choice.cost, choice.crossing * WALL_PRICE]
        for key, coefficient in choice.coefficients.items():
            if controls_in(coefficient) or (key[0] == "after" and any(map(controls_in, key[1].formulas))):
                parts.append(coefficient * self._between_nodes(key))
        objective, ranges = (
            terms.add(parts),
            [*choice.ranges, *(Range(each, each, (0.0,)) for each in outputs)],
        )
        return GlobalSearch(
            self._inputs, ranges, objective, shown=shown, arrays=self._arrays, banded=choice.banded
        )

    def _between_nodes(self, key: Difference) -> Formula:
        clock = self.problem.time_symbol
        if key[0] in ("after", "value"):
            self._arrays[DATA] = (
                self._data[:, :-1].reshape(len(self._data), -1, self.mesh.size).swapaxes(0, 1).ravel()
            )
            if key[0] == "value":
                return value_of(self._interpolant.links(self._inputs))
            later = clock if self.moves.step is None else terms.call("floor", [clock + 1e-9]) + 1
            return expected_value(self.problem, self._interpolant, key[1], _EFFORT, later)
        name, levels = "-".join(map(str, key)), []
        for differences, data in zip(self._differences, self._data, strict=True):
            levels.append(stacked([differences.for_law(*key)], len(data)) @ data)
        self._arrays[name] = np.ravel(levels)
        return self._interpolant.multilinear(name)

    @cached_property
    def _differences(self) -> list[Differences]:
        times, clock = [0.0] if self._times is None else self._times.tolist(), self.problem.time_symbol
        edges = [f for region in self.problem.exits for f in (region.where, region.cost)]
        if any(
            each.has(clock) for each in (*edges, *(s for axis in self.problem.grid.axes for s in axis.slopes))
        ):
            return [Differences(self.problem, self.mesh, time) for time in times]
        return [Differences(self.problem, self.mesh, 0.0)] * len(times)

    @cached_property
    def _data(self) -> Floats:
        """[time, nodal data]"""
        values = np.fmin(self._tables.value, HUGE).reshape(-1, self.mesh.size)
        return np.array([each.limited(value) for each, value in zip(self._differences, values, strict=True)])

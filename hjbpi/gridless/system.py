"""A problem's formulas and their derivatives, compiled for many paths at once.

Arrays have a column for each path, and states are offsets δ from the equilibrium.
"""

import threading
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, control_symbol, state_symbol, terms
from hjbpi.formulas.bytecode import Assembler
from hjbpi.formulas.derivatives import derivative
from hjbpi.formulas.interpreter import interpreter, run_lanes
from hjbpi.problem.minimisers.quadratic import QuadraticMinimiser
from hjbpi.problem.model import Problem

_LANES = 128
_DIFFERENCE = 1e-7  # relative


class _Compiled:
    """Formulas as a function of blocks of rows, one for each group of symbols."""

    def __init__(self, formulas: Sequence[Formula], *groups: Sequence[Formula]) -> None:
        assembler = Assembler([symbol for group in groups for symbol in group])
        self._program, self._constants = assembler.assemble(formulas), assembler.initial_registers
        self._thread, self._interpreter = threading.local(), interpreter()

    def __call__(self, *blocks: Floats) -> Floats:
        if (registers := getattr(self._thread, "registers", None)) is None:
            registers = self._thread.registers = np.repeat(self._constants[:, None], _LANES + 8, axis=1)
        inputs, (code, outputs) = np.concatenate(blocks), self._program
        values = np.empty((len(outputs), inputs.shape[1]))
        for first in range(0, inputs.shape[1], _LANES):
            lanes = min(_LANES, inputs.shape[1] - first)
            registers[: len(inputs), :lanes] = inputs[:, first : first + lanes]
            run_lanes(self._interpreter, code, registers, 0, lanes)
            values[:, first : first + lanes] = registers[outputs, :lanes]
        return values


class Map:
    """Formulas as a function of the offsets and of further blocks of rows."""

    def __init__(self, center: Floats, formulas: Sequence[Formula], *groups: Sequence[Formula]) -> None:
        self._center, self._formulas = center[:, None], formulas
        self._groups = [state_symbol(k) for k in range(len(center))], *groups
        self._values = _Compiled(formulas, *self._groups)

    def __call__(self, offsets: Floats, *blocks: Floats) -> Floats:
        return self._values(offsets + self._center, *blocks)

    def adjoint(self, weights: Floats, offsets: Floats, *blocks: Floats) -> tuple[Floats, Floats]:
        """The gradients of weights·formulas by the offsets, and by the first block."""
        both = self._gradients(offsets + self._center, *blocks, weights)
        return both[: len(offsets)], both[len(offsets) :]

    @cached_property
    def _gradients(self) -> _Compiled:
        """Term by term, since few terms hold any one variable."""
        weights = _symbols("a", len(self._formulas))
        parts = [
            (weight, term)
            for weight, formula in zip(weights, self._formulas, strict=True)
            for term in (formula.operands if formula.kind == "+" else [formula])
        ]
        gradients = [
            terms.add(weight * derivative(term, x) for weight, term in parts if term.has(x))
            for x in (*self._groups[0], *self._groups[1])
        ]
        return _Compiled(gradients, *self._groups, weights)


def _symbols(letter: str, count: int) -> list[Formula]:
    return [terms.symbol(f"{letter}{k}") for k in range(count)]


class System:
    """The Hamiltonian is uᵀRu + s·u and terms without u, where s = q + gᵀ∇V is the switching function."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.processes, center = problem, len(problem.noise[0]), problem.equilibrium
        u = [control_symbol(j) for j in range(len(problem.controls))]
        p, s, noise = _symbols("p", len(center)), _symbols("s", len(u)), _symbols("w", self.processes)
        self.periods = np.array([axis.width * axis.periodic for axis in problem.domain.axes])
        self._periodic = np.flatnonzero(self.periods).tolist()

        columns = zip(problem.linear_cost, zip(*problem.input_matrix, strict=True), strict=True)
        self.switching = Map(center, [q + terms.dot(g, p) for q, g in columns], p)
        kicks = [terms.dot(row, noise) for row in problem.noise]
        self.kicks = Map(center, kicks, noise)
        # With the noise held over each step, paths tend to Stratonovich's integral (Wong and Zakai).
        rows = zip(problem.dynamics, kicks, problem.noise, strict=True)
        rates = [rate + kick - self._ito_term(row) / 2 for rate, kick, row in rows]
        self.rates = Map(center, [*rates, problem.running_cost], u, noise)
        self._minimiser = QuadraticMinimiser(s, problem.control_weight, problem.control_set, s)

    def _ito_term(self, row: Sequence[Formula]) -> Formula:
        return terms.add(
            derivative(entry, state_symbol(k)) * intensities[process]
            for process, entry in enumerate(row)
            for k, intensities in enumerate(self.problem.noise)
            if entry.has(state_symbol(k))
        )

    def wrapped(self, offsets: Floats) -> Floats:
        """The short way round on each periodic axis, in place."""
        for k in self._periodic:
            offsets[k] -= self.periods[k] * np.floor(offsets[k] / self.periods[k] + 0.5)
        return offsets

    def offsets(self, points: Floats) -> Floats:
        return self.wrapped((points - self.problem.equilibrium).T)

    def controls(self, switching: Floats) -> Floats:
        """The exact projection on U."""
        return self._minimiser.controls(switching.T).T

    def controls_derivative(self, switching: Floats, controls: Floats, vectors: Floats) -> Floats:
        """∂u/∂s times the vectors, by a difference, so that any U will do. That matrix is symmetric."""
        size, length = (np.linalg.norm(each, axis=0) + 1e-100 for each in (switching, vectors))
        step = _DIFFERENCE * (size + length) / length
        return (self.controls(switching + step * vectors) - controls) / step

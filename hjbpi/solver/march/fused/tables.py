"""Both players' terms, arranged so that each axis is upwinded as few times as a monotone scheme allows.

An axis's own drift goes with the first control that drives it. If the other player's control there is free of
cost and drives nothing else, it becomes a *spread*: it adds the worst drift from an interval, and the sum is
upwinded once. Any other second control is upwinded on its own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas import Formula, evaluate, terms
from hjbpi.problem.model import Problem
from hjbpi.runtime.jit import inline_kernel
from hjbpi.solver.improvement.separate import separate_controls
from hjbpi.solver.scheme.block import BLOCK

COST, DISCOUNT = range(2)  # the first fields
NO_SPREAD = -1
_LINE = 16  # numbers in a cache line


class Terms(NamedTuple):
    """An *entry* is a drift along one axis: field DRIFT, plus field GAIN times a control, ± field SPREAD."""

    numbers: Floats  # all fields, one after another
    precise: Floats  # COST and DISCOUNT again, in double precision: a large constant must not drown the rest
    fields: Integers  # [field, 2]: its start in `numbers`, and 0 if it is one block that serves all nodes
    entries: Integers  # [entry, 4]: AXIS, DRIFT, GAIN, SPREAD.
    controls: (
        Integers  # [control, 4]: the field of its linear cost, its range of entries, and if any has a spread
    )
    limits: Floats  # [control, 4]: lower, upper, weight, and 1 for the controller or -1 for the adversary


AXIS, DRIFT, GAIN, SPREAD = range(4)


@inline_kernel
def field_start(terms: Terms, field: int, first: int) -> int:
    """For the block that begins at the node `first`."""
    return terms.fields[field, 0] + terms.fields[field, 1] * first


@inline_kernel
def two_fields(terms: Terms, field: int, other: int, first: int) -> tuple[Floats, Floats]:
    return terms.numbers[field_start(terms, field, first) :], terms.numbers[
        field_start(terms, other, first) :
    ]


def aligned_rows(count: int, length: int) -> Floats:
    """Each starts on a cache line. One more between them keeps them from competing for cache sets."""
    length += -length % _LINE + _LINE
    memory = np.zeros(count * length + _LINE, np.float32)
    skipped = -(memory.ctypes.data // memory.itemsize) % _LINE
    return memory[skipped : skipped - _LINE].reshape(count, length)


@dataclass(eq=False)
class Control:
    sign: int
    lower: float
    upper: float
    weight: float
    linear_cost: Formula
    gains: dict[int, Formula]  # by axis

    @property
    def is_interval(self) -> bool:
        return self.weight == 0 and self.linear_cost == 0 and len(self.gains) == 1


class TermTables:
    def __init__(self, timed: Problem, time: float) -> None:
        self._grid, grid, players = timed.grid, timed.grid, signed_players(timed)
        cost = terms.add(_times(sign, player.state_cost) for sign, player in players)
        discount = (
            terms.constant(timed.discount) if timed.varying_discount is None else timed.varying_discount
        )
        formulas = [cost, discount]

        def field(formula: Formula) -> int:
            if formula not in formulas:
                formulas.append(formula)
            return formulas.index(formula)

        drifts = {k: terms.add(player.drift[k] for _, player in players) for k in range(grid.dimension)}
        controls, spreads = _with_spreads(controls_of(timed), drifts)
        entries, rows = [], []

        def add_entry(k: int, gain: Formula) -> None:
            drift, cells = drifts.pop(k, terms.ZERO), 1 / grid.spacing[k]
            spread = field(_times(cells, spreads[k])) if k in spreads else NO_SPREAD
            entries.append((k, field(_times(cells, drift)), field(_times(cells, gain)), spread))

        driven = {k for control in controls for k in control.gains}
        for k, drift in drifts.items():
            if k not in driven and drift != 0:  # it goes with a control that can only be 0
                controls.append(Control(1, 0.0, 0.0, 0.0, terms.ZERO, {k: terms.ZERO}))
        for control in controls:
            has_spread = not spreads.keys().isdisjoint(control.gains)
            rows.append(
                (field(control.linear_cost), len(entries), len(entries) + len(control.gains), has_spread)
            )
            for k, gain in control.gains.items():
                add_entry(k, gain)

        varies = [bool(formula.symbols - {timed.time_symbol}) for formula in formulas]
        sizes = [grid.size if each else BLOCK for each in varies]
        starts = np.cumsum([0, *(size + -size % _LINE for size in sizes)])
        self.terms = Terms(
            aligned_rows(1, starts[-1])[0],
            np.zeros(starts[DISCOUNT + 1]),
            np.column_stack([starts[:-1], varies]),
            np.array(entries, np.int64).reshape(-1, 4),
            np.array(rows, np.int64).reshape(-1, 4),
            np.array([(c.lower, c.upper, c.weight, c.sign) for c in controls], np.float32).reshape(-1, 4),
        )
        self._changing = [
            (numbers[start : start + size].reshape(grid.shape if each else -1), formula)
            for numbers in (self.terms.numbers, self.terms.precise)
            for start, size, each, formula in zip(starts, sizes, varies, formulas, strict=False)
            if start < len(numbers)
        ]
        self.move_to(time)
        self._changing = [each for each in self._changing if each[1].has(timed.time_symbol)]

    def move_to(self, time: float) -> None:
        mesh = self._grid.mesh(time) if self._changing else ()
        for numbers, formula in self._changing:
            numbers[...] = evaluate(formula, mesh)


def _times(factor: float, formula: Formula) -> Formula:
    return terms.multiply([terms.constant(float(factor)), formula])


def signed_players(timed: Problem) -> list[tuple[int, Problem]]:
    opponent = timed.opponent if timed.opposing_controls else None
    return [(1, timed)] if opponent is None else [(1, timed), (-1, opponent)]


def controls_of(timed: Problem) -> list[Control]:
    controls = []
    for sign, player in signed_players(timed):
        separate = separate_controls(player)
        assert separate is not None
        for j, (lower, upper, weight) in enumerate(zip(*separate[:3], strict=True)):
            gains = {k: row[j] for k, row in enumerate(player.input_matrix) if row[j] != 0}
            controls.append(Control(sign, lower, upper, weight, player.linear_cost[j], gains))
    return controls


def _with_spreads(
    controls: list[Control], drifts: dict[int, Formula]
) -> tuple[list[Control], dict[int, Formula]]:
    """The controls that are left, and the spreads by axis. The intervals' centres are added to `drifts`.

    Only a control without a weight may face a spread: it chooses among actions that do not depend on V, which
    keeps the scheme monotone.
    """
    left, spreads = list(controls), {}
    for control in reversed(controls):
        if control.is_interval:
            [(k, gain)] = control.gains.items()
            if any(other is not control and k in other.gains and other.weight == 0 for other in left):
                left.remove(control)
                drifts[k] = terms.add([drifts[k], _times((control.upper + control.lower) / 2, gain)])
                spreads[k] = _times((control.upper - control.lower) / 2, terms.call("abs", [gain]))
    return left, spreads

"""The global minimiser of any formula over U: a nested line search, on bytecode.

The minimum over several controls is taken over the first of the minimum over the others. Unlike a descent
in all of them at once, that is not stopped by a kink or a wall that lies aslant. Controls that share no term
of the objective are searched apart. In a game the inner controls maximise, which is to minimise the negative.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.errors import InputError
from hjbpi.formulas import Formula, control_symbol, controls_in, terms
from hjbpi.formulas.bytecode import Assembler
from hjbpi.formulas.c_code import c_initialiser, c_statements
from hjbpi.problem.control_sets import Range
from hjbpi.problem.minimisers import line_search
from hjbpi.problem.minimisers.interface import Minimiser, c_part
from hjbpi.problem.minimisers.scans import MOST_COUPLED, band_centres, scan
from hjbpi.problem.minimisers.search_kernel import KEPT, SAMPLES, START, search

_MOST_SAMPLES = 100_000  # of the controls that are searched together


class GlobalSearch(Minimiser):
    """Where the objective is undefined it counts as +∞. Ties go to the sample that is nearest to zero."""

    def __init__(
        self,
        inputs: Sequence[Formula],
        ranges: Sequence[Range],
        objective: Formula,
        opposing: int = 0,
        shown: range | None = None,
        *,
        arrays: Mapping[str, Floats] = MappingProxyType({}),
        banded: Sequence[Formula] | None = None,
    ) -> None:
        """The last `opposing` controls maximise. All are searched, and those `shown` are returned.

        Narrow bands are looked for in the `banded` formulas, by default in the whole objective.
        """
        shown, first_opposing = shown or range(len(ranges)), len(ranges) - opposing
        self.control_count = len(shown)
        parts = [part for part in terms.summands(objective) if controls_in(part)]
        ties = [controls_in(part) for part in parts]
        ties += [controls_in(each.lower) | controls_in(each.upper) | {j} for j, each in enumerate(ranges)]
        groups = _connect(ties)
        nests = [
            _nest(group, ranges, parts if banded is None else banded, first_opposing) for group in groups
        ]
        order = [level.symbol for nest in nests for level in nest]
        # The spare inputs receive each group's minimum.
        spares = [terms.symbol(f"least{number}") for number in range(len(groups))]
        registers = [*map(control_symbol, shown), *inputs, *spares]
        registers += [symbol for symbol in order if symbol not in registers]
        assembler = Assembler(registers, order, arrays)
        self.minima = len(shown) + len(inputs) + np.arange(len(groups))  # registers; -∞ if there is none
        formulas, levels, self._samples = [], [], []
        for group, nest, minimum in zip(groups, nests, self.minima, strict=True):
            total = terms.add(part for part in parts if controls_in(part) <= set(group))
            turn = next((level for level in nest if level.maximises), None)
            total = total if turn is None else terms.multiply([-terms.ONE, total])
            for depth, level in enumerate(nest, start=1):
                allowed, register, inner = level.allowed, registers.index(level.symbol), len(nest) - depth
                formulas += [allowed.lower, allowed.upper, level.origin, level.span, total]
                levels.append(
                    (register, inner, level is turn, allowed.is_discrete, len(level.samples), minimum)
                )
                self._samples.append(level.samples)
        program = assembler.assemble(formulas)
        starts = np.searchsorted(assembler.stages(program), np.arange(1, len(order) + 2))
        columns = [np.array(levels).reshape(-1, 6), program.outputs.reshape(-1, 5), starts[:-1], starts[1:]]
        self._code, self._layout = program.code, np.column_stack(columns).astype(np.int64)
        self.initial_registers = assembler.initial_registers

    def pack(self) -> tuple[Any, Integers, Integers, Floats]:
        return search, self._code, self._layout, self._table()

    def scratch_shape(self, lanes: int) -> tuple[int, int]:
        rows = len(self._layout) + self._layout[:, SAMPLES].max(initial=0)
        return len(self._layout), KEPT + rows * line_search.ROW

    def c_source(self) -> str:
        starts = [0, *self._layout[:, START].tolist(), len(self._code)]
        stages = "".join(
            f"    case {stage}:\n{c_statements(self._code[start:end], 8)}        break;\n"
            for stage, (start, end) in enumerate(pairwise(starts))
        )
        return c_part(
            "search.c",
            count=len(self._layout),
            levels=c_initialiser(self._layout[:, :START]),
            most_samples=self._table().shape[1],
            samples=c_initialiser(self._table()),
            stages=stages,
            **line_search.SETTINGS,
        )

    def _table(self) -> Floats:
        width = max(map(len, self._samples), default=1)
        return np.array([np.resize(samples, width) for samples in self._samples]).reshape(-1, width)


shared_search = lru_cache(maxsize=64)(GlobalSearch)  # a solve asks the same on each of its grids


def _connect(ties: Sequence[frozenset[int]]) -> list[list[int]]:
    """The groups of controls that are tied to each other, directly or not."""
    groups: list[set[int]] = []
    for tie in ties:
        joined = set(tie).union(*(group for group in groups if group & tie))
        groups = [group for group in groups if not group & tie] + [joined]
    return sorted(map(sorted, groups))


class _Level(NamedTuple):
    """One loop of the nested search. It starts from origin + span·sample, for each sample."""

    symbol: Formula
    allowed: Range
    maximises: bool
    origin: Formula
    span: Formula
    samples: Floats


def _nest(
    group: list[int], ranges: Sequence[Range], parts: Sequence[Formula], first_opposing: int
) -> list[_Level]:
    """Outermost first. A control is scanned once more for each band, with a sample moved to its centre."""
    levels = []
    for j, (origin, span, samples) in zip(group, _scans([ranges[j] for j in group]), strict=True):
        if centres := [] if ranges[j].is_discrete else band_centres(parts, j):
            band, numbers = terms.symbol(f"band{j}"), np.arange(len(centres) + 1.0)
            allowed = Range(terms.ZERO, terms.constant(len(centres)), choices=tuple(numbers))
            levels.append(_Level(band, allowed, j >= first_opposing, terms.ZERO, terms.ONE, numbers))
            offset = Formula("*", (span, terms.constant(-samples[len(samples) // 2])))
            for number, centre in enumerate(centres, start=1):
                is_its_turn = terms.compare("==", band, terms.constant(number))
                is_used = terms.connect("and", [is_its_turn, terms.is_finite(centre)])
                origin = terms.choose(is_used, Formula("+", (centre, offset)), origin)
        levels.append(_Level(control_symbol(j), ranges[j], j >= first_opposing, origin, span, samples))
    return levels


def _scans(group: Sequence[Range]) -> list[tuple[Formula, Formula, Floats]]:
    coupled = sum(not each.is_discrete and each.lower != each.upper for each in group)
    if coupled <= MOST_COUPLED:
        scans = [scan(each, max(coupled, 1)) for each in group]
        if math.prod(len(samples) for *_, samples in scans) <= _MOST_SAMPLES:
            return scans
    raise InputError(
        f"{len(group)} controls act on each other through a state, the cost or the constraints, and that is "
        f"too many to search: the limits are {MOST_COUPLED} continuous ones and {_MOST_SAMPLES:,} "
        "combinations. Use fewer, or dynamics that are affine in the controls and a cost quadratic in them.",
        key="controls",
    )

"""Formulas as straight-line programs, for the `interpreter` or for printing as C.

A program carries the numbers of its tables after its last instruction, so kernels need no further argument.
Each array there is a row (DATA, length, label) and then the bits of its entries. CELL and ENTRY have one
operand, then the distance in words from their own row to their array's, and then its label.
"""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial, reduce
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas.formula import ONE, ZERO, Formula
from hjbpi.formulas.functions import FUNCTIONS
from hjbpi.formulas.table import Table

ADD, MULTIPLY, DIVIDE, SELECT, AT_MOST, LESS, CELL, ENTRY, DATA, POWER = range(10)
WORDS = 5  # in a row
CALLS = {name: POWER + 1 + number for number, name in enumerate(FUNCTIONS)}

_FOLDED = {"+": ADD, "*": MULTIPLY, "and": MULTIPLY, "or": CALLS["max"]}
_FOLDED |= {name: CALLS[name] for name, function in FUNCTIONS.items() if function.folds}
_APPLIED = {"if": SELECT, "<=": AT_MOST, "<": LESS} | CALLS
_READS = {"entry": ENTRY, "cell": CELL}
_LARGEST_UNROLLED_POWER = 16


class Program(NamedTuple):
    code: Integers  # a row for each instruction: operation, target register and three operand registers
    outputs: Integers  # the register of each formula


class Assembler:
    """Translates formulas into programs that share their registers. The inputs take the first ones.

    An input may be any part of the formulas. Those in `varying` change while the others stay, the last one
    fastest, as in nested loops. The code is sorted by the loop that it belongs in: see `stages`.
    `arrays` are those that `entry_of` and `cell_of` name.
    """

    def __init__(
        self,
        inputs: Sequence[Formula],
        varying: Sequence[Formula] = (),
        arrays: Mapping[str, Floats] = MappingProxyType({}),
    ) -> None:
        self._named = arrays
        self._inputs = {part: register for register, part in enumerate(inputs)}
        self._contents = [0.0] * len(inputs)
        self._stages = [varying.index(part) + 1 if part in varying else 0 for part in inputs]
        self._known: dict[Formula, int] = {}
        self._code: list[tuple[int, ...]] = []
        self._arrays: dict[int, Floats] = {}  # by their labels

    def assemble(self, formulas: Sequence[Formula]) -> Program:
        self._known, self._code, self._arrays = dict(self._inputs), [], {}
        outputs = [self._register(formula) for formula in formulas]
        self._code.sort(key=lambda line: self._stages[line[1]])
        blocks = [code := np.array(self._code, dtype=np.int64).reshape(-1, WORDS)]
        for label, array in self._arrays.items():
            readers = np.flatnonzero(code[:, 4] == label)
            code[readers, 3] = WORDS * (sum(map(len, blocks)) - readers)
            words = np.append([DATA, len(array), label, 0, 0], array.view(np.int64))
            blocks.append(np.pad(words, (0, -len(words) % WORDS)).reshape(-1, WORDS))
        return Program(np.concatenate(blocks), np.array(outputs, dtype=np.int64))

    @property
    def initial_registers(self) -> Floats:
        """One lane, holding the constants."""
        return np.array(self._contents, dtype=float)

    def stages(self, program: Program) -> Integers:
        """For each instruction, how many of the `varying` inputs must be set before it can run."""
        return np.array(self._stages, dtype=np.int64)[instructions(program.code)[:, 1]]

    def _register(self, formula: Formula) -> int:
        if formula not in self._known:
            self._known[formula] = self._translate(formula)
        return self._known[formula]

    def _allocate(self, content: float, stage: int = 0) -> int:
        self._stages.append(stage)
        self._contents.append(content)
        return len(self._contents) - 1

    def _emit(self, operation: int, *operands: int) -> int:
        target = self._allocate(0.0, max(self._stages[operand] for operand in operands))
        self._code.append((operation, target, *(operands * 3)[:3]))
        return target

    def _translate(self, formula: Formula) -> int:
        if not formula.operands:
            return self._allocate(math.nan if formula.kind == "symbol" else formula.number)
        if formula.kind == "^":
            return self._power(*formula.operands)
        operands = [self._register(operand) for operand in formula.operands]
        if formula.kind == "table":
            return self._table(formula.table, operands)
        if formula.kind in _READS:
            return self._read(_READS[formula.kind], operands[0], self._named[formula.name], formula.name)
        return self._apply(formula.kind, operands)

    def _table(self, table: Table, arguments: list[int]) -> int:
        """Horner's rule in one argument after another, with the coefficients of their cell."""
        pieces, offsets, place = table.pieces, [], None
        for x, points, borders, origins in zip(arguments, table.data.inputs, *pieces[:2], strict=True):
            cell = self._read(CELL, x, search_table(borders))
            offsets.append(
                self._emit(ADD, self._clip(x, *points[[0, -1]]), self._read(ENTRY, cell, -origins))
            )
            if place is not None:
                cell = self._emit(ADD, self._emit(MULTIPLY, place, self._allocate(len(origins))), cell)
            place = cell

        def horner(coefficients: Floats, offsets: list[int]) -> int:
            if not offsets:
                return self._read(ENTRY, cell, coefficients.ravel())
            terms = [horner(each, offsets[1:]) for each in coefficients[::-1]]
            return reduce(lambda total, c: self._emit(ADD, self._emit(MULTIPLY, total, offsets[0]), c), terms)

        return self._clip(horner(pieces.coefficients, offsets), *pieces.bounds)

    def _clip(self, x: int, low: float, high: float) -> int:
        return self._emit(
            CALLS["min"], self._emit(CALLS["max"], x, self._allocate(low)), self._allocate(high)
        )

    def _read(self, operation: int, operand: int, array: Floats, name: str = "") -> int:
        self._arrays[label := label_of(name.encode() or array.data)] = array
        self._code.append(
            (operation, target := self._allocate(0.0, self._stages[operand]), operand, 0, label)
        )
        return target

    def _apply(self, kind: str, operands: list[int]) -> int:
        if kind in _FOLDED:
            return reduce(partial(self._emit, _FOLDED[kind]), sorted(operands, key=self._stages.__getitem__))
        match kind:
            case ">=" | ">":
                return self._emit(AT_MOST if kind == ">=" else LESS, *reversed(operands))
            case "==":
                sides = self._emit(AT_MOST, *operands), self._emit(AT_MOST, *reversed(operands))
                return self._emit(MULTIPLY, *sides)
            case "!=":
                return self._apply("not", [self._apply("==", operands)])
            case "not":
                return self._emit(SELECT, operands[0], self._register(ZERO), self._register(ONE))
        return self._emit(_APPLIED[kind], *operands)

    def _power(self, base: Formula, exponent: Formula) -> int:
        number = exponent.number if exponent.is_number else math.nan
        if number == 0.5:
            return self._emit(CALLS["sqrt"], self._register(base))
        if not (number.is_integer() and 0 < abs(number) <= _LARGEST_UNROLLED_POWER):
            return self._emit(POWER, self._register(base), self._register(exponent))
        product = reduce(partial(self._emit, MULTIPLY), [self._register(base)] * int(abs(number)))
        return product if number > 0 else self._emit(DIVIDE, self._register(ONE), product)


def entry_of(array: str, index: Formula) -> Formula:
    """Of a named array. Only programs can compute it, and it is NaN beyond the array."""
    return Formula("entry", (index,), name=array)


def cell_of(array: str, x: Formula) -> Formula:
    """How many borders are at most x, where the named array is their `search_table`."""
    return Formula("cell", (x,), name=array)


def label_of(content: bytes | memoryview) -> int:
    """It lies above every register."""
    return 2**62 + int.from_bytes(hashlib.sha256(content).digest()[:7])


def search_table(borders: Floats) -> Floats:
    """For CELL, which finds the cell in constant time by as many even buckets as there are borders.

    It holds their count, the buckets in a unit, the borders, and how many of them precede each bucket.
    """
    count, scale = len(borders), (len(borders) - 1) / (borders[-1] - borders[0])
    buckets = np.floor((borders - borders[0]) * scale)
    return np.concatenate([[count, scale], borders, buckets.searchsorted(np.arange(count + 1))])


def instructions(code: Integers) -> Integers:
    """Without the arrays that follow them."""
    return code[: np.append(code[:, 0] == DATA, True).argmax()]


def arrays_in(code: Integers) -> Iterator[tuple[int, Floats]]:
    """Each with its label, as a view."""
    words = code[len(instructions(code)) :].ravel()
    while len(words):
        length, label = words[1:3].tolist()
        yield label, words[WORDS:][:length].view(float)
        words = words[WORDS + length + -length % WORDS :]

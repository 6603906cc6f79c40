"""Formulas as straight-line programs, for the `interpreter` or for printing as C."""

import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas.formula import ONE, ZERO, Formula
from hjbpi.formulas.functions import FUNCTIONS

ADD, MULTIPLY, DIVIDE, SELECT, AT_MOST, LESS, POWER = range(7)
CALLS = {name: POWER + 1 + number for number, name in enumerate(FUNCTIONS)}

_FOLDED = {"+": ADD, "*": MULTIPLY, "and": MULTIPLY, "or": CALLS["max"]}
_FOLDED |= {name: CALLS[name] for name, function in FUNCTIONS.items() if function.folds}
_APPLIED = {"if": SELECT, "<=": AT_MOST, "<": LESS} | CALLS
_LARGEST_UNROLLED_POWER = 16


class Program(NamedTuple):
    code: Integers  # a row for each instruction: operation, target register and three operand registers
    outputs: Integers  # the register of each formula


class Assembler:
    """Translates formulas into programs that share their registers. The inputs take the first ones.

    An input may be any part of the formulas. Those in `varying` change while the others stay, the last one
    fastest, as in nested loops. The code is sorted by the loop that it belongs in: see `stages`.
    """

    def __init__(self, inputs: Sequence[Formula], varying: Sequence[Formula] = ()) -> None:
        self._inputs = {part: register for register, part in enumerate(inputs)}
        self._contents = [0.0] * len(inputs)
        self._stages = [varying.index(part) + 1 if part in varying else 0 for part in inputs]
        self._known: dict[Formula, int] = {}
        self._code: list[tuple[int, ...]] = []

    def assemble(self, formulas: Sequence[Formula]) -> Program:
        self._known, self._code = dict(self._inputs), []
        outputs = [self._register(formula) for formula in formulas]
        self._code.sort(key=lambda line: self._stages[line[1]])
        return Program(np.array(self._code, dtype=np.int64).reshape(-1, 5), np.array(outputs, dtype=np.int64))

    @property
    def initial_registers(self) -> Floats:
        """One lane, holding the constants."""
        return np.array(self._contents)

    def stages(self, program: Program) -> Integers:
        """For each instruction, how many of the `varying` inputs must be set before it can run."""
        return np.array(self._stages, dtype=np.int64)[program.code[:, 1]]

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
        return self._apply(formula.kind, [self._register(operand) for operand in formula.operands])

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

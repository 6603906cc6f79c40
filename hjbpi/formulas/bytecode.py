"""Formulas as straight-line programs, for the `interpreter` or for printing as C."""

import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas.functions import FUNCTIONS, NAMES

ADD, MULTIPLY, DIVIDE, SELECT, AT_MOST, LESS, POWER = range(7)
CALLS = {name: POWER + 1 + number for number, name in enumerate(FUNCTIONS)}

_FOLDED = {sympy.Add: ADD, sympy.Mul: MULTIPLY, sympy.And: MULTIPLY, sympy.Or: CALLS["max"]}
_FOLDED |= {function.node: CALLS[name] for name, function in FUNCTIONS.items() if function.folds}
_APPLIED = {sympy.ITE: SELECT, sympy.LessThan: AT_MOST, sympy.StrictLessThan: LESS}
_APPLIED |= {node: CALLS[name] for node, name in NAMES.items()}
_LARGEST_UNROLLED_POWER = 16


class Program(NamedTuple):
    code: Integers  # a row for each instruction: operation, target register and three operand registers
    outputs: Integers  # the register of each formula


class Assembler:
    """Translates formulas into programs that share their registers. The inputs take the first ones.

    An input may be any part of the formulas. Those in `varying` change while the others stay, the last one
    fastest, as in nested loops. The code is sorted by the loop that it belongs in: see `stages`.
    """

    def __init__(self, inputs: Sequence[sympy.Basic], varying: Sequence[sympy.Symbol] = ()) -> None:
        self._inputs = {part: register for register, part in enumerate(inputs)}
        self._contents = [0.0] * len(inputs)
        self._stages = [varying.index(part) + 1 if part in varying else 0 for part in inputs]
        self._known: dict[Any, int] = {}
        self._code: list[tuple[int, ...]] = []

    def assemble(self, formulas: Sequence[sympy.Basic]) -> Program:
        self._known, self._code = dict(self._inputs), []
        outputs = [self._register(sympy.S(formula)) for formula in formulas]
        self._code.sort(key=lambda line: self._stages[line[1]])
        return Program(np.array(self._code, dtype=np.int64).reshape(-1, 5), np.array(outputs, dtype=np.int64))

    @property
    def initial_registers(self) -> Floats:
        """One lane, holding the constants."""
        return np.array(self._contents)

    def stages(self, program: Program) -> Integers:
        """For each instruction, how many of the `varying` inputs must be set before it can run."""
        return np.array(self._stages, dtype=np.int64)[program.code[:, 1]]

    def _register(self, node: Any) -> int:
        if node not in self._known:
            self._known[node] = self._translate(node)
        return self._known[node]

    def _allocate(self, content: float, stage: int = 0) -> int:
        self._stages.append(stage)
        self._contents.append(content)
        return len(self._contents) - 1

    def _emit(self, operation: int, *operands: int) -> int:
        target = self._allocate(0.0, max(self._stages[operand] for operand in operands))
        self._code.append((operation, target, *(operands * 3)[:3]))
        return target

    def _translate(self, node: Any) -> int:
        if node is sympy.true or node is sympy.false:
            return self._allocate(float(bool(node)))
        if node.is_Atom:
            return self._allocate(float(node) if node.is_extended_real else math.nan)
        if node.is_Pow:
            return self._power(*node.args)
        if isinstance(node, sympy.Piecewise):
            result = self._register(sympy.nan)
            for value, condition in reversed(node.args):
                if condition is sympy.true:
                    result = self._register(value)
                else:
                    result = self._emit(SELECT, self._register(condition), self._register(value), result)
            return result
        return self._apply(type(node), [self._register(argument) for argument in node.args])

    def _apply(self, function: type, operands: list[int]) -> int:
        if function in _FOLDED:
            return reduce(
                partial(self._emit, _FOLDED[function]), sorted(operands, key=self._stages.__getitem__)
            )
        if function in (sympy.GreaterThan, sympy.StrictGreaterThan):
            return self._emit(AT_MOST if function is sympy.GreaterThan else LESS, *reversed(operands))
        if function is sympy.Equality:
            return self._emit(MULTIPLY, self._emit(AT_MOST, *operands), self._emit(AT_MOST, *operands[::-1]))
        if function is sympy.Unequality:
            return self._apply(sympy.Not, [self._apply(sympy.Equality, operands)])
        if function is sympy.Not:
            return self._emit(SELECT, operands[0], self._register(sympy.false), self._register(sympy.true))
        if function is sympy.cot:
            return self._emit(DIVIDE, self._register(sympy.S.One), self._emit(CALLS["tan"], *operands))
        return self._emit(_APPLIED[function], *operands)

    def _power(self, base: Any, exponent: Any) -> int:
        number = float(exponent) if exponent.is_Number else math.nan
        if number == 0.5:
            return self._emit(CALLS["sqrt"], self._register(base))
        if not (number.is_integer() and 0 < abs(number) <= _LARGEST_UNROLLED_POWER):
            return self._emit(POWER, self._register(base), self._register(exponent))
        product = reduce(partial(self._emit, MULTIPLY), [self._register(base)] * int(abs(number)))
        return product if number > 0 else self._emit(DIVIDE, self._register(sympy.S.One), product)

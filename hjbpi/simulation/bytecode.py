"""Formulas as straight-line programs, run by one kernel on many points at once.

A register is a row of an array with a column, or lane, for each point. Each instruction is then a short
loop that the compiler vectorises, and no problem needs a compilation of its own.
"""

import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas.numeric import COMPARISON_SLACK
from hjbpi.runtime.jit import inline_kernel, kernel

ADD, MULTIPLY, DIVIDE, SELECT, MIN, MAX, AT_MOST, LESS, POWER, ATAN2, ABS, SIGN = range(12)
SQRT, EXP, LOG, SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ASINH = range(12, 25)

_FOLDED = {sympy.Add: ADD, sympy.Min: MIN, sympy.Max: MAX, sympy.And: MULTIPLY, sympy.Or: MAX}
_APPLIED = {
    sympy.ITE: SELECT,
    sympy.LessThan: AT_MOST,
    sympy.StrictLessThan: LESS,
    sympy.atan2: ATAN2,
    sympy.Abs: ABS,
    sympy.sign: SIGN,
    sympy.exp: EXP,
    sympy.log: LOG,
    sympy.sin: SIN,
    sympy.cos: COS,
    sympy.tan: TAN,
    sympy.asin: ASIN,
    sympy.acos: ACOS,
    sympy.atan: ATAN,
    sympy.sinh: SINH,
    sympy.cosh: COSH,
    sympy.tanh: TANH,
    sympy.asinh: ASINH,
}
_LARGEST_UNROLLED_POWER = 16


class Program(NamedTuple):
    code: Integers  # a row for each instruction: operation, target register and three operand registers
    outputs: Integers  # the register of each formula


class Assembler:
    """Translates formulas into programs that share their registers. The inputs take the first ones."""

    def __init__(self, inputs: Sequence[sympy.Symbol]) -> None:
        self._inputs = {symbol: register for register, symbol in enumerate(inputs)}
        self._contents = [0.0] * len(inputs)
        self._known: dict[Any, int] = {}
        self._code: list[tuple[int, ...]] = []

    def assemble(self, formulas: Sequence[sympy.Basic]) -> Program:
        self._known, self._code = dict(self._inputs), []
        outputs = [self._register(sympy.S(formula)) for formula in formulas]
        return Program(np.array(self._code, dtype=np.int64).reshape(-1, 5), np.array(outputs, dtype=np.int64))

    @property
    def initial_registers(self) -> Floats:
        """One lane, holding the constants."""
        return np.array(self._contents)

    def _register(self, node: Any) -> int:
        if node not in self._known:
            self._known[node] = self._translate(node)
        return self._known[node]

    def _allocate(self, content: float) -> int:
        self._contents.append(content)
        return len(self._contents) - 1

    def _emit(self, operation: int, first: int, second: int = 0, third: int = 0) -> int:
        self._code.append((operation, self._allocate(0.0), first, second, third))
        return self._code[-1][1]

    def _translate(self, node: Any) -> int:
        if node is sympy.true or node is sympy.false:
            return self._allocate(float(bool(node)))
        if node.is_Atom:
            return self._allocate(float(node) if node.is_extended_real else math.nan)
        if node.is_Pow:
            return self._power(*node.args)
        if node.is_Mul:
            return reduce(partial(self._emit, MULTIPLY), map(self._register, node.args))
        if isinstance(node, sympy.Piecewise):
            result = self._register(sympy.nan)
            for value, condition in reversed(node.args):
                result = self._emit(SELECT, self._register(condition), self._register(value), result)
            return result
        return self._apply(type(node), [self._register(argument) for argument in node.args])

    def _apply(self, function: type, operands: list[int]) -> int:
        if function in _FOLDED:
            return reduce(partial(self._emit, _FOLDED[function]), operands)
        if function in (sympy.GreaterThan, sympy.StrictGreaterThan):
            return self._emit(AT_MOST if function is sympy.GreaterThan else LESS, *reversed(operands))
        if function is sympy.Equality:
            return self._emit(MULTIPLY, self._emit(AT_MOST, *operands), self._emit(AT_MOST, *operands[::-1]))
        if function is sympy.Unequality:
            return self._apply(sympy.Not, [self._apply(sympy.Equality, operands)])
        if function is sympy.Not:
            return self._emit(SELECT, operands[0], self._register(sympy.false), self._register(sympy.true))
        if function is sympy.cot:
            return self._emit(DIVIDE, self._register(sympy.S.One), self._emit(TAN, *operands))
        return self._emit(_APPLIED[function], *operands)

    def _power(self, base: Any, exponent: Any) -> int:
        number = float(exponent) if exponent.is_Number else math.nan
        if number == 0.5:
            return self._emit(SQRT, self._register(base))
        if not (number.is_integer() and 0 < abs(number) <= _LARGEST_UNROLLED_POWER):
            return self._emit(POWER, self._register(base), self._register(exponent))
        product = reduce(partial(self._emit, MULTIPLY), [self._register(base)] * int(abs(number)))
        return product if number > 0 else self._emit(DIVIDE, self._register(sympy.S.One), product)


@kernel
def run(code: Integers, registers: Floats) -> None:
    lanes = registers.shape[1]
    for line in range(code.shape[0]):
        operation, target = code[line, 0], registers[code[line, 1]]
        first, second, third = registers[code[line, 2]], registers[code[line, 3]], registers[code[line, 4]]
        if operation == ADD:
            for lane in range(lanes):
                target[lane] = first[lane] + second[lane]
        elif operation == MULTIPLY:
            for lane in range(lanes):
                target[lane] = first[lane] * second[lane]
        else:
            for lane in range(lanes):
                target[lane] = _compute(operation, first[lane], second[lane], third[lane])


@inline_kernel
def _at_most(left: float, right: float) -> bool:
    return left <= right or left - right <= COMPARISON_SLACK * min(abs(left), abs(right))


@kernel
def _compute(operation: int, first: float, second: float, third: float) -> float:
    """The rarer operations. The compiler turns this chain into a jump table."""
    if operation == DIVIDE:
        return first / second
    if operation == SELECT:
        return second if first != 0 else third
    if operation == MIN:
        return first if first < second or math.isnan(first) else second
    if operation == MAX:
        return first if first > second or math.isnan(first) else second
    if operation == AT_MOST:
        return 1.0 if _at_most(first, second) else 0.0
    if operation == LESS:
        return 1.0 if first < second and not _at_most(second, first) else 0.0
    if operation == POWER:
        return first**second
    if operation == ATAN2:
        return math.atan2(first, second)
    if operation == ABS:
        return abs(first)
    if operation == SIGN:
        return 1.0 if first > 0 else -1.0 if first < 0 else first
    if operation == SQRT:
        return math.sqrt(first)
    if operation == EXP:
        return math.exp(first)
    if operation == LOG:
        return math.log(first)
    if operation == SIN:
        return math.sin(first)
    if operation == COS:
        return math.cos(first)
    if operation == TAN:
        return math.tan(first)
    if operation == ASIN:
        return math.asin(first)
    if operation == ACOS:
        return math.acos(first)
    if operation == ATAN:
        return math.atan(first)
    if operation == SINH:
        return math.sinh(first)
    if operation == COSH:
        return math.cosh(first)
    if operation == TANH:
        return math.tanh(first)
    return math.asinh(first)

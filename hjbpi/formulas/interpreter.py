"""Runs bytecode on many points at once.

A register is a row of an array with a column, or lane, for each point. Each instruction is then a short
loop that the compiler vectorises, and no problem needs a compilation of its own.
"""

import math

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas import bytecode
from hjbpi.formulas.bytecode import (
    ADD,
    AT_MOST,
    CELL,
    DATA,
    DIVIDE,
    ENTRY,
    LESS,
    MULTIPLY,
    POWER,
    SELECT,
    WORDS,
)
from hjbpi.formulas.functions import COMPARISON_SLACK
from hjbpi.runtime.intrinsics import Pointer, call_address, pointer_to, select
from hjbpi.runtime.jit import address_of, inline_kernel, kernel
from hjbpi.runtime.lanes import from_bits

_ABS, _SQRT, _MIN, _MAX = (bytecode.CALLS[name] for name in ("abs", "sqrt", "min", "max"))
_UNARY = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "exp", "log", "log10")
_SIN, _COS, _TAN, _ASIN, _ACOS, _ATAN, _SINH, _COSH, _TANH, _ASINH, _EXP, _LOG, _LOG10 = (
    bytecode.CALLS[name] for name in _UNARY
)
_ERF, _SIGN, _FLOOR, _ATAN2, _HYPOT, _MOD = (
    bytecode.CALLS[name] for name in ("erf", "sign", "floor", "atan2", "hypot", "mod")
)


@inline_kernel
def _call(operation: int, x: float, y: float) -> float:
    """The operations that do not vectorise."""
    if operation == _SIN:
        return math.sin(x)
    if operation == _COS:
        return math.cos(x)
    if operation == _TAN:
        return math.tan(x)
    if operation == _ASIN:
        return math.asin(x)
    if operation == _ACOS:
        return math.acos(x)
    if operation == _ATAN:
        return math.atan(x)
    if operation == _SINH:
        return math.sinh(x)
    if operation == _COSH:
        return math.cosh(x)
    if operation == _TANH:
        return math.tanh(x)
    if operation == _ASINH:
        return math.asinh(x)
    if operation == _EXP:
        return math.exp(x)
    if operation == _LOG:
        return math.log(x)
    if operation == _LOG10:
        return math.log10(x)
    if operation == _ERF:
        return math.erf(x)
    if operation == _SIGN:
        return np.sign(x)
    if operation == _FLOOR:
        return np.floor(x)
    if operation == _ATAN2:
        return math.atan2(x, y)
    if operation == _HYPOT:
        return math.hypot(x, y)
    if operation == _MOD:
        return x % y
    return x**y if operation == POWER else math.nan


@inline_kernel
def _cell(table: Pointer, x: float) -> float:
    """How many borders are at most x: see `bytecode._search_table`."""
    if math.isnan(x):
        return x
    count, borders = from_bits(table[0]), pointer_to(table, 2)
    place = (x - from_bits(borders[0])) * from_bits(table[1])
    bucket = min(place, count - 1) if place > 0 else 0.0
    starts = pointer_to(borders, int(count) + int(bucket))
    low, high = int(from_bits(starts[0])), int(from_bits(starts[1]))
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if from_bits(borders[middle]) <= x else (low, middle)
    return float(low)


def interpreter() -> int:
    """The address that `run_lanes` takes."""
    return address_of(_interpret, (np.zeros((0, 0), np.int64), np.zeros((0, 0)), 0, 0))


@kernel
def run_lanes(interpreter: int, code: Integers, registers: Floats, begin: int, end: int) -> None:
    call_address(interpreter, (code, registers, np.int64(begin), np.int64(end)))


@inline_kernel
def _interpret(code: Integers, registers: Floats, begin: int, end: int) -> bool:
    lanes = range(begin, end)
    for line in range(len(code)):
        words = pointer_to(code, line)
        operation, target = words[0], pointer_to(registers, words[1])
        if operation == DATA:
            break
        first, second = pointer_to(registers, words[2]), pointer_to(registers, words[3])
        if operation == ADD:
            for lane in lanes:
                target[lane] = first[lane] + second[lane]
        elif operation == MULTIPLY:
            for lane in lanes:
                target[lane] = first[lane] * second[lane]
        elif operation == DIVIDE:
            for lane in lanes:
                target[lane] = first[lane] / second[lane]
        elif operation == SELECT:
            third = pointer_to(registers, words[4])
            for lane in lanes:
                target[lane] = select(first[lane] != 0, second[lane], third[lane])
        elif operation == CELL:
            for lane in lanes:
                target[lane] = _cell(pointer_to(words, words[3] + WORDS), first[lane])
        elif operation == ENTRY:
            length, entries = words[words[3] + 1], pointer_to(words, words[3] + WORDS)
            for lane in lanes:
                place = first[lane]
                target[lane] = from_bits(entries[int(place)]) if 0 <= place < length else math.nan
        elif operation == _ABS:
            for lane in lanes:
                target[lane] = abs(first[lane])
        elif operation == _SQRT:
            for lane in lanes:
                target[lane] = math.sqrt(first[lane])
        elif operation in (_MIN, _MAX):
            for lane in lanes:
                left, right = first[lane], second[lane]
                is_left = left <= right if operation == _MIN else left >= right
                target[lane] = select(is_left | math.isnan(left), left, right)
        elif operation in (AT_MOST, LESS):
            for lane in lanes:
                left, right = first[lane], second[lane]
                is_close = abs(left - right) <= COMPARISON_SLACK * min(abs(left), abs(right))
                is_close &= abs(left - right) < math.inf
                holds = (left <= right) | is_close if operation == AT_MOST else (left < right) & ~is_close
                target[lane] = 1.0 if holds else 0.0
        else:
            for lane in lanes:
                target[lane] = _call(operation, first[lane], second[lane])
    return True

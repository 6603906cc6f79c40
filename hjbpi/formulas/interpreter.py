"""Runs bytecode on many points at once.

A register is a row of an array with a column, or lane, for each point. Each instruction is then a short
loop that the compiler vectorises, and no problem needs a compilation of its own.
"""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas import bytecode, functions
from hjbpi.formulas.bytecode import ADD, AT_MOST, DIVIDE, LESS, MULTIPLY, POWER, SELECT
from hjbpi.formulas.functions import COMPARISON_SLACK
from hjbpi.runtime.jit import inline_kernel, intrinsic, kernel, select, use_widest_vectors

# The other functions are called lane by lane.
_ABS, _SQRT, _MIN, _MAX = (bytecode.CALLS[name] for name in ("abs", "sqrt", "min", "max"))


@intrinsic
def _switch_over_functions(typing_context: Any, operation: Any, first: Any, second: Any) -> Any:
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, end = builder.block, builder.append_basic_block()
        switch, results = builder.switch(values[0], end), [(values[1].type(math.nan), start)]
        for name, function in functions.FUNCTIONS.items():
            builder.position_at_end(builder.append_basic_block())
            switch.add_case(bytecode.CALLS[name], builder.block)
            kind = typing_context.resolve_value_type(function.on_numbers)
            typed = kind.get_call_type(typing_context, (types.float64,) * function.arguments, {})
            result = context.get_function(kind, typed)(builder, values[1 : 1 + function.arguments])
            results.append((result, builder.block))
            builder.branch(end)
        builder.position_at_end(end)
        chosen = builder.phi(values[1].type)
        for result, block in results:
            chosen.add_incoming(result, block)
        return chosen

    return types.float64(types.int64, types.float64, types.float64), generate


_call = cast(Callable[[int, float, float], float], _switch_over_functions)


@inline_kernel
def run(code: Integers, registers: Floats) -> None:
    run_lanes(code, registers, np.int64(0), registers.shape[1])


@kernel
def run_lanes(code: Integers, registers: Floats, begin: Any, end: Any) -> None:
    use_widest_vectors()
    lanes = range(np.uint64(begin), np.uint64(end))  # unsigned indices spare the test for negative ones
    for line in range(code.shape[0]):
        operation, target = code[line, 0], registers[np.uint64(code[line, 1])]
        first, second = registers[np.uint64(code[line, 2])], registers[np.uint64(code[line, 3])]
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
            third = registers[np.uint64(code[line, 4])]
            for lane in lanes:
                target[lane] = select(first[lane] != 0, second[lane], third[lane])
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
                left, right = first[lane], second[lane]
                target[lane] = left**right if operation == POWER else _call(operation, left, right)

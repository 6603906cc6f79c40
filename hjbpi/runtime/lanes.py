"""Arithmetic for kernels whose loops LLVM should vectorise. A lane is one pass of such a loop."""

from typing import Any

from llvmlite import ir
from numba import types

from hjbpi.runtime.intrinsics import Pointer, typed_intrinsic
from hjbpi.runtime.jit import inline_kernel

# The smallest are intrinsics. As kernels, each would be compiled several times, and that adds up to seconds.


@typed_intrinsic
def like(typing_context: Any, example: Any, number: Any) -> Any:
    """A constant in the example's precision. A plain one would make the arithmetic double."""
    return example(example, example), lambda context, builder, signature, values: values[1]


def _choice(comparison: str) -> Any:
    @typed_intrinsic
    def choose(typing_context: Any, number: Any, other: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, *values), *values)

        common = types.float32 if number == other == types.float32 else types.float64
        return common(common, common), generate

    return choose


# One instruction each, unlike `max` and `min`. If either number is NaN they give the second.
larger, smaller = _choice(">"), _choice("<")


@typed_intrinsic
def magnitude_bits(typing_context: Any, number: Any) -> Any:
    """An integer that orders as |number| does, with NaN on top. Its maximum vectorises, and keeps a NaN."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.and_(builder.bitcast(values[0], ir.IntType(64)), ir.IntType(64)(2**63 - 1))

    return types.int64(types.float64), generate


@typed_intrinsic
def from_bits(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.DoubleType())

    return types.float64(types.int64), generate


@inline_kernel
def copy_lanes(source: Pointer, target: Pointer, count: int) -> None:
    for lane in range(count):
        target[lane] = source[lane]


@inline_kernel
def fill_lanes(target: Pointer, number: float, count: int) -> None:
    for lane in range(count):
        target[lane] = number

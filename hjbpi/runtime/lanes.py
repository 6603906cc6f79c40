"""Arithmetic for kernels whose loops LLVM should vectorise. A lane is one pass of such a loop."""

import numpy as np

from hjbpi.runtime.intrinsics import Pointer
from hjbpi.runtime.jit import inline_kernel


@inline_kernel
def like(example: float, number: float) -> float:
    """A constant in the example's precision. A plain one would make the arithmetic double."""
    return type(example)(number)


@inline_kernel
def larger(number: float, other: float) -> float:
    """One instruction, unlike `max`. If either is NaN it gives the second."""
    return number if number > other else other


@inline_kernel
def smaller(number: float, other: float) -> float:
    return number if number < other else other


@inline_kernel
def magnitude_bits(number: float) -> np.int64:
    """Orders as |number| does, with NaN on top. A maximum over these vectorises, and keeps a NaN."""
    return np.float64(abs(number)).view(np.int64)


@inline_kernel
def from_bits(bits: np.int64) -> float:
    return np.int64(bits).view(np.float64)


@inline_kernel
def copy_lanes(source: Pointer, target: Pointer, count: int) -> None:
    for lane in range(count):
        target[lane] = source[lane]


@inline_kernel
def fill_lanes(target: Pointer, number: float, count: int) -> None:
    for lane in range(count):
        target[lane] = number

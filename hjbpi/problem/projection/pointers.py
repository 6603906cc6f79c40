"""Raw pointers for kernels.

Numba passes an array as seven or more words. For many small functions on many short vectors, that code
takes longer to compile than the arithmetic.
"""

from collections.abc import Callable
from typing import Any, cast

from numba import types
from numba.extending import intrinsic

from hjbpi.arrays import Floats

Pointer = Any  # to float64 numbers, indexed as in C. Matrices are stored by rows.
POINTER = types.CPointer(types.float64)


def _pointer_to(typing_context: Any, array: Any) -> Any:
    if not (array.is_c_contig and array.dtype == types.float64):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return POINTER(array), generate


def _advance(typing_context: Any, pointer: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return POINTER(POINTER, types.int64), generate


pointer_to = cast(Callable[[Floats], Pointer], intrinsic(_pointer_to))  # the start of a contiguous array
advance = cast(Callable[[Pointer, int], Pointer], intrinsic(_advance))  # pointer + count

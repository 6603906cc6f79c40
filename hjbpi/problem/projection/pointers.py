"""Raw pointers for kernels.

Numba passes an array as seven or more words. For many small functions on many short vectors, that code
takes longer to compile than the arithmetic.
"""

from collections.abc import Callable
from typing import Any, cast

from hjbpi.arrays import Floats
from hjbpi.runtime.jit import intrinsic

Pointer = Any  # to float64 numbers, indexed as in C. Matrices are stored by rows.


def _pointer_to(typing_context: Any, array: Any) -> Any:
    from numba import types

    if not (array.is_c_contig and array.dtype == types.float64):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(types.float64)(array), generate


def _advance(typing_context: Any, pointer: Any, count: Any) -> Any:
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.int64), generate


pointer_to = cast(Callable[[Floats], Pointer], intrinsic(_pointer_to))  # the start of a contiguous array
advance = cast(Callable[[Pointer, int], Pointer], intrinsic(_advance))  # pointer + count

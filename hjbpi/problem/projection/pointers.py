"""Raw pointers for kernels.

Numba passes an array as seven or more words. For many small functions on many short vectors, that code
takes longer to compile than the arithmetic.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

Pointer = Any  # to float64 numbers, indexed as in C. Matrices are stored by rows.
POINTER = types.CPointer(types.float64)


@intrinsic
def pointer_to(typing_context: Any, array: Any) -> Any:
    """The first element of a contiguous array."""
    if not (array.is_c_contig and array.dtype == types.float64):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return POINTER(array), generate


@intrinsic
def advance(typing_context: Any, pointer: Any, count: Any) -> Any:
    """pointer + count."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return POINTER(POINTER, types.int64), generate

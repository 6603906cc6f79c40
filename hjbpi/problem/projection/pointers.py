"""Raw pointers and calls by address, which keep the projection quick to compile.

Numba passes an array as seven or more words and optimises a callee again inside every caller. For many small
functions on vectors of length two, that adds seconds of compilation to each kernel that projects.
"""

from collections.abc import Callable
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


def address_of(function: Callable[..., bool], argument_types: tuple[Any, ...]) -> int:
    """Compile a kernel, or load it from the cache."""
    compiled = function.get_compile_result(types.boolean(*argument_types))  # type: ignore[attr-defined]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def caller_for(argument_types: tuple[Any, ...]) -> Callable[[int, tuple[Any, ...]], bool]:
    """A function that kernels can call with what `address_of` gave and a tuple of arguments."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function_type = context.call_conv.get_function_type(types.boolean, argument_types)
        function = builder.inttoptr(arguments[0], function_type.as_pointer())
        values = [builder.extract_value(arguments[1], i) for i in range(len(argument_types))]
        return context.call_conv.call_function(builder, function, types.boolean, argument_types, values)[1]

    @intrinsic
    def call(typing_context: Any, address: Any, arguments: Any) -> Any:
        return types.boolean(types.int64, types.Tuple(argument_types)), generate

    return call

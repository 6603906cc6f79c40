"""Calls a kernel by its address, so that it is compiled once, and only if a problem needs it.

Numba otherwise compiles every callee with its caller, and optimises it again inside each one.
"""

from collections.abc import Callable, Iterable
from typing import Any

from numba import types
from numba.extending import intrinsic

from hjbpi.runtime.numba_internals import relying_on_internals


def address_of(kernel: Any, argument_types: Iterable[types.Type]) -> int:
    """Compiles the kernel or loads it from the cache. The address is valid only in this process."""
    signature = tuple(argument_types)
    kernel.compile(signature)
    with relying_on_internals():
        compiled = kernel.overloads[signature]
        return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def _caller(return_type: types.Type) -> Any:
    @relying_on_internals()
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, argument_types = context.call_conv, tuple(signature.args[1])
        function_type = convention.get_function_type(return_type, argument_types)
        function = builder.inttoptr(values[0], function_type.as_pointer())
        unpacked = [builder.extract_value(values[1], i) for i in range(len(argument_types))]
        return convention.call_function(builder, function, return_type, argument_types, unpacked)[1]

    @intrinsic
    def call(typing_context: Any, address: Any, arguments: Any) -> Any:
        return return_type(address, arguments), generate

    return call


# For kernels. The tuple of arguments must have exactly the types that `address_of` was given.
call_address: Callable[[int, tuple[Any, ...]], None] = _caller(types.none)
call_predicate: Callable[[int, tuple[Any, ...]], bool] = _caller(types.boolean)

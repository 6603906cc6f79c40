"""Calls a kernel by its address, so that it is compiled once, and only if a problem needs it.

Numba otherwise compiles every callee with its caller, and optimises it again inside each one.
"""

from collections.abc import Callable, Iterable
from typing import Any

from hjbpi.runtime.jit import intrinsic


def address_of(kernel: Any, examples: Iterable[Any]) -> int:
    """Of the version for arguments like these. The address is valid only in this process."""
    return int(kernel.linked(*examples).address)


def _caller(returning: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, result, argument_types = (
            context.call_conv,
            signature.return_type,
            tuple(signature.args[1]),
        )
        function_type = convention.get_function_type(result, argument_types)
        function = builder.inttoptr(values[0], function_type.as_pointer())
        unpacked = [builder.extract_value(values[1], i) for i in range(len(argument_types))]
        return convention.call_function(builder, function, result, argument_types, unpacked)[1]

    @intrinsic
    def call(typing_context: Any, address: Any, arguments: Any) -> Any:
        from numba import types

        return getattr(types, returning)(address, arguments), generate

    return call


# For kernels. The tuple of arguments must have exactly the types of the examples that `address_of` was given.
call_address: Callable[[int, tuple[Any, ...]], None] = _caller("none")
call_predicate: Callable[[int, tuple[Any, ...]], bool] = _caller("boolean")

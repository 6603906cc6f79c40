"""Calls a kernel by its address, so that it is compiled only if a problem needs it.

Numba otherwise compiles every callee with its caller, and optimises it again inside each one.
"""

from collections.abc import Callable, Sequence
from typing import Any

from numba import types
from numba.extending import intrinsic


def address_of(kernel: Callable[..., bool], argument_types: Sequence[types.Type]) -> int:
    """Compiles the kernel or loads it from the cache. The address is valid only in this process."""
    compiled = kernel.get_compile_result(types.boolean(*argument_types))  # type: ignore[attr-defined]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def _type_call(typing_context: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, argument_types = context.call_conv, tuple(arguments)
        function_type = convention.get_function_type(types.boolean, argument_types)
        function = builder.inttoptr(values[0], function_type.as_pointer())
        unpacked = [builder.extract_value(values[1], i) for i in range(len(argument_types))]
        return convention.call_function(builder, function, types.boolean, argument_types, unpacked)[1]

    return types.boolean(address, arguments), generate


# For kernels. The tuple of arguments must have the types that `address_of` was given.
call_address: Callable[[int, tuple[Any, ...]], bool] = intrinsic(_type_call)

"""Calls one kernel from another through its address.

Numba copies a callee into each caller and optimises it again. For the feedback law, with all its
projections, that would take several times as long as compiling the integrators themselves.
"""

from typing import Any

import numba
from numba.core import cgutils, types
from numba.extending import intrinsic


def address_of(function: Any, *arguments: Any) -> int:
    """Of a kernel that returns nothing, compiled for arguments of these types. Valid in this process."""
    compiled = function.get_compile_result(types.none(*map(numba.typeof, arguments)))
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic
def call_at(typing_context: Any, address: Any, arguments: Any) -> Any:
    """For kernels. The tuple of arguments must have exactly the types that `address_of` was given."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        prototype = context.call_conv.get_function_type(types.none, arguments.types)
        callee = builder.inttoptr(values[0], prototype.as_pointer())
        unpacked = cgutils.unpack_tuple(builder, values[1])
        context.call_conv.call_function(builder, callee, types.none, arguments.types, unpacked)
        return context.get_dummy_value()

    return types.none(address, arguments), generate

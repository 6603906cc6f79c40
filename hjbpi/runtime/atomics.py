"""For kernels: atomic access to the 64-bit word at an address, and a way to wait politely."""

import sys
from typing import Any

from hjbpi.runtime.jit import intrinsic

_YIELD = "SwitchToThread" if sys.platform == "win32" else "sched_yield"


@intrinsic
def read_word(typing_context: object, address: Any) -> object:
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> object:
        return builder.load_atomic(builder.inttoptr(values[0], values[0].type.as_pointer()), "acquire", 8)

    return types.int64(types.int64), generate


def _atomic(operation: str) -> Any:
    """Changes the word at an address, and returns what it held before."""

    @intrinsic
    def change(typing_context: object, address: Any, number: Any) -> object:
        from numba import types

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> object:
            word = builder.inttoptr(values[0], values[0].type.as_pointer())
            return builder.atomic_rmw(operation, word, values[1], "acq_rel")

        return types.int64(types.int64, types.int64), generate

    return change


write_word, add_to_word = _atomic("xchg"), _atomic("add")


@intrinsic
def offer_core(typing_context: object) -> object:
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> object:
        kind = ir.FunctionType(cgutils.int32_t, [])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, _YIELD), [])

    return types.int32(), generate

"""The few operations of kernels that Python cannot spell, written with Numba's `intrinsic`."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# Indexed as in C. A slice of an array costs an atomic reference count and a test for negative indices, and
# takes many times longer to compile. A pointer does not keep its array alive.
Pointer = Any

typed_intrinsic: Callable[[Any], Callable[..., Any]] = intrinsic


@typed_intrinsic
def select(typing_context: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """Chooses between two numbers. With `if`, LLVM would choose between their addresses, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(*values)

    return if_true(types.boolean, if_true, if_true), generate


@typed_intrinsic
def call_address(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Calls what `jit.address_of` compiled, with a tuple of exactly the types of its examples."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = cgutils.unpack_tuple(builder, values[1])
        kind = ir.FunctionType(ir.IntType(64), [value.type for value in unpacked])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)

    return types.int64(address, arguments), generate


@typed_intrinsic
def pointer_to(typing_context: Any, array: Any, index: Any) -> Any:
    """C's `&array[index]`, for a contiguous array or a pointer. Indices that are left out are zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, offset = values
        if isinstance(array, types.CPointer):
            return builder.gep(start, [offset])
        indices = cgutils.unpack_tuple(builder, offset) if isinstance(index, types.BaseTuple) else [offset]
        indices += [cgutils.intp_t(0)] * (array.ndim - len(indices))
        table = cgutils.create_struct_proxy(array)(context, builder, value=start)
        return cgutils.get_item_pointer(context, builder, array, table, indices)

    if isinstance(array, types.CPointer) or array.is_c_contig:
        indices = types.UniTuple(types.intp, len(index)) if isinstance(index, types.BaseTuple) else types.intp
        entry = types.uint8 if array.dtype == types.boolean else array.dtype  # Numba's pointers lack booleans
        return types.CPointer(entry)(array, indices), generate
    return None


@typed_intrinsic
def borrowed(typing_context: Any, arguments: Any) -> Any:
    """The same tuple, with arrays that own no memory, as `numba.carray`'s. The caller must keep that alive.

    Numba updates an atomic reference count whenever an array is passed on or sliced, but not for these.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def borrow(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):  # whose first member is the owner
                return builder.insert_value(value, value.type.elements[0](None), 0)
            for place, member in enumerate(getattr(kind, "types", ())):  # of a tuple
                value = builder.insert_value(
                    value, borrow(member, builder.extract_value(value, place)), place
                )
            return value

        return borrow(arguments, values[0])

    return arguments(arguments), generate


@typed_intrinsic
def prefetch(typing_context: Any, pointer: Any) -> Any:
    """Starts to load the memory there into the cache. Any address is harmless."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, word = builder.bitcast(values[0], cgutils.voidptr_t), cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, word(0), word(3), word(1)])  # data, to be read and kept close
        return context.get_dummy_value()

    return types.void(pointer), generate

"""Kernels: functions that Numba compiles on first use. Running a cached one does not import Numba."""

import inspect
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

from hjbpi.runtime.fingerprint import Compiled, fingerprint
from hjbpi.runtime.kernel_cache import cached_code
from hjbpi.runtime.linker import Linked, MachineCode, link
from hjbpi.runtime.overhead import announce_compilation, on_compilation, overhead, stopwatch
from hjbpi.runtime.signatures import Kind, classes_in, kind_of

__all__ = [
    "Kernel",
    "fused_kernel",
    "inline_kernel",
    "intrinsic",
    "kernel",
    "like",
    "on_compilation",
    "prefetch",
    "select",
    "stopwatch",
    "unchanging",
    "use_widest_vectors",
]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use. The kernel releases the GIL, divides as NumPy does, and cannot allocate.

    Without allocation Numba needs no reference counts, whose atomic updates would dominate small kernels
    and make threads contend. Pass scratch arrays in, and copy with loops rather than slice assignment.
    To Python it can return only numbers and plain tuples.
    """
    return cast(Function, Kernel(function))


def fused_kernel(function: Function) -> Function:
    """It and its callees may fuse multiplications with additions. Unlike `fastmath`, that respects NaN."""
    return cast(Function, Kernel(function, is_fused=True))


def inline_kernel(function: Function) -> Function:
    """A small kernel that is merged into its callers, so that their loops can be vectorised."""
    return cast(Function, Kernel(function, is_inline=True))


def intrinsic(definition: Callable[..., Any]) -> Any:
    """As Numba's. The definition imports what it needs of Numba itself, since only the compiler calls it."""
    return _Intrinsic(definition)


class Kernel(Compiled):
    def __init__(
        self, function: Callable[..., Any], *, is_fused: bool = False, is_inline: bool = False
    ) -> None:
        update_wrapper(self, function)
        self.function, self.is_fused, self.is_inline = function, is_fused, is_inline
        self._dispatchers: dict[bool, Any] = {}
        self._versions: dict[tuple[Kind, ...], Linked] = {}
        self._entries: list[tuple[Callable[..., Any], tuple[type, ...]]] = []

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if named or len(arguments) != self.function.__code__.co_argcount:
            bound = inspect.signature(self.function).bind(*arguments, **named)
            bound.apply_defaults()
            arguments = bound.args
        return self.call_each((arguments,), None)[0]

    def call_each(self, calls: tuple[tuple[Any, ...], ...], board: int | None) -> Any:
        """A result for each tuple of arguments. More than one needs the `board` of a team."""
        for entry, classes in self._entries:
            if (results := entry(classes, calls, board)) is not NotImplemented:
                return results
        entry, classes = self.linked(*calls[0]).entry, tuple(classes_in(calls[0]))
        self._entries.append((entry, classes))
        if (results := entry(classes, calls, board)) is NotImplemented:
            raise NotImplementedError("hjbpi cannot read the tuples or arrays of this Python and NumPy.")
        return results

    def linked(self, *examples: Any) -> Linked:
        """The version for arguments like these, which is compiled unless it is cached."""
        kinds = tuple(map(kind_of, examples))
        with overhead():
            if kinds not in self._versions:
                key = fingerprint(self._source, kinds)
                code = cached_code(self.function.__name__, key, lambda: self._compile(kinds))
                self._versions[kinds] = link(code)
            return self._versions[kinds]

    def _compile(self, kinds: tuple[Kind, ...]) -> MachineCode:
        announce_compilation()
        from hjbpi.runtime.compiler import compile_kernel

        return compile_kernel(self._dispatcher(self.is_fused), kinds)

    @cached_property
    def _source(self) -> str:
        """Taken at the first call, when Numba too reads the globals."""
        return fingerprint(self)

    def _dispatcher(self, is_fused: bool) -> Any:
        from hjbpi.runtime.compiler import make_dispatcher

        if is_fused not in self._dispatchers:
            self._dispatchers[is_fused] = make_dispatcher(
                self.function, is_fused=is_fused, is_inline=self.is_inline
            )
        return self._dispatchers[is_fused]

    @property
    def _numba_type_(self) -> Any:
        """How Numba sees this kernel in another."""
        from hjbpi.runtime.compiler import caller_is_fused

        return self._dispatcher(self.is_fused or caller_is_fused())._numba_type_


class _Intrinsic:
    def __init__(self, definition: Callable[..., Any]) -> None:
        self.__wrapped__ = definition

    @cached_property
    def _numba_type_(self) -> Any:
        from hjbpi.runtime.compiler import intrinsic_type

        return intrinsic_type(self.__wrapped__)


@intrinsic
def _use_widest_vectors(typing_context: object) -> object:
    from numba import types

    from hjbpi.runtime.numba_internals import prefer_widest_vectors

    def mark_caller(context: Any, builder: Any, *unused: object) -> object:
        prefer_widest_vectors(builder.function)
        return context.get_dummy_value()

    return types.void(), mark_caller


# Call this in a kernel that is bound by arithmetic. LLVM otherwise leaves half of AVX-512's width unused.
use_widest_vectors = cast(Callable[[], None], _use_widest_vectors)


@intrinsic
def _like(typing_context: object, example: Any, number: Any) -> object:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> object:
        return context.cast(builder, values[1], signature.args[1], signature.return_type)

    return example(example, number), generate


# For kernels that serve both precisions: a constant in that of the example. A plain one would be double.
like = cast(Callable[[float, float], float], _like)


@intrinsic
def _select(typing_context: object, condition: Any, if_true: Any, if_false: Any) -> object:
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> object:
        return builder.select(*values)

    return if_true(types.boolean, if_true, if_true), generate


# For kernels: chooses between entries of two arrays. With `if`, LLVM would choose addresses, lane by lane.
select = cast(Callable[[Any, float, float], float], _select)


@intrinsic
def _prefetch(typing_context: object, array: Any, index: Any) -> object:
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> object:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        address, word = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t), cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, word(0), word(3), word(1)])  # data, to be read and kept close
        return context.get_dummy_value()

    return types.void(array, index), generate


# For kernels: starts to load an entry of a flat array into the cache. Any index is harmless.
prefetch = cast(Callable[[Any, Any], None], _prefetch)


@intrinsic
def _unchanging(typing_context: object, array: Any, index: Any) -> object:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> object:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        entry = builder.load(builder.gep(data, [values[1]]))
        entry.set_metadata("invariant.load", builder.module.add_metadata([]))
        return entry

    return array.dtype(array, index), generate


# For kernels: an entry of a flat array to which the kernel never writes. A loop then reads it only once.
unchanging = cast(Callable[[Any, int], Any], _unchanging)

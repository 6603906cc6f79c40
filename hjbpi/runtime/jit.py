"""Compiles kernels with Numba, and times the compiler."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, event
from numba.extending import intrinsic

from hjbpi.errors import InputError
from hjbpi.runtime.kernel_cache import enable_caching
from hjbpi.runtime.numba_internals import known_options, prefer_widest_vectors

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use. The kernel releases the GIL, divides as NumPy does, and cannot allocate.

    Without allocation Numba needs no reference counts, whose atomic updates would dominate small kernels
    and make threads contend. Pass scratch arrays in, and copy with loops rather than slice assignment.
    """
    return _compile(function)


def fused_kernel(function: Function) -> Function:
    """A kernel that may fuse multiplications with additions. Unlike `fastmath`, that respects ∞ and NaN."""
    return _compile(function, fastmath={"contract"})


def inline_kernel(function: Function) -> Function:
    """A small kernel that is merged into its callers, so that their loops can be vectorised."""
    return _compile(function, **known_options(forceinline=True))


@intrinsic
def _use_widest_vectors(typing_context: object) -> object:
    def mark_caller(context: Any, builder: Any, *unused: object) -> object:
        prefer_widest_vectors(builder.function)
        return context.get_dummy_value()

    return numba.void(), mark_caller


# Call this in a kernel that is bound by arithmetic. LLVM otherwise leaves half of AVX-512's width unused.
use_widest_vectors = cast(Callable[[], None], _use_widest_vectors)


@intrinsic
def _prefetch(typing_context: object, array: Any, index: Any) -> object:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> object:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        address, word = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t), cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, word(0), word(3), word(1)])  # data, to be read and kept close
        return context.get_dummy_value()

    return numba.void(array, index), generate


# For kernels: starts to load an entry of a flat array into the cache. Any index is harmless.
prefetch = cast(Callable[[Any, Any], None], _prefetch)


def _compile(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise InputError(
            "NUMBA_DISABLE_JIT is set, and hjbpi's kernels work only when compiled. Unset it and start again."
        )
    lean = known_options(_nrt=False, no_cfunc_wrapper=True)
    dispatcher = numba.njit(nogil=True, error_model="numpy", **lean, **options)(function)
    enable_caching(dispatcher)
    return cast(Function, dispatcher)


class _Activity(event.Listener):
    """Times a Numba event, counting nested and concurrent ones once."""

    def __init__(self, on_begin: Callable[[], None] = lambda: None) -> None:
        self.on_begin, self.depth, self.began, self.seconds = on_begin, 0, 0.0, 0.0

    def on_start(self, event: event.Event) -> None:
        self.depth += 1
        if self.depth == 1:
            self.began = time.perf_counter()
            self.on_begin()

    def on_end(self, event: event.Event) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.seconds += time.perf_counter() - self.began


@contextmanager
def on_compilation(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify`, possibly from another thread, whenever a kernel is not cached and must be compiled."""
    with event.install_listener("numba:compile", _Activity(notify)):
        yield


@contextmanager
def stopwatch() -> Iterator[Callable[[], float]]:
    """Yields a function giving the seconds since the start, less those spent compiling or loading kernels."""
    began = time.perf_counter()
    with event.install_listener("numba:compiler_lock", _Activity()) as compiling:
        yield lambda: time.perf_counter() - began - compiling.seconds

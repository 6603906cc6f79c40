"""Kernels: functions that Numba compiles on first use, and keeps in `kernel_cache`."""

from collections.abc import Callable, Sequence
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable

from hjbpi.errors import InputError
from hjbpi.runtime.fingerprint import fingerprint, register
from hjbpi.runtime.kernel_cache import cached
from hjbpi.runtime.overhead import overhead

Function = TypeVar("Function", bound=Callable[..., Any])

# Division is NumPy's. Of `fastmath` only fused multiply-adds are allowed: the rest breaks tests for NaN.
_OPTIONS: Any = {"error_model": "numpy", "fastmath": {"contract"}}
_addresses: dict[Any, int] = {}


def kernel(function: Function) -> Function:
    """For calls from Python, during which it releases the GIL, and from other kernels."""
    versions: dict[Any, Any] = {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if (version := versions.get(kinds := _kind(arguments))) is None:
            version = versions[kinds] = _compiled(_as_dispatcher, function, arguments)
        return version(*arguments)

    register(function)
    overload(call, jit_options=_OPTIONS, strict=False)(lambda *arguments: function)
    return cast(Function, call)


def inline_kernel(function: Function) -> Function:
    """A part of other kernels, which is merged into them. From Python it runs uncompiled."""
    register(function)
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def address_of(function: Callable[..., Any], examples: Sequence[Any]) -> int:
    """Of an `inline_kernel`, for `call_address` with arguments of the same types, in this process only.

    Numba optimises a callee again inside every caller, and one that is called by address only once. It must
    return an integer or a boolean. An example may also be a type of Numba's.
    """
    if (key := (function, _kind(tuple(examples)))) not in _addresses:
        _addresses[key] = _compiled(_as_callback, function, examples).address
    return _addresses[key]


def _kind(argument: Any) -> Any:
    """Differs wherever `numba.typeof` does, in a small part of its time."""
    if isinstance(argument, np.ndarray):
        return argument.dtype, argument.ndim, argument.flags.num
    return (type(argument), *map(_kind, argument)) if isinstance(argument, tuple) else type(argument)


def _compiled(compiler: Callable[..., Any], function: Callable[..., Any], examples: Sequence[Any]) -> Any:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise InputError(
            "NUMBA_DISABLE_JIT is set, and hjbpi's kernels work only when compiled. Unset it and start again."
        )
    with overhead():
        types = (each if isinstance(each, numba.types.Type) else numba.typeof(each) for each in examples)
        return _version(compiler, function, tuple(types))


@cache
def _version(compiler: Callable[..., Any], function: Callable[..., Any], types: tuple[Any, ...]) -> Any:
    name = f"{compiler.__name__} {function.__module__}.{function.__qualname__}{_layout(types)}"
    key = [name.encode(), *fingerprint(function)]
    return cached(key, lambda keep: compiler(function, types, keep))


def _layout(kind: Any) -> object:
    """With the names of a named tuple's fields, which Numba's own description leaves out."""
    is_tuple = isinstance(kind, tuple | numba.types.BaseTuple)
    return (str(kind), getattr(kind, "fields", None), *map(_layout, kind)) if is_tuple else str(kind)


def _as_dispatcher(function: Callable[..., Any], types: tuple[Any, ...], keep: bool) -> Any:
    return numba.njit([types], nogil=True, cache=keep, **_OPTIONS)(function)


def _as_callback(function: Callable[..., Any], types: tuple[Any, ...], keep: bool) -> Any:
    return numba.cfunc(numba.types.int64(*types), cache=keep, **_OPTIONS)(function)

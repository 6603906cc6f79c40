"""Digests all that goes into a kernel's machine code, so that the cache cannot serve an outdated one.

Numba looks only at the kernel's own file. Yet it compiles callees, constants and the layout of named tuples
into the kernel, wherever they are defined.
"""

import hashlib
import sys
from collections.abc import Callable, Iterator
from enum import EnumType
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, cast

import numpy as np

# These are described by their release alone.
_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}
_PLAIN = (str, bytes, int, float, type(None))


class Compiled:
    """A kernel, as far as its fingerprint goes."""

    function: Callable[..., Any]
    is_fused: bool
    is_inline: bool


def fingerprint(*items: object) -> str:
    """The same in every process, and unchanged by comments or by the place of a kernel in its file."""
    return hashlib.sha256(repr(_describe(items)).encode()).hexdigest()[:32]


def _describe(whole: Any) -> list[object]:
    """Plain values that determine it, depth first."""
    description: list[object] = []
    seen: dict[FunctionType, int] = {}
    waiting = [whole]
    while waiting:
        item = waiting.pop()
        if isinstance(item, _PLAIN):
            description.append(item)
        else:
            label, parts = _take_apart(item, seen)
            description.append((label, len(parts)))
            waiting += reversed(parts)
    return description


def _take_apart(item: Any, seen: dict[FunctionType, int]) -> tuple[object, list[Any]]:
    if isinstance(item, tuple | list):
        return getattr(item, "_fields", "tuple"), list(item)
    if isinstance(item, dict | set | frozenset):
        return "unordered", sorted(item.items() if isinstance(item, dict) else item, key=repr)
    if isinstance(item, np.ndarray):
        return (item.dtype.descr, item.shape, item.tobytes()), []
    if isinstance(item, CodeType):
        return (item.co_qualname, item.co_code, item.co_names, item.co_varnames), list(item.co_consts)
    if isinstance(item, type):
        members = list(item) if isinstance(item, EnumType) else []  # type: ignore[var-annotated]
        layout = [getattr(item, name, None) for name in ("_fields", "_field_defaults")]
        return (item.__module__, item.__qualname__), [*layout, *members]
    if isinstance(item, Compiled):
        return "kernel", [item.is_fused, item.is_inline, *_contents(cast(FunctionType, item.function), seen)]
    function = getattr(item, "__wrapped__", item)  # as an intrinsic wraps its definition
    if isinstance(function, FunctionType) and _is_ours(function.__module__):
        # An `overload` of it cannot be reached from here, but stands in the same file.
        source = Path(function.__code__.co_filename)
        return source.read_bytes() if source.is_file() else None, _contents(function, seen)
    return getattr(item, "__name__", None) or repr(item), []


def _contents(function: FunctionType, seen: dict[FunctionType, int]) -> list[Any]:
    if function in seen:
        return [seen[function]]
    seen[function] = len(seen)
    names = list(dict.fromkeys(_names(function.__code__)))
    used = [function.__globals__.get(name) for name in names]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    modules = [item for item in used if isinstance(item, ModuleType) and _is_ours(item.__name__)]
    used += [vars(module).get(name) for module in modules for name in names]
    return [function.__module__, function.__code__, function.__defaults__, function.__kwdefaults__, *used]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_ours(module_name: str) -> bool:
    return module_name.partition(".")[0] not in _LIBRARIES

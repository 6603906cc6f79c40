"""Describes all source that goes into a kernel. Numba's cache looks only at the kernel's own file."""

import pickle
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

_sources: dict[Callable[..., Any], bytes] = {}
_read = cache(Path.read_bytes)


def register(function: Callable[..., Any]) -> None:
    """Reads its file at once, as that may be edited before the function is compiled."""
    _sources[function] = _read(Path(function.__code__.co_filename))


def fingerprint(function: Callable[..., Any]) -> Iterator[bytes]:
    """The files of the kernels that it reaches, and the constants and named tuples that those refer to."""
    reached = [function]
    for each in reached:
        names = each.__code__.co_names
        yield _sources[each]
        used = [*(each.__defaults__ or ()), *map(each.__globals__.get, names)]
        modules = [
            item for item in used if isinstance(item, ModuleType) and item.__name__.startswith("hjbpi")
        ]
        for item in [*used, *(vars(module).get(name) for module in modules for name in names)]:
            if isinstance(item, type):
                yield repr((getattr(item, "_fields", None), getattr(item, "_field_defaults", None))).encode()
            elif callable(item):
                callee = getattr(item, "__wrapped__", item)
                reached += [callee] if callee in _sources and callee not in reached else []
            elif not isinstance(item, ModuleType):
                yield pickle.dumps(item)

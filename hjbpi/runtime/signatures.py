"""The types of a kernel's arguments, as plain values: what Numba's `typeof` tells, without importing it."""

import ctypes
from collections.abc import Iterator
from functools import cache
from typing import Any, Literal, NamedTuple

import numpy as np


class Number(NamedTuple):
    dtype: str


class Array(NamedTuple):
    dtype: str
    dimensions: int
    layout: Literal["C", "F", "A"]  # contiguous as in C or as in Fortran, or any
    is_writable: bool


class Group(NamedTuple):
    """A tuple, which may be named."""

    python_class: type
    members: tuple["Kind", ...]


class Pointer(NamedTuple):
    """Only one kernel can pass it to another."""

    dtype: str


Kind = Number | Array | Group | Pointer | None

POINTER = ctypes.POINTER(ctypes.c_double)()  # an example of a pointer to float64 numbers

_PYTHON_NUMBERS = ((bool, "bool"), (int, "int64"), (float, "float64"))


def kind_of(item: Any) -> Kind:
    if item is None:
        return None
    if isinstance(item, tuple):
        return Group(type(item) if hasattr(item, "_fields") else tuple, tuple(map(kind_of, item)))
    if isinstance(item, np.ndarray) and _is_plain(item.dtype) and not hasattr(item, "mask"):
        layout: Any = "C" if item.flags.c_contiguous else "F" if item.flags.f_contiguous else "A"
        return Array(_name(item.dtype), item.ndim, layout, item.flags.writeable)
    if isinstance(item, np.generic) and _is_plain(item.dtype):
        return Number(_name(item.dtype))
    for python_class, dtype in _PYTHON_NUMBERS:
        if isinstance(item, python_class):
            return Number(dtype)
    if item is POINTER:
        return Pointer("float64")
    raise TypeError(f"A kernel takes real numbers, arrays and tuples of them, and None, but not {item!r}.")


@cache
def _name(dtype: np.dtype[Any]) -> str:
    """NumPy works it out each time."""
    return dtype.name


def _is_plain(dtype: np.dtype[Any]) -> bool:
    return dtype.char in "?bBhHiIlLqQfd" and dtype.isnative


def classes_in(item: Any) -> Iterator[type]:
    """Depth first, each array followed by the class of its dtype: the order in which an entry checks them."""
    yield type(item)
    if isinstance(item, tuple):
        for member in item:
            yield from classes_in(member)
    elif isinstance(item, np.ndarray):
        yield type(item.dtype)

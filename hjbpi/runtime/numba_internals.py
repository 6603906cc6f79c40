"""Guards around the private parts of Numba and llvmlite: a change there costs speed, or is reported."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import llvmlite.binding
import llvmlite.ir
import numba

from hjbpi.errors import InputError

_NEWEST_TESTED = "0.68"
_WIDEST_VECTORS = '"prefer-vector-width"="512"'


@contextmanager
def relying_on_internals() -> Iterator[None]:
    """For the parts that hjbpi cannot do without."""
    try:
        yield
    except (AttributeError, ImportError, KeyError, TypeError) as error:
        raise InputError(
            f"This release of hjbpi does not work with Numba {numba.__version__} ({error}). "
            f'Upgrade hjbpi, or run `pip install "numba=={_NEWEST_TESTED}.*"`.'
        ) from error


def known_options(**options: object) -> dict[str, Any]:
    """Those of these undocumented compiler options that this Numba has. They bear on speed alone."""
    known = getattr(getattr(numba.core, "cpu", None), "CPUTargetOptions", None)
    return {name: setting for name, setting in options.items() if hasattr(known, name)}


@contextmanager
def replaced(owner: object, **attributes: object) -> Iterator[None]:
    """Sets attributes of an object, a class or a module for the length of the block."""
    own = {name: vars(owner)[name] for name in attributes if name in vars(owner)}
    try:
        for name, attribute in attributes.items():
            setattr(owner, name, attribute)
        yield
    finally:
        for name in attributes.keys() & vars(owner).keys():
            delattr(owner, name)
        for name, attribute in own.items():
            setattr(owner, name, attribute)


def prefer_widest_vectors(function: llvmlite.ir.Function) -> None:
    if _takes_valued_attributes():
        _mark(function)
        if "alwaysinline" not in function.attributes:
            function.attributes.add("noinline")  # inside a caller it would take the caller's width


def _mark(function: llvmlite.ir.Function) -> None:
    set.add(function.attributes, _WIDEST_VECTORS)  # llvmlite's own `add` takes no attribute with a value


@cache
def _takes_valued_attributes() -> bool:
    try:
        module = llvmlite.ir.Module()
        _mark(llvmlite.ir.Function(module, llvmlite.ir.FunctionType(llvmlite.ir.VoidType(), []), "trial"))
        llvmlite.binding.parse_assembly(str(module))
    except Exception:
        return False
    return True

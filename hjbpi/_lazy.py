"""Lets a package offer names whose modules are slow to import."""

from collections.abc import Callable
from importlib import import_module


def imported_on_first_use(package: str, modules: dict[str, str]) -> Callable[[str], object]:
    """The package's `__getattr__`. `modules` gives each name's module, which may be relative to it."""

    def get(name: str) -> object:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(modules[name], package), name)

    return get

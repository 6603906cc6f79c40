"""Result files, and the folders that hold them."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["load_solution", "save_solution"]

# Imported on first use, because writing a text file through `atomic` should not load HDF5 and the solver.
_MODULES = {"load_solution": "solution_file", "save_solution": "folder"}

if TYPE_CHECKING:
    from hjbpi.storage.folder import save_solution
    from hjbpi.storage.solution_file import load_solution
else:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

"""Result files, and the folders that hold them."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hjbpi.storage.solution_file import load_solution

__all__ = ["load_solution"]


def __getattr__(name: str) -> Any:
    # Lazy, because writing a text file through `atomic` should not load HDF5 and the solver.
    if name == "load_solution":
        from hjbpi.storage.solution_file import load_solution

        return load_solution
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

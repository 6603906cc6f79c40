"""Result files, and the folders that hold them."""

from typing import TYPE_CHECKING

from hjbpi._lazy import imported_on_first_use

__all__ = ["load_solution", "save_solution"]

# Imported on first use, because writing a text file through `atomic` should not load HDF5 and the solver.
_MODULES = {"load_solution": ".solution_file", "save_solution": ".folder"}

if TYPE_CHECKING:
    from hjbpi.storage.folder import save_solution
    from hjbpi.storage.solution_file import load_solution
else:
    __getattr__ = imported_on_first_use(__name__, _MODULES)

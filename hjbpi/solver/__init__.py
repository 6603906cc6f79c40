"""Policy iteration on a grid. It prints nothing, opens no file, and reports through a callback."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["check_solvable", "edge_dependence", "solve_problem"]

# Imported on first use, because reading a stored solution needs only `records`.
_MODULES = {
    "check_solvable": "analysis.solvability",
    "edge_dependence": "results.edge_share",
    "solve_problem": "schedule",
}

if TYPE_CHECKING:
    from hjbpi.solver.analysis.solvability import check_solvable
    from hjbpi.solver.results.edge_share import edge_dependence
    from hjbpi.solver.schedule import solve_problem
else:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

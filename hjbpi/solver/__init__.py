"""Policy iteration on a grid. It prints nothing, opens no file, and reports through a callback."""

from typing import TYPE_CHECKING

from hjbpi._lazy import imported_on_first_use

__all__ = ["check_solvable", "solve_problem"]

# Imported on first use, because reading a stored solution needs only `records`.
_MODULES = {
    "check_solvable": ".analysis.solvability",
    "solve_problem": ".schedule",
}

if TYPE_CHECKING:
    from hjbpi.solver.analysis.solvability import check_solvable
    from hjbpi.solver.schedule import solve_problem
else:
    __getattr__ = imported_on_first_use(__name__, _MODULES)

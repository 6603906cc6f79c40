"""Plots of solutions, runs, verifications and sweeps. Matplotlib is imported only when one is asked for."""

from typing import TYPE_CHECKING

from hjbpi._lazy import imported_on_first_use

__all__ = ["plot_density", "plot_runs", "plot_solution", "plot_sweep", "plot_verification"]

if TYPE_CHECKING:
    from hjbpi.plots.density import plot_density
    from hjbpi.plots.runs import plot_runs
    from hjbpi.plots.solution import plot_solution
    from hjbpi.plots.sweep import plot_sweep
    from hjbpi.plots.verification import plot_verification
else:
    __getattr__ = imported_on_first_use(__name__, {name: name.replace("plot_", ".") for name in __all__})

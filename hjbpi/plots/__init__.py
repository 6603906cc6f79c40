"""Plots of solutions, runs, verifications and sweeps. Matplotlib is imported only when one is asked for."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hjbpi.plots.density import plot_density
    from hjbpi.plots.runs import plot_runs
    from hjbpi.plots.solution import plot_solution
    from hjbpi.plots.sweep import plot_sweep
    from hjbpi.plots.verification import plot_verification

__all__ = ["plot_density", "plot_runs", "plot_solution", "plot_sweep", "plot_verification"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{name.removeprefix('plot_')}"), name)

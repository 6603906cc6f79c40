"""Runs the closed loop, for the HJB feedback and for the controllers that it is compared with."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hjbpi.simulation.experiment import simulate

__all__ = ["simulate"]


def __getattr__(name: str) -> Any:
    """The kernels load on first use, so that reading records does not need them."""
    if name != "simulate":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from hjbpi.simulation.experiment import simulate

    return simulate

"""Runs the closed loop, for the HJB feedback and for the controllers that it is compared with."""

from typing import TYPE_CHECKING

from hjbpi._lazy import imported_on_first_use

if TYPE_CHECKING:
    from hjbpi.simulation.experiment import simulate
else:  # reading records needs no kernels
    __getattr__ = imported_on_first_use(__name__, {"simulate": ".experiment"})

__all__ = ["simulate"]

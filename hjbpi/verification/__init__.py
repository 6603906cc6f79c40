"""Estimates how far a solution can be trusted."""

from typing import TYPE_CHECKING

from hjbpi._lazy import imported_on_first_use

if TYPE_CHECKING:
    from hjbpi.verification.assessment import verify
else:  # reading records needs no kernels
    __getattr__ = imported_on_first_use(__name__, {"verify": ".assessment"})

__all__ = ["verify"]

"""Estimates how far a solution can be trusted."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hjbpi.verification.assessment import verify
    from hjbpi.verification.edges import edge_warning

__all__ = ["edge_warning", "verify"]
_HOMES = {"edge_warning": "edges", "verify": "assessment"}


def __getattr__(name: str) -> Any:
    """Each loads on first use, so that a solve does not import the simulation."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

"""Estimates how far a solution can be trusted."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hjbpi.verification.assessment import verify

__all__ = ["verify"]


def __getattr__(name: str) -> Any:
    """It loads on first use, so that storing a solve does not import the simulation."""
    if name != "verify":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.assessment").verify

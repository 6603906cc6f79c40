"""Minimises uᵀRu + linear·u over U. For a definite R, this projects -½R⁻¹linear in the R inner product."""

from hjbpi.problem.projection.minimise import (
    interval_of,
    minimise_freely,
    minimise_on_interval,
    minimise_quadratic,
    objective,
)
from hjbpi.problem.projection.packing import make_workspace, minimise_over_controls, pack_controls
from hjbpi.problem.projection.records import INTERVALS, PackedControls, Workspace

__all__ = [
    "INTERVALS",
    "PackedControls",
    "Workspace",
    "interval_of",
    "make_workspace",
    "minimise_freely",
    "minimise_on_interval",
    "minimise_over_controls",
    "minimise_quadratic",
    "objective",
    "pack_controls",
]

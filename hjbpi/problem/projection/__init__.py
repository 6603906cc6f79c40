"""Minimises uᵀRu + linear·u over U. For a definite R, this projects -½R⁻¹linear in the R inner product."""

from hjbpi.problem.projection.minimise import minimise_freely, minimise_quadratic
from hjbpi.problem.projection.packing import make_workspace, minimise_over_controls, pack_controls
from hjbpi.problem.projection.records import PackedControls, Workspace

__all__ = [
    "PackedControls",
    "Workspace",
    "make_workspace",
    "minimise_freely",
    "minimise_over_controls",
    "minimise_quadratic",
    "pack_controls",
]

"""Writes a solution in forms that other programs use."""

from hjbpi.export.c_source import export_c
from hjbpi.export.records import Export
from hjbpi.export.vtk_image import export_vtk

__all__ = ["Export", "export_c", "export_vtk"]

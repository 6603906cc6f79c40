"""Tells hjbpi's files from the user's by their contents. Only the former are ever replaced or removed."""

import os
import re
import warnings
from pathlib import Path

from hjbpi.errors import InputError

_HEAD_BYTES = 2**20
_C_TITLE = rb"/\* The feedback law of [^\n]*, from hjbpi \d"
_VTK_XML = rb'<\?xml [^\n]*\n<VTKFile .*\n<DataArray type="Float64" Name="residual" format="appended" '

# How each kind of file begins when hjbpi wrote it, in this or an earlier release.
_SIGNATURES = {
    # A netCDF library that copies a result keeps its attributes, and adds _NCProperties.
    ".h5": rb"\x89HDF\r\n\x1a\n[\x02\x03](?!.*_NCProperties).*hjbpi_version",
    # Release 0.1.0 did not sign its plots. They show by their 200 dpi with zlib's lightest compression.
    ".png": rb"\x89PNG.{37}Software\0(hjbpi|Matplotlib.{,99}pHYs\0\0\x1e\xc2.{13}IDATx\x01)",
    ".pdf": rb"%PDF.*\n<< /Creator \(hjbpi\)",
    ".svg": rb"<\?xml.{,999}<dc:title>hjbpi</dc:title>",
    ".json": rb'\{\n "(format_version": \d+,\n "hjbpi_version|config": "[^\n]*",\n "outcome)":',
    ".csv": rb"[^\n]*,converged,iterations,seconds,((value|cost)_\d+,)*residual,status,folder,message"
    rb"(,(nodes|(error|failed)_\d+|average|average_error|time|value_at_time_\d+))*\r?\n",
    ".html": rb'.{,200}<meta name="generator" content="hjbpi">',
    ".c": _C_TITLE,
    ".h": _C_TITLE,
    ".vti": _VTK_XML,
    ".vtr": _VTK_XML,
    ".vtk": rb"# vtk DataFile Version 3.0\nhjbpi\b",
}


def is_ours(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix not in _SIGNATURES or path.is_symlink() or not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            head = file.read(-1 if suffix == ".pdf" else _HEAD_BYTES)  # a PDF names its creator near the end
    except OSError:
        return False
    return re.match(_SIGNATURES[suffix], head, re.DOTALL) is not None


def is_foreign(path: Path) -> bool:
    return os.path.lexists(path) and not is_ours(path)


def spare(path: Path) -> Path:
    return path.with_suffix(f".hjbpi{path.suffix}")


def own_path(path: Path) -> Path:
    """Where hjbpi keeps its file of this name: there, or under a spare name if the user has one there."""
    return own_path(spare(path)) if is_foreign(path) else path


def place_for(path: Path) -> Path:
    """The same, for a file that is about to be written. It warns of a spare name."""
    place = own_path(path)
    if place != path:
        warnings.warn(f"{_describe(path)} The new one is {place.name}.", stacklevel=2)
    return place


def check_not_foreign(path: Path) -> None:
    """For a file that is of no use under another name. Call it before any long work."""
    if is_foreign(path):
        raise InputError(f"{_describe(path)} Move it away, or write elsewhere with --out.")


def _describe(path: Path) -> str:
    return f"{path} is not recognised as a file that hjbpi wrote, and is left as it is."

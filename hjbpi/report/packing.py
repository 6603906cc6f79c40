"""Chooses the entries of large arrays that a page has room for, and writes them as text."""

import base64
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Integers

_SINGLE = np.finfo(np.float32)
_NARROW = 1e-3  # of the values' size: single precision would show a smaller range as steps


def spread(length: int, most: int) -> Integers:
    """Evenly spread indices, with both ends."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(np.int64)


def packed(values: ArrayLike) -> dict[str, Any]:
    """As a typed array of Plotly's, in single precision where that loses nothing that the page shows."""
    array = np.asarray(values, dtype=float)
    finite = array[np.isfinite(array)]
    size = np.abs(finite).max(initial=0)
    fits = size == 0 or (
        _SINGLE.tiny / _SINGLE.eps < size < _SINGLE.max and not 0 < np.ptp(finite) < _NARROW * size
    )
    dtype = "f4" if fits else "f8"
    data = base64.b64encode(array.astype(f"<{dtype}").tobytes()).decode()
    return {"dtype": dtype, "bdata": data, "shape": ",".join(map(str, array.shape))}

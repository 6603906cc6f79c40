"""Continues a table on the grid over nodes where it has no meaning."""

import numpy as np
import scipy

from hjbpi.arrays import Mask


def fill_from_nearest(table: np.ndarray, missing: Mask) -> np.ndarray:
    """A copy in which each missing node has the entry of the nearest other node."""
    if not missing.any() or missing.all():
        return table.copy()
    nearest = scipy.ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return table[tuple(nearest)]

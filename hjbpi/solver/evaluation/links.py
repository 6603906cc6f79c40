"""The moves of an upwinded drift, as a sparse matrix. Its indices have 32 bits, which PyAMG requires."""

from __future__ import annotations

import numpy as np
import scipy

from hjbpi.arrays import Floats
from hjbpi.grid.grid import Grid
from hjbpi.solver.scheme.diffusion import Diffusion


def diagonal_matrix(entries: Floats) -> scipy.sparse.csr_array:
    """Several times quicker than `diags_array`, which shows on a line."""
    nodes = np.arange(len(entries) + 1, dtype=np.int32)
    return scipy.sparse.csr_array((entries, nodes[:-1], nodes), (len(entries),) * 2)


def drift_links(grid: Grid, rates: Floats) -> scipy.sparse.csr_array:
    """From the signed rates[axis, node]."""
    nodes = np.arange(grid.size, dtype=np.int32).reshape(grid.shape)
    targets = np.empty((grid.size, grid.dimension), np.int32)
    for axis, along in enumerate(rates):
        ahead, behind = np.roll(nodes, -1, axis).ravel(), np.roll(nodes, 1, axis).ravel()
        targets[:, axis] = np.where(along > 0, ahead, behind)
    starts = np.arange(0, targets.size + 1, grid.dimension, dtype=np.int32)
    sizes = abs(rates.T).astype(float).ravel()
    return scipy.sparse.csr_array((sizes, targets.ravel(), starts), (grid.size, grid.size))


def with_drift_as_jumps(noise: Diffusion | None, grid: Grid, rates: Floats) -> Diffusion:
    """Sweeps follow one drift, the controller's. To them the adversary's is more noise."""
    links = drift_links(grid, rates)
    links.eliminate_zeros()
    if noise is not None:
        links = links + scipy.sparse.csr_array((noise.rates, noise.targets, noise.starts), links.shape)
    starts, targets = links.indptr.astype(np.int64), links.indices.astype(np.int32, copy=False)
    return Diffusion(starts, targets, links.data, np.zeros(grid.size))

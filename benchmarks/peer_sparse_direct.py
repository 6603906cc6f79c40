"""The paper's scheme as it is usually written: NumPy, a sparse matrix, and SciPy's `spsolve`."""

import time

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spsolve

from benchmarks import lorenz
from benchmarks.races import Run
from hjbpi.arrays import Floats

ORDERINGS = ("MMD_AT_PLUS_A", "COLAMD", "MMD_ATA")


def best_ordering() -> str:
    """On a smaller grid, or from a single run, noise can pick one that is four times slower at 41³."""
    return min(ORDERINGS, key=lambda ordering: min(run(27, ordering)[0].seconds for _ in range(2)))


def run(points: int, ordering: str) -> tuple[Run, Floats]:
    """Plain policy iteration with the start, edges and tolerance of hjbpi. Also returns V."""
    began = time.perf_counter()
    mesh = np.array(np.meshgrid(*[np.linspace(-2, 2, points)] * 3, indexing="ij"))
    spacing, free_drift, state_cost = 4 / (points - 1), np.array(lorenz.drift(*mesh)), (mesh**2).sum(axis=0)
    model_slopes = 2 * np.tensordot(lorenz.riccati_weight(), mesh, 1)
    value = (mesh * model_slopes).sum(axis=0) / 2
    while True:
        forward, backward = _slopes(value, spacing, model_slopes)
        control = _best_control(free_drift[1], forward[1], backward[1])
        drift = free_drift + np.multiply.outer([0, 1, 0], control)
        cost = state_cost + lorenz.CONTROL_WEIGHT * control**2
        residual = (
            (drift * np.where(drift > 0, forward, backward)).sum(axis=0) + cost - lorenz.DISCOUNT * value
        )
        if np.all(abs(residual) <= 1e-6 * (cost + lorenz.DISCOUNT * value + 0.1)):
            return Run(points, time.perf_counter() - began, lorenz.error(value)), value
        step = spsolve(_matrix(drift / spacing), residual.ravel(), permc_spec=ordering)
        value += step.reshape(value.shape)


def _slopes(value: Floats, spacing: float, model_slopes: Floats) -> tuple[Floats, Floats]:
    forward, backward = np.maximum(model_slopes, 0), np.minimum(model_slopes, 0)
    for k in range(3):
        differences = np.moveaxis(np.diff(value, axis=k), k, 0) / spacing
        np.moveaxis(forward[k], k, 0)[:-1] = np.moveaxis(backward[k], k, 0)[1:] = differences
    return forward, backward


def _best_control(drift: Floats, forward: Floats, backward: Floats) -> Floats:
    reach = -0.5 / lorenz.CONTROL_WEIGHT
    candidates = np.clip([reach * forward, reach * backward, -drift], -1, 1)
    moved = drift + candidates
    hamiltonians = moved * np.where(moved > 0, forward, backward) + lorenz.CONTROL_WEIGHT * candidates**2
    return np.take_along_axis(candidates, hamiltonians.argmin(axis=0)[np.newaxis], 0)[0]


def _matrix(rates: Floats) -> scipy.sparse.csr_array:
    """By rows: SuperLU then factors the transpose, which needs no pivoting and is many times faster."""
    shape = rates.shape[1:]
    nodes = np.arange(rates[0].size)
    targets = []
    for k in range(3):
        index = np.indices(shape)
        index[k] += np.sign(rates[k]).astype(int)
        targets.append(np.ravel_multi_index(tuple(index), shape, mode="clip").ravel())
    entries = np.concatenate([lorenz.DISCOUNT + abs(rates).sum(axis=0).ravel(), -abs(rates).ravel()])
    return scipy.sparse.csr_array((entries, (np.tile(nodes, 4), np.concatenate([nodes, *targets]))))

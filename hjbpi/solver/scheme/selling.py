"""Writes a covariance matrix D, in units of the grid, as Σ weight · e eᵀ over integer offsets e.

With weights ≥ 0 the second differences along those offsets make a monotone, second-order stencil for
tr(D ∇²V). See Selling (1874), and Bonnans and Zidani (2003) for its use in HJB equations.
"""

import itertools
from collections import defaultdict

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers

Offset = tuple[int, ...]
Weights = dict[Offset, Floats]

ROUNDING = 1e-12


def decompose(covariances: Floats, reach: int) -> tuple[Weights, Floats]:
    """Decompose covariances[point] with offsets of at most `reach` nodes along each axis.

    Returns the weights [point] of each offset, and `excess` [point, axis]: the weights stand for
    D + diag(excess). It is zero unless D is nearly singular along a direction that no such offset has.
    """
    count, dimension, _ = covariances.shape
    weights: Weights = defaultdict(lambda: np.zeros(count))
    excess = np.zeros((count, dimension))
    _, labels = scipy.sparse.csgraph.connected_components(abs(covariances).max(axis=0) > 0, directed=False)
    for label in np.unique(labels):  # groups of states that are correlated with no others
        axes = np.flatnonzero(labels == label)
        waiting = np.arange(count)
        for share in (0, *2.0 ** np.arange(-12, 40, 0.5 if len(axes) <= 3 else 1.5)):
            matrices = covariances[np.ix_(waiting, axes, axes)]
            diagonals = np.einsum("nii->ni", matrices)
            added = share * np.minimum(diagonals, np.sqrt(diagonals * np.sort(diagonals)[:, -2:][:, :1]))
            offsets, found, solved = _decompose_group(
                matrices + added[:, np.newaxis] * np.eye(len(axes)), reach
            )
            _collect(weights, offsets[solved], found[solved], waiting[solved], axes, dimension)
            excess[np.ix_(waiting[solved], axes)] = added[solved]
            waiting = waiting[~solved]
            if len(waiting) == 0:
                break
        else:
            raise ArithmeticError("No monotone stencil was found for the noise.")
    return dict(weights), excess


def _decompose_group(matrices: Floats, reach: int) -> tuple[Integers, Floats, np.ndarray]:
    """Offsets [point, term, axis], their weights [point, term], and the points where these are exact."""
    if matrices.shape[1] == 1:
        return np.ones(matrices.shape, dtype=int), matrices[:, 0], np.ones(len(matrices), dtype=bool)
    return _selling(matrices, reach) if matrices.shape[1] <= 3 else _nonnegative_fit(matrices, reach)


def _selling(matrices: Floats, reach: int) -> tuple[Integers, Floats, np.ndarray]:
    """Reduce a superbase (d + 1 lattice vectors with sum zero) until all its angles under D are obtuse."""
    count, size, _ = matrices.shape
    base = np.tile(np.vstack([np.eye(size, dtype=int), -np.ones(size, dtype=int)]), (count, 1, 1))
    pairs = list(itertools.combinations(range(size + 1), 2))
    rounding = ROUNDING * np.einsum("nii->n", matrices)

    def product(points: Integers, i: int, j: int) -> Floats:
        return np.einsum("ni,nij,nj->n", base[points, i], matrices[points], base[points, j])

    moving = np.arange(count)
    for _ in range(4 * reach):
        moved = np.zeros(count, dtype=bool)
        for i, j in pairs:
            acute = moving[product(moving, i, j) > rounding[moving]]
            for other in set(range(size + 1)) - {i, j}:
                base[acute, other] += base[acute, i] * (2 if size == 2 else 1)
            base[acute, i] *= -1
            moved[acute] = True
        moving = np.flatnonzero(moved & (abs(base).max(axis=(1, 2)) <= 4 * reach**2))

    found = -np.stack([product(np.arange(count), i, j) for i, j in pairs], axis=1)
    others = [base[:, sorted(set(range(size + 1)) - set(pair))] for pair in pairs]
    offsets = np.stack(
        [v[:, 0, ::-1] * [-1, 1] if size == 2 else np.cross(v[:, 0], v[:, 1]) for v in others], 1
    )
    found[abs(found) <= rounding[:, np.newaxis]] = 0
    usable = (found == 0) | ((found > 0) & (abs(offsets).max(axis=2) <= reach))
    return offsets, found, usable.all(axis=1)


def _nonnegative_fit(matrices: Floats, reach: int) -> tuple[Integers, Floats, np.ndarray]:
    """Above three dimensions an obtuse superbase need not exist, so fit over all short offsets."""
    from scipy.optimize import nnls

    size = matrices.shape[1]
    width = min(reach, 4 if size == 4 else 2)
    candidates = np.array(
        [e for e in itertools.product(range(-width, width + 1), repeat=size) if e > (0,) * size]
    )
    rows, columns = np.triu_indices(size)
    # Scaling long offsets down makes the fit take short ones first.
    lengths = (candidates**2).sum(axis=1) ** 1.5
    design = (candidates[:, rows] * candidates[:, columns]).T / lengths
    distinct, inverse = np.unique(matrices[:, rows, columns], axis=0, return_inverse=True)
    offsets = np.zeros((len(distinct), len(rows), size), dtype=int)
    found, solved = np.zeros((len(distinct), len(rows))), np.zeros(len(distinct), dtype=bool)
    for number, entries in enumerate(distinct):
        fit, _ = nnls(design, entries, maxiter=50 * len(candidates))
        used = np.argsort(fit)[-len(rows) :]
        offsets[number], found[number] = candidates[used], fit[used] / lengths[used]
        solved[number] = abs(design[:, used] @ fit[used] - entries).max() <= ROUNDING * abs(entries).sum()
    inverse = inverse.ravel()
    return offsets[inverse], found[inverse], solved[inverse]


def _collect(
    weights: Weights, offsets: Integers, found: Floats, points: Integers, axes: Integers, dimension: int
) -> None:
    """Add each point's terms to the table of weights, counting e and -e as one offset."""
    point, term = np.nonzero(found > 0)
    used = offsets[point, term]
    used = used * np.sign(used[np.arange(len(used)), (used != 0).argmax(axis=1)])[:, np.newaxis]
    span = abs(used).max(initial=0)
    keys = np.ravel_multi_index(tuple((used + span).T), (2 * span + 1,) * len(axes))
    for key, example in zip(*np.unique(keys, return_index=True), strict=True):
        offset = np.zeros(dimension, dtype=int)
        offset[axes] = used[example]
        chosen = keys == key
        weights[tuple(offset.tolist())][points[point[chosen]]] += found[point[chosen], term[chosen]]

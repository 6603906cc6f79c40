"""Minimises many functions of a few variables: a scan, then Newton's method on a shrinking stencil."""

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations, product

import numpy as np

from hjbpi.arrays import Floats, Integers

Objective = Callable[[Integers, Floats], Floats]  # of some functions' numbers, and points[variable, function]

_MOST_STEPS, _SHRINK, _TOLERANCE = 20, 4.0, 1e-5


def minimise(
    objective: Objective, scans: Sequence[Floats], box: Floats, guess: Floats
) -> tuple[Floats, Floats]:
    """The least values, and their points within box[variable, end]. Each scan ascends."""
    pending, samples = np.arange(guess.shape[1]), np.array(list(product(*scans)))[..., None]
    trials = [guess, *np.broadcast_to(samples, (len(samples), *guess.shape))]
    least, points = _best((objective(pending, trial) for trial in trials), trials)
    radii = np.array(
        [np.interp(row, scan, np.gradient(scan)) / 2 for row, scan in zip(points, scans, strict=True)]
    )
    finest = _TOLERANCE * radii
    for _ in range(_MOST_STEPS):
        start, radius = points.take(pending, 1), np.minimum(radii.take(pending, 1), np.diff(box) / 2)
        found, best, doubt = _step(objective, pending, start, least[pending], radius, box)
        radius = np.maximum(abs(best - start), radius / _SHRINK)
        least[pending], points[:, pending], radii[:, pending] = found, best, radius
        is_settled = (doubt <= _TOLERANCE * abs(found)) | (radius < finest.take(pending, 1)).all(axis=0)
        if not len(pending := pending[~is_settled]):
            break
    return least, points


def _best(values: Iterable[Floats], trials: Iterable[Floats]) -> tuple[Floats, Floats]:
    """The first of the least, where each trial is points[variable, function]."""
    pairs = zip(values, trials, strict=True)
    least, points = next(pairs)
    for value, trial in pairs:
        least, points = np.minimum(least, value), np.where(value < least, trial, points)
    return least, points


def _step(
    objective: Objective, which: Integers, start: Floats, value: Floats, radius: Floats, box: Floats
) -> tuple[Floats, Floats, Floats]:
    """The least value on the stencil or at its parabola's vertex, that point, and the parabola's error."""
    (lower, upper), count = box.T[..., None], len(start)
    units, pairs = np.eye(count)[..., None], list(combinations(range(count), 2))
    # In radii. Beside a bound, both neighbours lie on the other side.
    behind, ahead = np.where(start - radius < lower, 0.5, -1.0), np.where(start + radius > upper, -0.5, 1.0)
    offsets = [*(units * behind), *(units * ahead), *((units[i] + units[j]) * ahead for i, j in pairs)]
    stencil = (start + radius * np.array(offsets)).clip(lower, upper)
    values = np.array([objective(which, trial) for trial in stencil])
    backward, forward, corners = np.split(values - value, [count, 2 * count])
    bends = 2 * (forward / ahead - backward / behind) / (ahead - behind)
    slopes, hessian = forward / ahead - bends * ahead / 2, units * bends
    for (i, j), corner in zip(pairs, corners, strict=True):
        hessian[i, j] = hessian[j, i] = (corner - forward[i] - forward[j]) / (ahead[i] * ahead[j])
    is_free = np.where(slopes > 0, start > lower, start < upper) & np.isfinite(hessian).all(axis=(0, 1))
    move = _newton_move(np.where(is_free & is_free[:, None], hessian, 0), np.where(is_free, slopes, 0))
    vertex = (start + radius * move).clip(lower, upper)
    move, found = (vertex - start) / radius, objective(which, vertex)
    promised = value + (move * (slopes + (hessian * move).sum(axis=1) / 2)).sum(axis=0)
    least, best = _best([value, found, *values], [start, vertex, *stencil])
    doubt = abs(found - promised) + abs(least - promised)
    # A move that was cut short has further to go, however well it was foreseen.
    return least, best, np.where(abs(move).max(axis=0) > _SHRINK, np.inf, np.nan_to_num(doubt, nan=np.inf))


def _newton_move(hessian: Floats, slopes: Floats) -> Floats:
    """Downhill whatever the curvature, and at most a few radii along each of its principal axes."""
    bends, axes = np.linalg.eigh(hessian.T) if len(slopes) > 1 else (hessian[0].T, np.ones(hessian.T.shape))
    pulls = (axes * slopes.T[..., None]).sum(axis=1)
    moves = -pulls / np.maximum(bends, abs(pulls) / _SHRINK**2 + np.finfo(float).tiny)
    return np.asarray((axes * moves[:, None]).sum(axis=2).T)

"""Minimises many functions of a few variables: a scan, then Newton's method on a shrinking stencil."""

from collections.abc import Callable, Sequence
from itertools import combinations, product

import numpy as np

from hjbpi.arrays import Floats, Integers

Objective = Callable[[Integers, Floats], Floats]  # of some functions' numbers, and points[variable, function]

_MOST_STEPS, _SHRINK, _TOLERANCE = 20, 4.0, 1e-5
_BATCH = 16_384  # points whose arrays stay in the cache


def minimise(
    objective: Objective, scans: Sequence[Floats], box: Floats, guess: Floats
) -> tuple[Floats, Floats]:
    """The least values, and their points within box[variable, end]. Each scan ascends."""
    pending, samples = np.arange(guess.shape[1]), np.array(list(product(*scans)))[..., None]
    trials = np.concatenate([guess[None], np.broadcast_to(samples, (len(samples), *guess.shape))])
    least, points = _best(_values(objective, pending, trials), trials)
    radii = np.array(
        [np.interp(row, scan, np.gradient(scan)) / 2 for row, scan in zip(points, scans, strict=True)]
    )
    finest = _TOLERANCE * radii
    for _ in range(_MOST_STEPS):
        start, radius = points[:, pending], np.minimum(radii[:, pending], np.diff(box) / 2)
        least[pending], points[:, pending], doubt = _step(
            objective, pending, start, least[pending], radius, box
        )
        radii[:, pending] = np.maximum(abs(points[:, pending] - start), radius / _SHRINK)
        is_settled = (doubt <= _TOLERANCE * abs(least[pending])) | (radii < finest)[:, pending].all(axis=0)
        if not len(pending := pending[~is_settled]):
            break
    return least, points


def _values(objective: Objective, which: Integers, trials: Floats) -> Floats:
    """At trials[trial, variable, function]."""
    count = max(_BATCH // len(which), 1)
    batches = (trials[first : first + count] for first in range(0, len(trials), count))
    found = [objective(np.tile(which, len(batch)), np.concatenate(batch, axis=1)) for batch in batches]
    return np.concatenate(found).reshape(len(trials), -1)


def _best(values: Floats, trials: Floats) -> tuple[Floats, Floats]:
    rows, columns = values.argmin(axis=0), np.arange(values.shape[1])
    return values[rows, columns], trials[rows, :, columns].T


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
    values = _values(objective, which, stencil)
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
    least, best = _best(np.array([value, found, *values]), np.array([start, vertex, *stencil]))
    doubt = abs(found - promised) + abs(least - promised)
    # A move that was cut short has further to go, however well it was foreseen.
    return least, best, np.where(abs(move).max(axis=0) > _SHRINK, np.inf, np.nan_to_num(doubt, nan=np.inf))


def _newton_move(hessian: Floats, slopes: Floats) -> Floats:
    """Downhill whatever the curvature, and at most a few radii along each of its principal axes."""
    bends, axes = np.linalg.eigh(hessian.T) if len(slopes) > 1 else (hessian[0].T, np.ones(hessian.T.shape))
    pulls = (axes * slopes.T[..., None]).sum(axis=1)
    moves = -pulls / np.maximum(bends, abs(pulls) / _SHRINK**2 + np.finfo(float).tiny)
    return np.asarray((axes * moves[:, None]).sum(axis=2).T)

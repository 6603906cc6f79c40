"""The set on the grid: each node's signed distance from it, and the final cost continued beyond it."""

from itertools import product

import numpy as np
import scipy

from hjbpi.arrays import Floats, Mask
from hjbpi.formulas import Formula, evaluate
from hjbpi.grid.filling import fill_from_nearest
from hjbpi.grid.grid import Grid
from hjbpi.problem.allowed_set import finite_part, level_function

_NEWTON_STEPS, _ON_RIM, _NUDGE = 30, 1e-3, 1e-5  # the last two in cells
_APART = 1e6  # the values of a discrete state


def allowed_nodes(cost: Formula, grid: Grid) -> Mask:
    return np.broadcast_to(np.isfinite(evaluate(cost, grid.mesh())), grid.shape)


def signed_distance(cost: Formula, grid: Grid) -> Floats:
    """In cells, and negative inside. The rim lies between the nodes, and the set need hold none of them."""
    inside, nodes = allowed_nodes(cost, grid), np.indices(grid.shape, float).reshape(grid.dimension, -1)
    units = np.array([_APART if axis.is_discrete else 1.0 for axis in grid.axes])
    rim = _project_on_rim(level_function(cost), grid, nodes)
    distance = np.fmin(np.linalg.norm(rim - nodes, axis=0), sum(grid.shape))
    rim = rim[:, np.isfinite(rim).all(axis=0)].T
    if len(rim):  # Newton's method finds the nearest point only of a plane or a sphere
        rim = rim[np.unique(np.rint(4 * rim), axis=0, return_index=True)[1]]
        tree = scipy.spatial.KDTree(with_images(rim, grid) * units)
        distance = np.minimum(distance, tree.query(nodes.T * units)[0])
    distance = distance.reshape(grid.shape)
    if inside.any():  # and no point at all where the level function jumps
        across = sum(scipy.ndimage.distance_transform_edt(side, units) for side in (inside, ~inside))
        distance = np.where(across < distance - 1, across - 0.5, distance)
    return np.where(inside, -distance, distance)


def at_places(formula: Formula, grid: Grid, places: Floats) -> Floats:
    """At places[axis, ...], in cells."""
    pairs = zip(grid.axes, places, strict=True)
    points = [axis.coordinate(place % axis.cells if axis.periodic else place) for axis, place in pairs]
    return np.broadcast_to(evaluate(formula, points), places.shape[1:])


def with_images(places: Floats, grid: Grid) -> Floats:
    """These places[point, axis] over and over, a turn either way along each periodic axis."""
    turns = product(*((-axis.cells, 0, axis.cells) if axis.periodic else (0,) for axis in grid.axes))
    return np.concatenate([places + turn for turn in turns])


def _project_on_rim(level: Formula, grid: Grid, positions: Floats) -> Floats:
    """From positions[axis, point], by Newton's method. NaN where that fails."""
    found, pending = np.full(positions.shape, np.nan), np.arange(positions.shape[1])
    for _ in range(_NEWTON_STEPS):
        here = at_places(level, grid, positions)
        with np.errstate(all="ignore"):
            nudges = _NUDGE * np.eye(grid.dimension)[..., None]
            slopes = np.array([at_places(level, grid, positions + nudge) - here for nudge in nudges]) / _NUDGE
            steps = np.where(here == 0, 0.0, slopes * here / (slopes**2).sum(axis=0))
        positions, lengths = positions - steps, np.linalg.norm(steps, axis=0)
        is_done, goes_on = lengths <= _ON_RIM, (lengths > _ON_RIM) & (lengths < _APART)
        found[:, pending[is_done]] = positions[:, is_done]
        positions, pending = positions[:, goes_on], pending[goes_on]
    return found


def continued_cost(cost: Formula, grid: Grid, distance: Floats) -> Floats:
    """By its own formula, which leaves no kink at the rim, but never more steeply than within the set."""
    inside = allowed_nodes(cost, grid)
    values = np.broadcast_to(evaluate(finite_part(cost), grid.mesh()), grid.shape)
    values = np.nan_to_num(fill_from_nearest(values, ~np.isfinite(values)), posinf=0, neginf=0)
    known = np.where(inside, values, np.nan)
    rises = [np.fmax.reduce(abs(np.diff(known, axis=k)), None) for k in range(grid.dimension)]
    if np.isnan(rises).all():
        return values
    nearest, room = fill_from_nearest(values, ~inside), 2 * np.nansum(rises) * (abs(distance) + 1)
    return values.clip(nearest - room, nearest + room)

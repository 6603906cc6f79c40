"""V at the foot of a step, by cubics whose curvature is at most twice the lesser second difference.

They are exact for a quadratic, and keep a steep penalty from ringing into the flat ground beside it. Beyond
an edge they go on along the last chord, bent only upwards, and never fall: that would invite the control out.
"""

import math

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.grid.grid import Grid
from hjbpi.runtime.jit import inline_kernel, kernel

WIDTH = 4  # nodes on each axis


def interpolate(table: Floats, grid: Grid, states: Floats) -> Floats:
    """A flat table on an even grid, at states[axis, point]."""
    lower, periodic = (
        np.array([getattr(axis, name) for axis in grid.axes]) for name in ("lower", "periodic")
    )
    positions, values = (states - lower[:, None]) / grid.spacing[:, None], np.empty(states.shape[1])
    _interpolate(table, np.array(grid.shape), periodic, np.ascontiguousarray(positions), values)
    return values


@kernel
def _interpolate(table: Floats, shape: Integers, periodic: Mask, positions: Floats, values: Floats) -> None:
    dimension = len(shape)
    nodes, samples = np.zeros(WIDTH**dimension, np.int64), np.zeros(WIDTH**dimension)
    places = np.zeros(dimension)
    for point in range(len(values)):
        count, nodes[0] = 1, 0
        for k in range(dimension):
            position, points = positions[k, point], shape[k]
            first = math.floor(position) - 1 if abs(position) < 1e15 else 0
            first = first if periodic[k] else max(0, min(first, points - WIDTH))
            places[k], first = position - first, first % points if periodic[k] else first
            for step in range(WIDTH - 1, -1, -1):
                node = first + step if first + step < points else first + step - points
                for old in range(count):
                    nodes[step * count + old] = nodes[old] * points + node
            count *= WIDTH
        for sample in range(count):
            samples[sample] = table[nodes[sample]]
        for k in range(dimension - 1, -1, -1):
            count //= WIDTH
            for line in range(count):
                a, b, c = samples[line], samples[line + count], samples[line + 2 * count]
                samples[line] = _cubic(a, b, c, samples[line + 3 * count], places[k])
        values[point] = samples[0]


@inline_kernel
def _cubic(a: float, b: float, c: float, d: float, place: float) -> float:
    """Through values at the places 0 to 3."""
    if place > 1.5:
        a, b, c, d, place = d, c, b, a, 3 - place
    near, far = a - 2 * b + c, b - 2 * c + d
    if place < 0:
        return a + max(place * (b - a) + place * (place - 1) / 2 * max(min(near, far), 0.0), 0.0)
    limit = 2 * min(abs(near), abs(far)) if near * far > 0 else 0.0
    if place < 1:
        left, right, t, curvature = a, b, place, near + (place - 2) * (far - near) / 3
    else:
        left, right, t, curvature = b, c, place - 1, near + place * (far - near) / 3
    return left + t * (right - left) - t * (1 - t) / 2 * max(-limit, min(limit, curvature))

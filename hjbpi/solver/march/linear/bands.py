"""Operators along one axis: bands[5, node] weigh the nodes from two strides behind to two ahead.

Weights beyond an edge are zero, so the kernels may read any node in their place.
"""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.runtime.jit import kernel

# In cells, and of fourth order. The two rows at each edge are of second order, and mirror V in the edge.
FIRST = np.array([[0, 0, 0, 0, 0], [0, -6, 0, 6, 0], [1, -8, 0, 8, -1]]) / 12
SECOND = np.array([[0, 0, -24, 24, 0], [0, 12, -24, 12, 0], [-1, 16, -30, 16, -1]]) / 12
# What turns FIRST into the upwind-biased difference for a drift away from the edge, and for one towards it.
INWARD = np.array([[0, 0, -18, 24, -6], [0, 2, -6, 6, -2], [-1, 4, -6, 4, -1]]) / 12
OUTWARD = INWARD * [[0], [0], [1]]


def on_axis(points: int, lower: Floats, upper: Floats) -> Floats:
    """From the rows for each edge, which run inwards. Their last serves all inner nodes."""
    bands = np.repeat(lower[2, :, None], points, axis=1)
    bands[:, :2], bands[::-1, :-3:-1] = lower[:2].T, upper[:2].T
    return bands


@kernel
def add_product(bands: Floats, stride: int, x: Floats, scale: float, out: Floats) -> None:
    last = len(x) - 1
    for i in range(len(x)):
        behind = bands[0, i] * x[max(i - 2 * stride, 0)] + bands[1, i] * x[max(i - stride, 0)]
        ahead = bands[3, i] * x[min(i + stride, last)] + bands[4, i] * x[min(i + 2 * stride, last)]
        out[i] += scale * (behind + bands[2, i] * x[i] + ahead)


@kernel
def factorise(bands: Floats, stride: int, steps: Floats, lu: Floats) -> None:
    """1 - steps·bands as lu[node, 5]: L with its diagonal inverted, and then a U with a unit diagonal."""
    for i in range(len(lu)):
        near, far, dt = max(i - stride, 0), max(i - 2 * stride, 0), steps[i]
        first = -dt * bands[0, i]
        second = -dt * bands[1, i] - first * lu[far, 3]
        inverse = 1 / (1 - dt * bands[2, i] - first * lu[far, 4] - second * lu[near, 3])
        lu[i, 0], lu[i, 1], lu[i, 2] = first, second, inverse
        lu[i, 3], lu[i, 4] = (-dt * bands[3, i] - second * lu[near, 4]) * inverse, -dt * bands[4, i] * inverse


@kernel
def solve(lu: Floats, stride: int, x: Floats) -> None:
    """In place."""
    last = len(x) - 1
    for i in range(len(x)):
        x[i] = (x[i] - lu[i, 0] * x[max(i - 2 * stride, 0)] - lu[i, 1] * x[max(i - stride, 0)]) * lu[i, 2]
    for i in range(last, -1, -1):
        x[i] = x[i] - lu[i, 4] * x[min(i + 2 * stride, last)] - lu[i, 3] * x[min(i + stride, last)]

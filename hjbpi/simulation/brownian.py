"""Wiener paths that stay the same when the time step is halved.

Increments are drawn for the coarsest steps and split by Brownian bridges, from one random stream for each
level. So controllers share their noise although each has its own step, and two steps can be compared
path by path.
"""

import math
from functools import cache

import numpy as np
import scipy

from hjbpi.arrays import Floats


class WienerPaths:
    """The noise of one block of paths. It depends on the seed and the block's number alone."""

    def __init__(self, seed: int, block: int, shape: tuple[int, int], interval: float, level: int) -> None:
        """`shape` is (process, lane), with lanes in fours. Each `interval` takes 2**level steps."""
        uniform, *self._streams = (
            np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(block, stream)))
            for stream in range(level + 2)
        )
        self._shape, self._interval = shape, interval
        # One for each path, to decide on exits between steps.
        self.lots: Floats = np.random.Generator(uniform).random(shape[1])

    def draw(self, intervals: int) -> Floats:
        """The increments over the next intervals, shaped (step, process, lane)."""
        increments = _normals(self._streams[0], (intervals, *self._shape), math.sqrt(self._interval))
        for level, stream in enumerate(self._streams[1:]):
            bridge = _normals(stream, increments.shape, math.sqrt(self._interval / 2**level) / 2)
            increments *= 0.5
            halves = np.empty((2 * len(increments), *self._shape), np.float32)
            np.add(increments, bridge, out=halves[0::2])
            np.subtract(increments, bridge, out=halves[1::2])
            increments = halves
        return increments


def _normals(stream: np.random.BitGenerator, shape: tuple[int, ...], deviation: float) -> Floats:
    """Drawn from a table, which is several times faster than NumPy's own method."""
    choices = stream.random_raw(math.prod(shape) // 4).view(np.uint16)
    normals = _quantiles().take(choices, mode="wrap").reshape(shape)
    normals *= deviation
    return normals


@cache
def _quantiles() -> Floats:
    """65,536 equally likely values with a normal's mean and variance, and its fourth moment to 0.03 %.

    A path sums hundreds of increments, and the weak order asks no more of each than that.
    """
    quantiles = scipy.special.ndtri((np.arange(2**16) + 0.5) / 2**16)
    return (quantiles / quantiles.std()).astype(np.float32)

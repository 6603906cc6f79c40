"""Wiener paths that stay the same when the time step is halved.

Increments are drawn for the coarsest steps and split by Brownian bridges, from one random stream for each
level. So controllers share their noise although each has its own step, and two steps can be compared
path by path.
"""

import math

import numpy as np

from hjbpi.arrays import Floats


class WienerPaths:
    """The noise of one block of paths. It depends on the seed and the block's number alone."""

    def __init__(self, seed: int, block: int, shape: tuple[int, int], interval: float, level: int) -> None:
        """`shape` is (process, lane), and each `interval` of time is split into 2**level steps."""
        uniform, *self._streams = (
            np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(block, stream))))
            for stream in range(level + 2)
        )
        self._shape, self._interval = shape, interval
        self.lots: Floats = uniform.random(shape[1])  # one for each path, to decide on exits between steps

    def draw(self, intervals: int) -> Floats:
        """The increments over the next intervals, shaped (step, process, lane)."""
        increments = self._streams[0].standard_normal((intervals, *self._shape))
        increments *= math.sqrt(self._interval)
        for level, stream in enumerate(self._streams[1:]):
            bridge = stream.standard_normal(increments.shape)
            bridge *= math.sqrt(self._interval / 2**level) / 2
            increments *= 0.5
            halves = np.empty((2 * len(increments), *self._shape))
            np.add(increments, bridge, out=halves[0::2])
            np.subtract(increments, bridge, out=halves[1::2])
            increments = halves
        return increments

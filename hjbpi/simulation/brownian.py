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
        """`shape` is (process, lane), with an even number of lanes. Each `interval` takes 2**level steps."""
        uniform, *self._streams = (
            np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(block, stream))))
            for stream in range(level + 2)
        )
        self._shape, self._interval = shape, interval
        self.lots: Floats = uniform.random(shape[1])  # one for each path, to decide on exits between steps

    def draw(self, intervals: int) -> Floats:
        """The increments over the next intervals, shaped (step, process, lane)."""
        increments = _normals(self._streams[0], (intervals, *self._shape), math.sqrt(self._interval))
        for level, stream in enumerate(self._streams[1:]):
            bridge = _normals(stream, increments.shape, math.sqrt(self._interval / 2**level) / 2)
            increments *= 0.5
            halves = np.empty((2 * len(increments), *self._shape))
            np.add(increments, bridge, out=halves[0::2])
            np.subtract(increments, bridge, out=halves[1::2])
            increments = halves
        return increments


def _normals(stream: np.random.Generator, shape: tuple[int, ...], deviation: float) -> Floats:
    """By Box and Muller's transform. In single precision it vectorises, and is twice as fast as NumPy's own."""
    uniforms = stream.random((*shape[:-1], 2, shape[-1] // 2))
    radius = np.sqrt(-2 * np.log((1 - uniforms[..., 0, :]).astype(np.float32)))
    angle = (2 * np.pi * uniforms[..., 1, :]).astype(np.float32)
    uniforms[..., 0, :], uniforms[..., 1, :] = radius * np.cos(angle), radius * np.sin(angle)
    uniforms *= deviation
    return uniforms.reshape(shape)

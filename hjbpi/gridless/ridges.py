"""The form of the fitted V: a quadratic plus ridge functions."""

from typing import Any, NamedTuple

import numpy as np

from hjbpi.arrays import Floats


class Ridges(NamedTuple):
    """V = constant + slope·δ + ½ δᵀ hessian δ + Σₖ amplitudesₖ √(1 + zₖ²), with z = directions δ + biases.

    δ[state, point] is the offset from the equilibrium. The arrays may be NumPy's or JAX's.
    """

    constant: Floats
    slope: Floats
    hessian: Floats
    directions: Floats
    biases: Floats
    amplitudes: Floats

    def value(self, offsets: Floats) -> Floats:
        quadratic = (offsets * (self.slope[:, None] + self.hessian @ offsets / 2)).sum(axis=0)
        return self.constant + quadratic + self.amplitudes @ self._units(offsets)[1]

    def gradient(self, offsets: Floats) -> Floats:
        z, roots = self._units(offsets)
        z /= roots
        return self.slope[:, None] + self.hessian @ offsets + (self.directions.T * self.amplitudes) @ z

    def hessian_times(self, offsets: Floats, vectors: Floats) -> Floats:
        z, roots = self._units(offsets)
        z = self.directions @ vectors.astype(z.dtype) / (roots * roots * roots)
        return self.hessian @ vectors + (self.directions.T * self.amplitudes) @ z

    def with_units_in(self, dtype: type) -> "Ridges":
        """The ridge functions are most of the work, and single precision halves it."""
        return Ridges(*self[:3], *(np.asarray(each, dtype) for each in self[3:]))

    def _units(self, offsets: Any) -> tuple[Floats, Floats]:
        z = self.directions @ offsets.astype(self.directions.dtype)
        z += self.biases[:, None]
        squares = z * z
        squares += 1
        return z, offsets.__array_namespace__().sqrt(squares)

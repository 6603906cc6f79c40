"""The random numbers that are drawn at a jump or a step: their draws, and their quadrature."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
import scipy

from hjbpi.arrays import Floats
from hjbpi.config import Config

_GAUSS = 8  # the most points of one Gauss rule; more are spread over several stretches
_EXTENT = {"normal": (-7.0, 7.0), "exponential": (0.0, 36.0), "uniform": (0.0, 1.0)}


@dataclass(frozen=True)
class Shock:
    """location + scale·Z for a standard Z of its kind, or one of some values."""

    name: str
    kind: Literal["normal", "exponential", "uniform", "values"]
    location: float = 0.0
    scale: float = 1.0
    values: tuple[float, ...] = ()
    probabilities: tuple[float, ...] = ()

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        return self.quantile(generator.random(count))

    def quantile(self, shares: Floats) -> Floats:
        if self.values:
            return np.take(self.values, np.cumsum(self.probabilities).searchsorted(shares), mode="clip")
        if self.kind != "uniform":
            shares = scipy.special.ndtri(shares) if self.kind == "normal" else -np.log1p(-shares)
        return self.location + self.scale * shares

    @property
    def mean(self) -> float:
        return float(np.dot(*self.quadrature(2)))

    def quadrature(self, count: int) -> tuple[Floats, Floats]:
        """About so many points, and their probabilities."""
        if self.values:
            is_possible = np.array(self.probabilities) > 0
            return np.array(self.values)[is_possible], np.array(self.probabilities)[is_possible]
        points, weights = _standard_rule(self.kind, count)
        return self.location + self.scale * points, weights


def build_shocks(config: Config) -> tuple[Shock, ...]:
    shocks = []
    for name, law in (config.shocks or {}).items():
        if law.normal is not None:
            shocks.append(Shock(name, "normal", law.normal.mean, law.normal.sd))
        elif law.exponential is not None:
            shocks.append(Shock(name, "exponential", 0.0, law.exponential.mean))
        elif law.uniform is not None:
            shocks.append(Shock(name, "uniform", law.uniform[0], law.uniform[1] - law.uniform[0]))
        elif law.values is not None:
            chances = np.array(law.probabilities or np.ones(len(law.values)))
            shocks.append(
                Shock(name, "values", values=law.values, probabilities=tuple(chances / chances.sum()))
            )
    return tuple(shocks)


@lru_cache(maxsize=64)
def _standard_rule(kind: str, count: int) -> tuple[Floats, Floats]:
    """A composite Gauss rule for the density, by Golub and Welsch.

    A single rule converges only like 1/count at a kink of V. The stretches hold equal shares of the
    density's cube root, which makes that error fall like 1/count².
    """
    order = count if count <= _GAUSS else 2 if count > 8 * _GAUSS else 4

    def density(z: Floats) -> Floats:
        return np.exp(-(z**2) / 2 if kind == "normal" else -z * (kind == "exponential"))

    z = np.linspace(*_EXTENT[kind], 4001)
    shares = np.append(0, np.cumsum(density((z[1:] + z[:-1]) / 2) ** (1 / 3)))
    ends = np.interp(np.linspace(0, shares[-1], count // order + 1), shares, z)
    middles, halves = (ends[1:] + ends[:-1])[:, None] / 2, np.diff(ends)[:, None] / 2
    fine, fine_weights = np.polynomial.legendre.leggauss(64)
    masses = fine_weights * halves * density(middles + halves * fine)
    basis = np.linalg.qr(np.sqrt(masses)[..., None] * np.polynomial.legendre.legvander(fine, order - 1))[0]
    points, vectors = np.linalg.eigh(basis.swapaxes(1, 2) @ (fine[:, None] * basis))
    weights = vectors[:, 0] ** 2 * masses.sum(axis=1, keepdims=True)
    return (middles + halves * points).ravel(), weights.ravel() / weights.sum()

"""The change of variable y = φ(x) of an axis whose nodes are evenly spaced in φ."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas import Formula, evaluate, state_symbol

VARIABLE = state_symbol(0)  # of φ, whichever axis it grades
_OCTAVES = 2.0 ** np.arange(-60, 41)
_FEW = 1024  # numbers, which take no longer to bisect than one does


@dataclass(frozen=True)
class Grading:
    """φ must increase from `lower` to `upper`."""

    formula: Formula
    lower: float
    upper: float

    def forward(self, x: ArrayLike) -> Floats:
        return evaluate(self.formula, [x])

    def inverse(self, y: ArrayLike) -> Floats:
        """By bisection, to the last bit. It is NaN beyond the stretch on which φ goes on increasing."""
        numbers = np.asarray(y, dtype=float)
        if numbers.size > _FEW:  # they mostly repeat
            wanted, places = np.unique(numbers, return_inverse=True)
            return _remembered(self, wanted.tobytes())[places].reshape(numbers.shape)
        return _remembered(self, numbers.tobytes()).reshape(numbers.shape).copy()

    def _bisect(self, wanted: Floats) -> Floats:
        below, above = (np.full(len(wanted), rank) for rank in _ranks(self._domain))
        for _ in range(64):
            middle = (below >> 1) + (above >> 1) + (below & above & 1)
            is_short = self.forward(_numbers(middle)) < wanted
            below, above = np.where(is_short, middle, below), np.where(is_short, above, middle)
        least, most = self.forward(self._domain)
        x = np.where((least <= wanted) & (wanted <= most), _numbers(above), np.nan)
        for end in (self.lower, self.upper):  # several numbers may have the same φ
            x[wanted == self.forward(end)] = end
        return x

    @cached_property
    def _domain(self) -> Floats:
        """How far beyond the range φ is defined and increases, as seen from a few points."""
        ends = []
        for direction, end in ((-1, self.lower), (1, self.upper)):
            steps = (self.upper - self.lower) * _OCTAVES
            probes = np.concatenate([end + direction * steps, end * _OCTAVES])
            probes = direction * np.unique(direction * probes[direction * (probes - end) >= 0])
            with np.errstate(invalid="ignore"):
                rises = direction * np.diff(self.forward(probes))
            ends.append(probes[np.cumprod(np.isfinite(rises) & (rises >= 0)).sum()])
        return np.array(ends)


@lru_cache(maxsize=128)
def _remembered(grading: Grading, wanted: bytes) -> Floats:
    """Each mention of the state in each formula asks for the same numbers."""
    return grading._bisect(np.frombuffer(wanted))


def _ranks(numbers: Floats) -> Integers:
    """The place of each number among all doubles."""
    return np.sign(numbers).astype(np.int64) * abs(numbers).view(np.int64)


def _numbers(ranks: Integers) -> Floats:
    return np.sign(ranks) * abs(ranks).view(np.float64)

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
        """Each round finds as many bits of the last number that falls short as take no longer than one."""
        first, last = _ranks(self._domain).view(np.uint64)[:, None]
        bits = next(bits for bits in (8, 4, 2, 1) if bits == 1 or len(wanted) << bits <= 4 * _FEW)
        found = np.zeros((len(wanted), 1), np.uint64)

        def numbers(steps: np.ndarray) -> Floats:
            return _numbers((first + np.minimum(steps, last - first)).view(np.int64))

        for shift in np.arange(0, 64, bits, dtype=np.uint64)[::-1]:
            trials = numbers(found + (np.arange(1, 2**bits, dtype=np.uint64) << shift))
            found += (self.forward(trials) < wanted[:, None]).sum(1, np.uint64, keepdims=True) << shift
        least, most = self.forward(self._domain)
        x = np.where((least <= wanted) & (wanted <= most), numbers(found[:, 0] + 1), np.nan)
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

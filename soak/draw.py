"""The random choices behind one problem."""

import zlib
from typing import TypeVar

import numpy as np

from soak.arrays import Floats

Option = TypeVar("Option")


class Draw:
    """Numbers are rounded to three digits, so that a printed config is readable."""

    def __init__(self, family: str, seed: int) -> None:
        self.seed = seed
        self.generator = np.random.default_rng([zlib.crc32(family.encode()), seed])

    def uniform(self, lower: float, upper: float) -> float:
        return float(f"{self.generator.uniform(lower, upper):.3g}")

    def log_uniform(self, lower: float, upper: float) -> float:
        return float(f"{lower * (upper / lower) ** self.generator.random():.3g}")

    def signed(self, lower: float, upper: float) -> float:
        """A number of either sign, with its magnitude in this range."""
        return self.choice(-1, 1) * self.uniform(lower, upper)

    def array(self, lower: float, upper: float, *shape: int) -> Floats:
        return self.generator.uniform(lower, upper, shape).round(2)

    def choice(self, *options: Option) -> Option:
        return options[self.generator.integers(len(options))]

    def in_turn(self, *options: Option) -> Option:
        """Consecutive seeds take consecutive options, so that a small sample meets them all."""
        return options[self.seed % len(options)]

    def dimension(self, least: int = 1) -> int:
        """Mostly two. The period of five is coprime to those of the families' variants."""
        return max(least, self.in_turn(2, 1, 3, 2, 2))

    def discount(self) -> float:
        """Zero for a third of the problems."""
        return self.choice(0, 1, 1) * self.log_uniform(0.02, 1)

    def direction(self, dimension: int) -> Floats:
        vector = self.generator.normal(size=dimension)
        return vector / np.linalg.norm(vector)

"""The sets U that a control may be confined to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, terms


@dataclass(frozen=True, eq=False)
class Box:
    """lower ≤ u ≤ upper. Sides may be infinite, so this is also the set without constraints."""

    lower: Floats
    upper: Floats

    @classmethod
    def unbounded(cls, controls: int) -> "Box":
        return cls(np.full(controls, -np.inf), np.full(controls, np.inf))

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The smallest box that holds the set."""
        return self.lower, self.upper

    def slack(self, control: Floats) -> Floats:
        """How far each control (last axis) lies inside the set: zero on its boundary, negative outside."""
        return np.minimum(control - self.lower, self.upper - control).min(axis=-1, initial=np.inf)


@dataclass(frozen=True, eq=False)
class Ball:
    """|u - center| ≤ radius, in the Euclidean norm."""

    center: Floats
    radius: float

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.center - self.radius, self.center + self.radius

    def slack(self, control: Floats) -> Floats:
        return self.radius - np.linalg.norm(control - self.center, axis=-1)


@dataclass(frozen=True, eq=False)
class Polytope:
    """normals @ u ≤ offsets. It must not be empty, and may be unbounded."""

    normals: Floats
    offsets: Floats

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        from scipy.optimize import linprog

        def least(direction: Floats) -> float:
            outcome = linprog(direction, self.normals, self.offsets, bounds=(None, None))
            return outcome.fun if outcome.success else -np.inf

        directions = np.eye(self.normals.shape[1])
        return np.array([least(e) for e in directions]), np.array([-least(-e) for e in directions])

    def slack(self, control: Floats) -> Floats:
        return ((self.offsets - control @ self.normals.T) / np.linalg.norm(self.normals, axis=1)).min(axis=-1)


ControlSet = Box | Ball | Polytope


@dataclass(frozen=True)
class Range:
    """What one control may be. The ends are formulas in the states and the controls before it."""

    lower: Formula
    upper: Formula
    choices: tuple[float, ...] = ()  # ascending; if there are any, nothing between them is allowed
    inflections: tuple[tuple[float, ...], ...] = ()  # of each curve that `features` looked at, as positions
    kinks: tuple[float, ...] = ()  # the positions of tables' points, if the ends are numbers
    is_best_at_an_end: bool = False  # in the Hamiltonian, as where that is convex and maximised
    scan: tuple[Formula, Formula, tuple[float, ...]] | None = None  # origin, span and positions, if known

    @property
    def is_discrete(self) -> bool:
        """Whether a search need look at nothing but its samples."""
        return bool(self.choices) or self.is_best_at_an_end

    @property
    def varies(self) -> bool:
        return not (self.lower.is_number and self.upper.is_number)

    @property
    def extent(self) -> Floats:
        """Of the position t in `frame`."""
        is_open = [self.lower == -np.inf, self.upper == np.inf]
        return np.where(is_open, [-np.inf, np.inf], [0.0, 0.0 if is_open[0] else 1.0])

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.extent).all())

    @property
    def frame(self) -> tuple[Formula, Formula]:
        """The origin and the span, with which the control is origin + span·t."""
        if self.is_bounded:
            return self.lower, terms.subtract(self.upper, self.lower)
        ends = [end for end, t in zip((self.lower, self.upper), self.extent, strict=True) if t == 0]
        return terms.add(ends), terms.ONE

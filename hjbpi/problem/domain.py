"""The box in which V is wanted, and what happens at its edges."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats
from hjbpi.config.sections import VALUE_MATCH
from hjbpi.errors import InputError
from hjbpi.formulas import Formula, terms
from hjbpi.problem.grading import Grading

Edge = Literal["open", "periodic", "constrain", "reflect"]


@dataclass(frozen=True)
class StateRange:
    """The range of one state."""

    name: str
    lower: float
    upper: float
    _: KW_ONLY
    edge: Edge | tuple[Edge, Edge] = "open"  # of both ends, or of each if they differ
    slopes: tuple[Formula, Formula] = (terms.ZERO, terms.ZERO)  # ∂V/∂x at an end that reflects
    uniform_in: Formula | None = (
        None  # the state's natural scale, in `grading.VARIABLE`; None if it is linear
    )
    stands_for: Grading | None = field(default=None, compare=False)  # set on the `even` twin of a graded axis
    values: tuple[float, ...] | None = None  # ascending: those of a discrete state, which has no others

    @property
    def is_discrete(self) -> bool:
        return self.values is not None

    @property
    def edges(self) -> tuple[Edge, Edge]:
        """Of the lower end and the upper one."""
        return (self.edge, self.edge) if isinstance(self.edge, str) else self.edge

    def edge_at(self, direction: int) -> Edge:
        return self.edges[1 if direction > 0 else 0]

    @cached_property
    def periodic(self) -> bool:
        return self.edge == "periodic"

    @cached_property
    def width(self) -> float:
        return self.upper - self.lower

    @cached_property
    def grading(self) -> Grading | None:
        return None if self.uniform_in is None else Grading(self.uniform_in, self.lower, self.upper)

    def to_even(self, x: ArrayLike) -> Floats:
        return np.asarray(x, dtype=float) if self.grading is None else self.grading.forward(x)

    def at_shares(self, shares: ArrayLike, whole: float = 1) -> Floats:
        """The states at shares/whole of the way from the lower end to the upper, on the natural scale."""
        shares = np.asarray(shares)
        if self.values is not None:
            return np.take(
                self.values, np.rint(shares / whole * (len(self.values) - 1)).astype(int), mode="clip"
            )
        # Weighting the two ends keeps them exact, and a symmetric range symmetric.
        lower, upper = self.to_even([self.lower, self.upper]).tolist()
        y = lower * ((whole - shares) / whole) + upper * (shares / whole)
        return y if self.grading is None else self.grading.inverse(y)

    def nearest(self, x: Floats) -> Floats:
        """The state's nearest values in the range, after any wrapping."""
        if self.values is not None:
            places = range(len(self.values))
            return np.asarray(np.interp(np.rint(np.interp(x, self.values, places)), places, self.values))
        if self.periodic:
            with np.errstate(invalid="ignore"):
                x = np.where(
                    (self.lower <= x) & (x < self.upper), x, self.lower + (x - self.lower) % self.width
                )
        return x.clip(self.lower, self.upper)

    def describe(self, x: float) -> str:
        """Such as 'x = 1', in the user's coordinate."""
        return f"{self.name} = {x if self.stands_for is None else self.stands_for.inverse(x):.6g}"


@dataclass(frozen=True)
class Domain:
    """A range for each state, in their order. Discrete states come last."""

    axes: tuple[StateRange, ...]

    @cached_property
    def dimension(self) -> int:
        return len(self.axes)

    @cached_property
    def has_regimes(self) -> bool:
        return any(axis.is_discrete for axis in self.axes)

    @property
    def has_state_constraint(self) -> bool:
        return any("constrain" in axis.edges for axis in self.axes)

    def nearest(self, states: Floats) -> Floats:
        """The points of the box nearest to states[axis, point], after wrapping the periodic axes."""
        return np.array([axis.nearest(x) for axis, x in zip(self.axes, states, strict=True)], dtype=float)

    def check_values(self, points: Floats, key: str | None = None) -> None:
        """Refuses points[point, axis] at which a discrete state has none of its values. NaN passes."""
        for axis, x in zip(self.axes, points.T, strict=True):
            if axis.values is not None:
                for wrong in x[abs(x - axis.nearest(x)) > VALUE_MATCH * axis.width]:
                    values = ", ".join(f"{value:.12g}" for value in axis.values)
                    raise InputError(f"{axis.name} is never {wrong:.12g}. Give one of {values}.", key=key)

    def with_clock(self, horizon: float) -> Self:
        """With the time as one more state."""
        return type(self)((*self.axes, StateRange("t", 0.0, horizon)))


class Side(NamedTuple):
    """An end of an axis."""

    axis: int
    direction: int  # -1 for the lower end, 1 for the upper


def open_sides(domain: Domain) -> list[Side]:
    return [
        Side(k, direction)
        for k, axis in enumerate(domain.axes)
        for direction in (-1, 1)
        if axis.edge_at(direction) == "open"
    ]

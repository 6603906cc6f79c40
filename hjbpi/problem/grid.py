"""A box of nodes, evenly spaced in each state or in a function of it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import sympy
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats, Integers
from hjbpi.problem.grading import Grading

Edge = Literal["open", "periodic", "constrain", "reflect"]


@dataclass(frozen=True)
class Axis:
    """The nodes of one state. A periodic axis leaves out its upper end."""

    name: str
    lower: float
    upper: float
    points: int
    edge: Edge | tuple[Edge, Edge] = "open"  # of both ends, or of each if they differ
    slopes: tuple[sympy.Expr, sympy.Expr] = (sympy.S.Zero, sympy.S.Zero)  # ∂V/∂x at an end that reflects
    uniform_in: sympy.Expr | None = None  # a formula in `grading.VARIABLE`; None for even nodes
    stands_for: Grading | None = field(default=None, compare=False)  # set on the `even` twin of a graded axis

    @property
    def edges(self) -> tuple[Edge, Edge]:
        """Of the lower end and the upper one."""
        return (self.edge, self.edge) if isinstance(self.edge, str) else self.edge

    def edge_at(self, direction: int) -> Edge:
        return self.edges[1 if direction > 0 else 0]

    @property
    def periodic(self) -> bool:
        return self.edge == "periodic"

    @property
    def width(self) -> float:
        return self.upper - self.lower

    @property
    def cells(self) -> int:
        return self.points if self.periodic else self.points - 1

    @property
    def spacing(self) -> float:
        """On a graded axis, the mean."""
        return self.width / self.cells

    @cached_property
    def grading(self) -> Grading | None:
        return None if self.uniform_in is None else Grading(self.uniform_in, self.lower, self.upper)

    @cached_property
    def even(self) -> "Axis":
        """The same nodes, in the coordinate in which they are evenly spaced."""
        if self.grading is None:
            return self
        lower, upper = self.grading.forward([self.lower, self.upper]).tolist()
        return replace(self, lower=lower, upper=upper, uniform_in=None, stands_for=self.grading)

    def to_even(self, x: ArrayLike) -> Floats:
        return np.asarray(x, dtype=float) if self.grading is None else self.grading.forward(x)

    def position(self, x: ArrayLike) -> Floats:
        """The number of the node at x, with a fraction between nodes. It goes on beyond the range."""
        return (self.to_even(x) - self.even.lower) / self.even.spacing

    def coordinate(self, position: ArrayLike) -> Floats:
        """The inverse of `position`."""
        # Weighting the two ends keeps them exact, and a symmetric range symmetric.
        steps, even = np.asarray(position), self.even
        y = even.lower * ((self.cells - steps) / self.cells) + even.upper * (steps / self.cells)
        return y if self.grading is None else self.grading.inverse(y)

    def describe(self, x: float) -> str:
        """Such as 'x = 1', in the user's coordinate."""
        return f"{self.name} = {x if self.stands_for is None else self.stands_for.inverse(x):.6g}"

    @cached_property
    def nodes(self) -> Floats:
        nodes = self.coordinate(np.arange(self.points))
        nodes.flags.writeable = False  # shared by all callers
        return nodes


@dataclass(frozen=True)
class Grid:
    """Arrays on the grid have its shape, in C order, with the axes in the order of the states."""

    axes: tuple[Axis, ...]

    @property
    def dimension(self) -> int:
        return len(self.axes)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.points for axis in self.axes)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def strides(self) -> tuple[int, ...]:
        """How far apart neighbours along each axis lie in a flattened array."""
        return tuple(math.prod(self.shape[k + 1 :]) for k in range(self.dimension))

    @property
    def spacing(self) -> Floats:
        return np.array([axis.spacing for axis in self.axes])

    @property
    def is_graded(self) -> bool:
        return any(axis.uniform_in is not None for axis in self.axes)

    @property
    def even(self) -> "Grid":
        return Grid(tuple(axis.even for axis in self.axes))

    @property
    def filter_modes(self) -> list[str]:
        """How `scipy.ndimage` should continue each axis."""
        return ["wrap" if axis.periodic else "nearest" for axis in self.axes]

    def mesh(self, time: float | None = None) -> tuple[Floats, ...]:
        """The coordinates of all nodes, as arrays that broadcast to the grid's shape; then any time."""
        mesh = np.ix_(*(axis.nodes.copy() for axis in self.axes))
        return mesh if time is None else (*mesh, np.array(time))

    def coordinates(self, flat_indices: Integers) -> list[Floats]:
        """The coordinates of some nodes, as one array for each state."""
        index = np.unravel_index(flat_indices, self.shape)
        return [axis.nodes[i] for axis, i in zip(self.axes, index, strict=True)]

    def nearest(self, states: Floats) -> Floats:
        """The points of the box nearest to states[axis, point], after wrapping the periodic axes."""
        nearest = np.empty(states.shape)
        for k, (axis, x) in enumerate(zip(self.axes, states, strict=True)):
            if axis.periodic:
                with np.errstate(invalid="ignore"):
                    x = np.where(
                        (axis.lower <= x) & (x < axis.upper), x, axis.lower + (x - axis.lower) % axis.width
                    )
            nearest[k] = x.clip(axis.lower, axis.upper)
        return nearest

    def with_shape(self, shape: tuple[int, ...]) -> "Grid":
        return Grid(tuple(replace(axis, points=n) for axis, n in zip(self.axes, shape, strict=True)))

    def with_clock(self, horizon: float, points: int = 2) -> "Grid":
        """With the time as one more state."""
        return Grid((*self.axes, Axis("t", 0.0, horizon, points)))

    def describe_node(self, flat_index: int) -> str:
        """Such as 'x = 1, y = -0.5'."""
        index = np.unravel_index(flat_index, self.shape)
        return ", ".join(a.describe(float(a.coordinate(i))) for a, i in zip(self.axes, index, strict=True))

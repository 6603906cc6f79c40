"""A box of equally spaced nodes."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import sympy

from hjbpi.arrays import Floats, Integers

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

    @property
    def edges(self) -> tuple[Edge, Edge]:
        """Of the lower end and the upper one."""
        return (self.edge, self.edge) if isinstance(self.edge, str) else self.edge

    def edge_at(self, direction: int) -> Edge:
        return self.edges[direction > 0]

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
        return self.width / self.cells

    @cached_property
    def nodes(self) -> Floats:
        # Weighting the two ends keeps them exact, and a symmetric range symmetric.
        steps = np.arange(self.points)
        nodes = self.lower * ((self.cells - steps) / self.cells) + self.upper * (steps / self.cells)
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
    def filter_modes(self) -> list[str]:
        """How `scipy.ndimage` should continue each axis."""
        return ["wrap" if axis.periodic else "nearest" for axis in self.axes]

    def mesh(self) -> tuple[Floats, ...]:
        """The coordinates of all nodes, as arrays that broadcast to the grid's shape."""
        return np.ix_(*(axis.nodes.copy() for axis in self.axes))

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

    def describe_node(self, flat_index: int) -> str:
        """Such as 'x = 1, y = -0.5'."""
        index = np.unravel_index(flat_index, self.shape)
        return ", ".join(f"{a.name} = {a.nodes[i]:.6g}" for a, i in zip(self.axes, index, strict=True))

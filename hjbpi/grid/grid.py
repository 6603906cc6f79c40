"""A box of nodes, evenly spaced in each state or in a function of it."""

import bisect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.problem.domain import Domain, Side, StateRange

_FEWEST_CELLS = 4  # to which an axis is ever coarsened


@dataclass(frozen=True)
class Axis(StateRange):
    """The nodes of one state. A periodic axis leaves out its upper end."""

    points: int
    window: tuple[float, float] | None = None  # on an axis of the solver's own: the shares that the user sees
    pole: float = 0.0  # likewise: where the state's range ends

    @cached_property
    def cells(self) -> int:
        return self.points if self.periodic else self.points - 1

    @cached_property
    def spacing(self) -> float:
        """On a graded axis, the mean."""
        return self.width / self.cells

    @cached_property
    def rounding(self) -> float:
        """A point within this share of a cell from a node differs from it only by rounding."""
        return 8 * float(np.finfo(float).eps) * max(abs(self.lower), abs(self.upper)) / self.spacing

    @cached_property
    def even(self) -> "Axis":
        """The same nodes, in the coordinate in which they are evenly spaced."""
        if self.grading is None:
            return self
        lower, upper = self.grading.forward([self.lower, self.upper]).tolist()
        return replace(self, lower=lower, upper=upper, uniform_in=None, stands_for=self.grading)

    def position(self, x: ArrayLike) -> Floats:
        """The number of the node at x, with a fraction between nodes. It goes on beyond the range."""
        if self.values is not None:
            return np.rint(np.interp(np.asarray(x, dtype=float), self.values, range(self.points)))
        return (self.to_even(x) - self.even.lower) / self.even.spacing

    def coordinate(self, position: ArrayLike) -> Floats:
        """The inverse of `position`."""
        if self.values is not None:
            return np.asarray(np.interp(np.rint(position), range(self.points), self.values))
        return self.at_shares(position, self.cells)

    @cached_property
    def nodes(self) -> Floats:
        nodes = self.coordinate(np.arange(self.points))
        nodes.flags.writeable = False  # shared by all callers
        return nodes


@dataclass(frozen=True)
class Grid(Domain):
    """Arrays on the grid have its shape, in C order, with the axes in the order of the states."""

    axes: tuple[Axis, ...]

    @property
    def continuous_axes(self) -> tuple[Axis, ...]:
        return tuple(axis for axis in self.axes if not axis.is_discrete)

    @cached_property
    def is_line(self) -> bool:
        """Whether there is one continuous axis. Matrices are then banded, and cheap to factorise."""
        return len(self.continuous_axes) == 1

    @property
    def cell_share(self) -> float:
        """A cell's share of the window's width: the geometric mean over the continuous axes."""
        cells = [axis.cells * np.ptp(axis.window or (0, 1)) for axis in self.continuous_axes]
        return float(math.prod(cells) ** (-1 / max(len(cells), 1)))

    @property
    def has_window(self) -> bool:
        return any(axis.window for axis in self.axes)

    @cached_property
    def in_window(self) -> Mask:
        """Flat."""
        ends = [
            np.rint(np.multiply(axis.window or (0, 1), axis.points - 1)).astype(int) for axis in self.axes
        ]
        inside = np.zeros(self.shape, dtype=bool)
        inside[tuple(slice(first, last + 1) for first, last in ends)] = True
        return inside.ravel()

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

    @cached_property
    def box(self) -> "Grid":
        """Equal for grids that differ only in their numbers of points."""
        return self.with_shape((2,) * self.dimension)

    @property
    def filter_modes(self) -> list[str]:
        """How `scipy.ndimage` should continue each axis."""
        return ["wrap" if axis.periodic else "nearest" for axis in self.axes]

    def shifted(self, field: Floats, k: int, steps: int) -> Floats:
        """The field so many nodes further along an axis, or at the axis's end."""
        axis = self.axes[k]
        return field.take(np.arange(axis.points) + steps, axis=k, mode="wrap" if axis.periodic else "clip")

    def dilated(self, marked: Mask, cells: int = 1) -> Mask:
        """With all nodes within so many cells of a marked one on each axis. It may be flat, and stays so."""
        grown = marked.reshape(self.shape).copy()
        for k, axis in enumerate(self.axes):
            lines = grown.swapaxes(0, k)
            for _ in range(cells):
                before = lines.copy(order="K")
                lines[1:] |= before[:-1]
                lines[:-1] |= before[1:]
                if axis.periodic:
                    lines[[0, -1]] |= before[[-1, 0]]
        return grown.reshape(marked.shape)

    def mesh(self, time: float | None = None) -> tuple[Floats, ...]:
        """The coordinates of all nodes, as arrays that broadcast to the grid's shape; then any time."""
        ones = (1,) * self.dimension
        mesh = tuple(
            axis.nodes.reshape(*ones[:k], -1, *ones[k + 1 :]).copy() for k, axis in enumerate(self.axes)
        )
        return mesh if time is None else (*mesh, np.array(time))

    def node_rows(self) -> Floats:
        """All nodes as rows, in the order of a flattened array."""
        return np.stack(np.broadcast_arrays(*self.mesh()), axis=-1).reshape(-1, self.dimension)

    def coordinates(self, flat_indices: Integers) -> list[Floats]:
        """The coordinates of some nodes, as one array for each state."""
        index = np.unravel_index(flat_indices, self.shape)
        return [axis.nodes[i] for axis, i in zip(self.axes, index, strict=True)]

    def is_outside(self, points: Floats) -> Mask:
        """Whether points[..., axis] lie beyond the box by more than rounding. Periodic axes have no end."""
        outside = np.zeros(points.shape[:-1], dtype=bool)
        for k, axis in enumerate(self.axes):
            if not (axis.periodic or axis.is_discrete):
                for end, inner, direction in ((axis.lower, 1, -1), (axis.upper, -2, 1)):
                    rounding = 1e-12 * abs(end) + 1e-9 * abs(end - axis.nodes[inner])
                    outside |= direction * (points[..., k] - end) > rounding
        return outside

    def with_shape(self, shape: tuple[int, ...]) -> "Grid":
        """With these numbers of points on the same box. A discrete axis stays as it is."""
        pairs = zip(self.axes, shape, strict=True)
        return Grid(
            tuple(
                axis if axis.is_discrete or n == axis.points else replace(axis, points=n) for axis, n in pairs
            )
        )

    def scaled(self, factors: float | Sequence[float]) -> "Grid":
        """With so many times the cells on each axis, rounded up. Very short axes are not shortened."""
        each = factors if isinstance(factors, Sequence) else [factors] * self.dimension
        cells = [
            max(math.ceil(axis.cells * factor - 1e-9), min(axis.cells, _FEWEST_CELLS))
            for axis, factor in zip(self.axes, each, strict=True)
        ]
        return self.with_shape(tuple(n + (not a.periodic) for n, a in zip(cells, self.axes, strict=True)))

    def within(self, nodes: float) -> "Grid":
        """Coarsened to at most so many nodes, if it can be. A very long axis gives way alone."""
        if self.size <= nodes or not self.continuous_axes:
            return self
        longest = max(axis.cells for axis in self.continuous_axes)
        regimes = math.prod(axis.points for axis in self.axes if axis.is_discrete)
        even = int((nodes / regimes) ** (1 / len(self.continuous_axes))) - 1  # cells, if all had as many

        def shrunk(cells: int) -> Grid:
            return self.scaled([max(cells / longest, min(even / axis.cells, 1)) for axis in self.axes])

        too_many = bisect.bisect(range(min(longest, int(nodes))), nodes, key=lambda n: shrunk(n).size)
        return shrunk(too_many - 1)

    def sampled(self, nodes: int) -> "Grid":
        """With about so many nodes, and as many on each axis, whatever its own numbers are."""
        return self.with_shape((max(round(nodes ** (1 / self.dimension)), _FEWEST_CELLS),) * self.dimension)

    def widened(self, margins: Mapping[Side, int]) -> "Grid":
        """With so many more cells beyond each side. The old nodes stay. A graded axis may get a NaN end."""
        axes = []
        for k, axis in enumerate(self.axes):
            below, above = (margins.get(Side(k, direction), 0) for direction in (-1, 1))
            lower = float(axis.coordinate(-below)) if below else axis.lower
            upper = float(axis.coordinate(axis.cells + above)) if above else axis.upper
            axes.append(replace(axis, lower=lower, upper=upper, points=axis.points + below + above))
        return Grid(tuple(axes))

    def with_clock(self, horizon: float, points: int = 2) -> "Grid":
        """With the time as one more state."""
        return Grid((*self.axes, Axis("t", 0.0, horizon, points)))

    def describe_node(self, flat_index: int) -> str:
        """Such as 'x = 1, y = -0.5'."""
        index = np.unravel_index(flat_index, self.shape)
        return ", ".join(a.describe(float(a.coordinate(i))) for a, i in zip(self.axes, index, strict=True))

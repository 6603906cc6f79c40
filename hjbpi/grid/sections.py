"""The lines and planes through the state space on which fields are drawn."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.grid.grid import Axis, Grid
from hjbpi.grid.problem import GridProblem

_MOST_REGIMES = 6  # that are drawn


@dataclass(frozen=True)
class Section:
    """The states numbered in `shown` (one or two) vary. The others stay at `point`."""

    grid: Grid
    shown: tuple[int, ...]
    point: tuple[float, ...]

    @property
    def axes(self) -> list[Axis]:
        return [self.grid.axes[k] for k in self.shown]

    @property
    def hidden(self) -> tuple[int, ...]:
        return tuple(k for k in range(self.grid.dimension) if k not in self.shown)

    @property
    def title(self) -> str:
        return self.describe(self.hidden)

    def describe(self, states: Sequence[int]) -> str:
        """Such as 'z = 0' or 'x = y = 0'."""
        names_at: dict[float, list[str]] = {}
        for k in states:
            names_at.setdefault(self.point[k], []).append(self.grid.axes[k].name)
        return ", ".join(
            " = ".join([*names, f"{at:.4g}".replace("-", "−")]) for at, names in names_at.items()
        )

    def samples(self, at_least: int) -> list[Floats]:
        """For each shown state, its nodes with both ends, and more between them if they are few."""
        return [
            axis.nodes
            if axis.is_discrete
            else axis.coordinate(
                np.linspace(0, axis.cells, axis.cells * math.ceil(at_least / axis.cells) + 1)
            )
            for axis in self.axes
        ]

    def coordinates(self, samples: Sequence[Floats]) -> list[Floats]:
        """One array for each state. They broadcast to the product of the samples."""
        varying = dict(zip(self.shown, np.meshgrid(*samples, indexing="ij", sparse=True), strict=True))
        return [varying.get(k, np.array(held)) for k, held in enumerate(self.point)]

    def points(self, samples: Sequence[Floats]) -> Floats:
        return np.stack(np.broadcast_arrays(*self.coordinates(samples)), axis=-1)

    def cut(self, on_nodes: Floats, *, largest_over: Sequence[int] = ()) -> Floats:
        """An array on the grid, at the nodes nearest to the section, or its maximum along some states."""
        index = [
            slice(None) if k in self.shown or k in largest_over else _nearest_node(axis, self.point[k])
            for k, axis in enumerate(self.grid.axes)
        ]
        kept = sorted({*self.shown, *largest_over})
        return on_nodes[tuple(index)].max(axis=tuple(kept.index(k) for k in kept if k not in self.shown))


def choose_sections(problem: GridProblem, slice_at: Mapping[str, float] | None = None) -> list[Section]:
    """Hold the states in `slice_at` and show the others. If it names all, cut through that point.

    A discrete state is shown only if there is no other kind. Otherwise each value has sections of its own.
    """
    grid, slice_at = problem.grid, slice_at or {}
    _check_slice(grid, slice_at)
    point = tuple(
        float(slice_at.get(axis.name, at if axis.periodic else np.clip(at, axis.lower, axis.upper)))
        for axis, at in zip(grid.axes, problem.equilibrium, strict=True)
    )
    count = len(grid.continuous_axes) or min(grid.dimension, 2)
    free = [k for k in range(count) if grid.axes[k].name not in slice_at] or range(count)
    regimes = list(
        product(*([slice_at[a.name]] if a.name in slice_at else a.nodes for a in grid.axes[count:]))
    )
    chosen = np.unique(np.linspace(0, len(regimes) - 1, _MOST_REGIMES).round().astype(int))
    return [
        Section(grid, shown, (*point[:count], *regimes[number]))
        for number in chosen
        for shown in _pair_up(free)
    ]


def projections(problem: GridProblem) -> list[Section]:
    """The lines or planes to project on, which are the same for all values of a discrete state."""
    return list({section.shown: section for section in choose_sections(problem)}.values())


def _pair_up(states: Sequence[int]) -> list[tuple[int, ...]]:
    """All pairs of up to three states. Of more, enough neighbouring pairs to show each state."""
    if len(states) <= 3:
        return list(combinations(states, min(len(states), 2)))
    firsts = [min(first, len(states) - 2) for first in range(0, len(states), 2)]
    return [(states[first], states[first + 1]) for first in firsts]


def _check_slice(grid: Grid, slice_at: Mapping[str, float]) -> None:
    axes = {axis.name: axis for axis in grid.axes}
    for name, at in slice_at.items():
        if name not in axes:
            raise InputError(f"Cannot slice at {name!r}, which is no state. Use one of {', '.join(axes)}.")
        axis = axes[name]
        Grid((axis,)).check_values(np.array([[at]]))
        if not (math.isfinite(at) if axis.periodic else axis.lower <= at <= axis.upper):
            raise InputError(
                f"The slice {name} = {at:g} lies outside the grid. "
                f"Give a value from {axis.lower:g} to {axis.upper:g}."
            )


def _nearest_node(axis: Axis, at: float) -> int:
    return round(float(axis.position(at))) % axis.points

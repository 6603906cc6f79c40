"""What `density` gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.grid.grid import Axis, Grid


class DensityEstimate(NamedTuple):
    mean_errors: dict[str, float]  # absolute, and +∞ where unknown
    standard_deviation_errors: dict[str, float]
    warnings: tuple[str, ...]
    exited_errors: dict[str, float] = {}  # noqa: RUF012


class Course(NamedTuple):
    """How a law came to be what it is."""

    times: Floats
    means: Floats  # [time, state]
    standard_deviations: Floats
    exited: Floats  # [time]: by any way


@dataclass(frozen=True, eq=False)
class Density:
    """The law of the closed loop. Moments go by the name of a state or control, and are of running paths."""

    grid: Grid  # for hjbpi's own use: the solution's, or one on a smaller box
    masses: Floats  # the probability of each node's cell, with the grid's shape; with `exited`, 1 in all
    means: dict[str, float]
    standard_deviations: dict[str, float]
    atoms: dict[str, list[float]]  # for each state, the probability of resting on its lower and upper wall
    make_estimate: Callable[[], DensityEstimate]  # for hjbpi's own use
    time: float | None = None  # None for the stationary law
    exited: dict[str, float] = field(default_factory=dict)  # the probability of each way to end, by its key
    course: Course | None = None  # for hjbpi's own use
    start: list[float] | None = None  # the initial state, if there was just one

    @cached_property
    def _estimate(self) -> DensityEstimate:
        """Made when first needed, since a search for an equilibrium price asks only for the means."""
        return self.make_estimate()

    @property
    def mean_errors(self) -> dict[str, float]:
        return self._estimate.mean_errors

    @property
    def standard_deviation_errors(self) -> dict[str, float]:
        return self._estimate.standard_deviation_errors

    @property
    def exited_errors(self) -> dict[str, float]:
        return self._estimate.exited_errors

    @property
    def title(self) -> str:
        """For hjbpi's own use."""
        return "Stationary law" if self.time is None else f"Law at t = {self.time:g}"

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._estimate.warnings

    @property
    def axes(self) -> tuple[Floats, ...]:
        """The nodes' coordinates along each axis."""
        return tuple(axis.nodes for axis in self.grid.axes)

    @property
    def marginals(self) -> dict[str, Floats]:
        """For each state, the probability of each of its nodes."""
        return {axis.name: marginal(self.masses, k) for k, axis in enumerate(self.grid.axes)}

    def as_dict(self) -> dict[str, Any]:
        """All but the arrays."""
        moments = {"means": self.means, "standard_deviations": self.standard_deviations}
        return (
            moments
            | {"atoms": self.atoms, "time": self.time, "start": self.start, "exited": self.exited}
            | self._estimate._asdict()
        )

    def __repr__(self) -> str:
        return f"<Density: means {', '.join(f'{name} = {mean:.4g}' for name, mean in self.means.items())}>"

    def _repr_html_(self) -> str:
        from hjbpi.stationary.display import display_density

        return display_density(self).html()


def marginal(masses: Floats, *kept: int) -> Floats:
    return np.asarray(masses.sum(axis=tuple(k for k in range(masses.ndim) if k not in kept)))


def cell_widths(axis: Axis) -> Floats:
    """What turns masses into densities. A cell reaches halfway to the next nodes."""
    if axis.periodic or axis.is_discrete:
        return np.full(axis.points, axis.spacing if axis.periodic else 1.0)
    return np.diff(axis.coordinate((np.arange(axis.points + 1) - 0.5).clip(0, axis.cells)))

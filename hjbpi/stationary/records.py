"""What `density` gives back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.problem.grid import Axis, Grid


@dataclass(frozen=True, eq=False)
class Density:
    """The stationary law of the closed loop. Moments go by the name of a state or control."""

    grid: Grid  # for hjbpi's own use: the solution's, or one on a smaller box
    masses: Floats  # the probability of each node's cell, with the grid's shape; they sum to 1
    means: dict[str, float]
    standard_deviations: dict[str, float]
    mean_errors: dict[str, float]  # absolute, and +∞ where unknown
    standard_deviation_errors: dict[str, float]
    atoms: dict[str, list[float]]  # for each state, the probability of resting on its lower and upper wall
    warnings: tuple[str, ...]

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
        return {name: item for name, item in vars(self).items() if name not in ("grid", "masses")}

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

"""Random port-Hamiltonian systems, dx/dt = (J - D)∇W + g u, on which many converse designs are built.

The energy W is convex with |∇W|² ≥ aW, J is skew and D is positive. With V = W the running cost is at least
λW + ∇W·D∇W, so V is the value at any discount, and W falls along optimal paths.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from soak.arrays import Floats
from soak.converse import as_field, gradient, state_vector, sublevel_set
from soak.draw import Draw
from soak.problem import Problem, box_around, pose


@dataclass(frozen=True)
class System:
    energy: sp.Expr
    drift: sp.Matrix
    gain: sp.Matrix
    reach: Floats  # the half-widths of the part of the space that is of interest
    decay: float  # roughly the slowest rate at which the energy falls

    @property
    def dimension(self) -> int:
        return len(self.reach)

    def pose(
        self, draw: Draw, equations: dict[str, Any], value: sp.Expr, *, smooth: bool, margin: float = 1
    ) -> Problem:
        """For equations on whose optimal paths the energy falls. `margin` leaves room for noise."""
        exact = as_field(value, self.dimension)
        ends_at_zero = abs(exact(np.zeros((1, self.dimension)))[0]) < 1e-12
        horizon = 8 / (equations["discount"] + (self.decay if ends_at_zero else 0))
        box, region = box_around(draw, margin * self.reach), sublevel_set(self.energy, self.reach)
        return pose(draw, equations, exact, box=box, region=region, horizon=horizon, smooth=smooth)


def dissipative_system(
    draw: Draw, damping: list[float], *, controls: int | None = None, sheared: bool = True
) -> System:
    """`damping` is the diagonal of D. Unless `sheared`, W is a sum over the states."""
    dimension = len(damping)
    states = state_vector(dimension)
    energy = potential(draw, states[0])
    for index in range(1, dimension):
        shear = draw.signed(0.1, 0.5) if sheared and index == 1 else 0
        energy += potential(draw, states[index] + shear * states[0])
    flow = -sp.diag(*damping)
    for index in range(1, dimension):
        flow[index - 1, index] = draw.signed(0.5, 2)
        flow[index, index - 1] = -flow[index - 1, index]
    gain = sp.zeros(dimension, draw.choice(1, min(2, dimension)) if controls is None else controls)
    for column in range(gain.cols):
        row = dimension - 1 - column
        gain[row, column] = draw.uniform(0.6, 1.4) + draw.choice(0, 0.3) * sp.cos(states[0])
    reach = draw.array(0.9, 1.4, dimension)
    return System(energy, flow * gradient(energy, dimension), gain, reach, float(np.min(damping)))


def potential(draw: Draw, position: sp.Expr) -> sp.Expr:
    """Convex, with its minimum of 0 at 0, at least quadratic growth, and not a quadratic."""
    strength, wavenumber = draw.uniform(0.2, 0.9), draw.uniform(0.8, 1.6)
    return draw.choice(
        position**2 / 2 + strength * position**4 / 4,
        position**2 / 2 + strength / 4 * (1 - sp.cos(2 * position)),
        round(wavenumber**-2, 2) * (sp.cosh(wavenumber * position) - 1),
    )

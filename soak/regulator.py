"""Linear-quadratic problems, solved by Riccati's equation, in straight or in curved coordinates.

The state's weight is definite, so a path of finite cost cannot outgrow the discount, and the stabilising root
is the value. Curved coordinates make every formula nonlinear and leave the value what it was.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_continuous_are

from soak.arrays import Floats, Mask
from soak.draw import Draw
from soak.problem import CONTROLS, STATES, Problem, box_around, pose, weighted_sum, within


@dataclass(frozen=True)
class Chart:
    """The linear system's states are ξᵢ = sinh(stretch xᵢ)/stretch + bend sin(xᵢ₋₁)."""

    stretch: float = 0
    bend: float = 0

    def formulas(self, dimension: int) -> list[str]:
        if not self.stretch:
            return list(STATES[:dimension])
        bends = ["", *(f" + {self.bend}*sin({state})" for state in STATES)]
        return [f"(sinh({self.stretch}*{STATES[i]})/{self.stretch}{bends[i]})" for i in range(dimension)]

    def dynamics(self, linear_rates: list[str]) -> dict[str, str]:
        if not self.stretch:
            return dict(zip(STATES, linear_rates, strict=False))
        rates, carried = {}, ""
        for state, rate in zip(STATES, linear_rates, strict=False):
            rates[state] = f"({rate}{carried})/cosh({self.stretch}*{state})"
            carried = f" - {self.bend}*cos({state})*{rates[state]}"
        return rates

    def to_linear(self, states: Floats) -> Floats:
        linear = np.sinh(self.stretch * states) / self.stretch if self.stretch else states.copy()
        linear[..., 1:] += self.bend * np.sin(states[..., :-1])
        return linear

    def from_linear(self, linear: Floats) -> Floats:
        if not self.stretch:
            return linear
        states, carried = np.empty_like(linear), np.zeros(linear.shape[:-1])
        for axis in range(linear.shape[-1]):
            states[..., axis] = np.arcsinh(self.stretch * (linear[..., axis] - carried)) / self.stretch
            carried = self.bend * np.sin(states[..., axis])
        return states


def curved_chart(draw: Draw) -> Chart:
    return Chart(draw.uniform(0.5, 1.2), draw.uniform(0.1, 0.5))


def regulator(
    draw: Draw, drift: ArrayLike, gain: ArrayLike, effort: float, discount: float, chart: Chart
) -> Problem:
    """The closed loop must be stable, which it is for any stabilisable system at discount 0."""
    a, b = np.asarray(drift, dtype=float), np.asarray(gain, dtype=float)
    dimension, controls = len(a), CONTROLS[: b.shape[1]]
    weights, reach = draw.array(0.3, 2, dimension), draw.array(1, 1.5, dimension)
    while True:
        shifted = a - discount / 2 * np.eye(dimension)
        riccati = solve_continuous_are(shifted, b, np.diag(weights), effort * np.eye(len(controls)))
        rates, modes = np.linalg.eig(a - b @ b.T @ riccati / effort)
        if (decay := -rates.real.max()) > 0 or discount == 0:
            break
        discount = 0  # it made drifting out of the box optimal
    times = np.append(0, np.geomspace(0.05 / np.abs(rates).max(), 5 / decay, 120))
    flows = ((modes * np.exp(times[:, None, None] * rates)) @ np.linalg.inv(modes)).real

    def value(states: Floats) -> Floats:
        linear = chart.to_linear(states)
        return ((linear @ riccati) * linear).sum(axis=-1)

    def stays_inside(states: Floats) -> Mask:
        paths = chart.from_linear(chart.to_linear(states) @ flows.transpose(0, 2, 1))
        return within(reach)(np.abs(paths).max(axis=0))

    names = [*chart.formulas(dimension), *controls]
    equations = {
        "controls": list(controls),
        "dynamics": chart.dynamics([weighted_sum(row, names) for row in np.hstack([a, b])]),
        "cost": weighted_sum([*weights, *[effort] * len(controls)], [f"{name}^2" for name in names]),
        "discount": discount,
    }
    box, horizon = box_around(draw, reach), 8 / (discount + 2 * decay)
    return pose(draw, equations, value, box=box, region=stays_inside, horizon=horizon, smooth=True)

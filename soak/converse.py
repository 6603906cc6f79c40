"""Converse design: choose V and the dynamics, and let the HJB equation give the running cost.

Any control then costs V(x₀) - lim E exp(-λT) V(x_T), plus a term that is zero for the HJB feedback and
positive otherwise. So V is the value if that limit is zero for the feedback, and no control of finite cost
makes it positive. The second part holds if λ > 0 and V is bounded above, or if ℓ ≥ aV - b with a > 0, where
b = 0 at λ = 0. Each family says which.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from soak.arrays import Floats
from soak.problem import CONTROLS, STATES, Field, Region, squares

# SymPy's own Max and Abs are slow, and print under names that a config does not know.
larger, magnitude = sp.Function("max"), sp.Function("abs")


@dataclass(frozen=True)
class Effort:
    """The cost R|u|² on a control set, and the least of s·u + R|u|² over that set as a function of s."""

    weight: float
    least: Callable[[sp.Matrix], sp.Expr]
    constraints: dict[str, Any] = field(default_factory=dict)


def unbounded(weight: float) -> Effort:
    return Effort(weight, lambda slopes: -slopes.dot(slopes) / (4 * weight))


def in_box(weight: float, bounds: list[tuple[float, float]]) -> Effort:
    def least(slopes: sp.Matrix) -> sp.Expr:
        return sum(_least_between(s, weight, *ends) for s, ends in zip(slopes, bounds, strict=True))

    return Effort(weight, least, {"box": {u: list(ends) for u, ends in zip(CONTROLS, bounds, strict=False)}})


def in_ball(weight: float, radius: float) -> Effort:
    def least(slopes: sp.Matrix) -> sp.Expr:
        square = slopes.dot(slopes)
        return (larger(sp.sqrt(square) - 2 * weight * radius, 0) ** 2 - square) / (4 * weight)

    return Effort(weight, least, {"ball": {"radius": radius}})


def in_diamond(weight: float, radius: float) -> Effort:
    """|u| + |v| ≤ radius, which is a box in u + v and u - v."""

    def least(slopes: sp.Matrix) -> sp.Expr:
        turned = (slopes[0] + slopes[1]) / 2, (slopes[0] - slopes[1]) / 2
        return sum(_least_between(s, weight / 2, -radius, radius) for s in turned)

    return Effort(weight, least, {"polytope": [f"{-radius} <= u {sign} v <= {radius}" for sign in "+-"]})


def _least_between(slope: sp.Expr, weight: float, lower: float, upper: float) -> sp.Expr:
    if weight == 0:
        return (upper + lower) / 2 * slope - (upper - lower) / 2 * magnitude(slope)
    excess = larger(slope + 2 * weight * lower, -slope - 2 * weight * upper, 0)
    return (excess**2 - slope**2) / (4 * weight)


def state_vector(dimension: int) -> sp.Matrix:
    return sp.Matrix(sp.symbols(STATES[:dimension]))


def gradient(function: sp.Expr, dimension: int) -> sp.Matrix:
    return sp.Matrix([function.diff(state) for state in state_vector(dimension)])


def equations_for(
    value: sp.Expr,
    drift: sp.Matrix,
    gain: sp.Matrix,
    effort: Effort,
    discount: float,
    noise: sp.Matrix | None = None,
) -> dict[str, Any]:
    """A config without a grid for dx = (drift + gain u) dt + noise dW. `value` solves its HJB equation."""
    states, controls = state_vector(drift.rows), CONTROLS[: gain.cols]
    slopes = gradient(value, drift.rows)
    cost = discount * value - slopes.dot(drift)
    equations: dict[str, Any] = {"discount": discount}
    if noise is not None:
        cost -= sum((noise * noise.T).multiply_elementwise(slopes.jacobian(states))) / 2
        equations["noise"] = {
            state: {f"W{column + 1}": text(entry) for column, entry in enumerate(row) if not entry.is_zero}
            for state, row in zip(STATES, noise.tolist(), strict=False)
            if not all(entry.is_zero for entry in row)
        }
    if controls:
        drift = drift + gain * sp.Matrix(sp.symbols(controls))
        cost -= effort.least(gain.T * slopes)
        equations["controls"] = list(controls)
    if effort.constraints:
        equations["constraints"] = effort.constraints
    equations["dynamics"] = dict(zip(STATES, map(text, drift), strict=False))
    equations["cost"] = text(cost) + (f" + {effort.weight}*({squares(controls)})" if controls else "")
    return equations


def text(expression: sp.Expr) -> str:
    return sp.sstr(expression, full_prec=False, order="none").replace("**", "^")


def as_field(expression: sp.Expr, dimension: int) -> Field:
    function = sp.lambdify(list(state_vector(dimension)), expression, [np], docstring_limit=0)
    return lambda states: function(*states.T)


def lowest_on_faces(lyapunov: Field, reach: Floats) -> float:
    """The least value on the surface of the box [-reach, reach]."""
    cube = np.stack(np.meshgrid(*[np.linspace(-1, 1, 21)] * len(reach)), axis=-1).reshape(-1, len(reach))
    return float(lyapunov(cube[np.abs(cube).max(axis=1) == 1] * reach).min())


def sublevel_set(lyapunov: sp.Expr, reach: Floats) -> Region:
    """The largest one inside [-reach, reach]. No path on which `lyapunov` falls can leave it."""
    height = as_field(lyapunov, len(reach))
    level = lowest_on_faces(height, reach)
    return lambda states: height(states) <= level

"""Sums of undiscounted scalar problems with closed forms, turned so that their kinks cross the grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from soak.arrays import Floats
from soak.draw import Draw
from soak.problem import CONTROLS, STATES, Problem, box_around, pose, weighted_sum, within


@dataclass(frozen=True)
class Scalar:
    """In its formulas `{s}` is the state and `{u}` the control. The state can rest for free at 0."""

    rate: str
    cost: str
    value: Callable[[Floats], Floats]
    reach: float  # optimal paths do not leave [-reach, reach]
    horizon: float
    bound: float | None = None


def scalar_regulator(draw: Draw) -> Scalar:
    growth, effort = draw.uniform(-1, 1), draw.log_uniform(0.3, 3)
    decay = np.sqrt(growth**2 + 1 / effort)
    cost = f"{{s}}^2 + {effort}*{{u}}^2"
    return Scalar(f"{growth}*{{s}} + {{u}}", cost, lambda s: effort * (growth + decay) * s**2, 1, 4 / decay)


def separable(draw: Draw, scalar: Callable[[Draw], Scalar], *, smooth: bool = False) -> Problem:
    """The first coordinate is such a scalar problem. Each other is one too, or a regulator."""
    dimension = draw.dimension()
    parts = [scalar(draw), *(draw.choice(scalar, scalar_regulator)(draw) for _ in range(dimension - 1))]
    turn = np.eye(dimension)
    if dimension > 1:
        cosine, sine = draw.choice((1, 0), (0.96, 0.28), (0.8, -0.6))
        turn[:2, :2] = [[cosine, sine], [-sine, cosine]]
    controls = CONTROLS[:dimension]
    names = [
        {"s": f"({weighted_sum(row, STATES[:dimension])})", "u": control}
        for row, control in zip(turn, controls, strict=True)
    ]
    rates = [f"({part.rate.format_map(name)})" for part, name in zip(parts, names, strict=True)]
    equations = {
        "controls": list(controls),
        "dynamics": {state: weighted_sum(row, rates) for state, row in zip(STATES, turn.T, strict=False)},
        "cost": " + ".join(part.cost.format_map(name) for part, name in zip(parts, names, strict=True)),
        "discount": 0,
    }
    if box := {u: [-part.bound, part.bound] for u, part in zip(controls, parts, strict=True) if part.bound}:
        equations["constraints"] = {"box": box}
    reach = np.array([part.reach for part in parts])
    return pose(
        draw,
        equations,
        lambda states: np.sum(
            [part.value(states @ row) for part, row in zip(parts, turn, strict=True)], axis=0
        ),
        box=box_around(draw, reach @ np.abs(turn)),
        region=lambda states: within(reach)(states @ turn.T),
        horizon=max(part.horizon for part in parts),
        smooth=smooth,
    )

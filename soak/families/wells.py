"""Several places to end up in, and the kinks of V between them."""

import numpy as np
from numpy.polynomial import Polynomial

from soak.arrays import Floats
from soak.draw import Draw
from soak.problem import (
    CONTROLS,
    STATES,
    Problem,
    box_around,
    everywhere,
    pose,
    squared_distance,
    squares,
    within,
)
from soak.separable import Scalar, separable


def wells(draw: Draw) -> Problem:
    """Two or three wells on an axis, at discount 0."""
    return separable(draw, lambda draw: _wells(draw, holding="0"))


def rests(draw: Draw) -> Problem:
    """At discount 0: wells where resting takes a control, a free interval, or an exit that pays."""
    kind = draw.in_turn("held", "interval", "reward")
    if kind == "held":
        return separable(draw, lambda draw: _wells(draw, holding=f"{draw.signed(0.3, 1.5)}*{{s}}"))
    return separable(draw, _free_interval) if kind == "interval" else _reward(draw)


def cycles(draw: Draw) -> Problem:
    """The cost is zero on a circle, round which the state turns. The radius obeys a scalar regulator."""
    dimension, discount = draw.dimension(least=2), draw.choice(0, draw.log_uniform(0.02, 0.5))
    radius, spin, effort = draw.uniform(0.6, 1), draw.signed(0.5, 3), draw.log_uniform(0.3, 10)
    controls, curvature = CONTROLS[:dimension], _riccati(effort, discount)
    rates = [f"{-spin}*y + u", f"{spin}*x + v", "w"][:dimension]
    height = " + z^2" if dimension == 3 else ""
    equations = {
        "controls": list(controls),
        "dynamics": dict(zip(STATES, rates, strict=False)),
        "cost": f"(sqrt(x^2 + y^2) - {radius})^2{height} + {effort}*({squares(controls)})",
        "discount": discount,
    }

    def value(states: Floats) -> Floats:
        return curvature * ((np.hypot(*states.T[:2]) - radius) ** 2 + (states[:, 2:] ** 2).sum(axis=1))

    return pose(
        draw,
        equations,
        value,
        box=box_around(draw, [1.6 * radius] * dimension),
        region=lambda states: np.linalg.norm(states, axis=1) < 1.6 * radius,
        horizon=4 * effort / curvature,
        smooth=False,
    )


def kinks(draw: Draw) -> Problem:
    """Ridges of V: midway between goals, or opposite the goal on a circle."""
    return draw.in_turn(_nearest_goal, _nearest_goal, _angles)(draw)


def _riccati(effort: float, discount: float) -> float:
    """V/s² for ds/dt = u with the cost s² + Ru²."""
    return effort * (np.sqrt(discount**2 / 4 + 1 / effort) - discount / 2)


def _wells(draw: Draw, holding: str) -> Scalar:
    """With the cost p(s)² + R (ds/dt)², V is the least of 2√R ∫|p| up to a root of p."""
    roots = np.sort([0, draw.uniform(0.7, 1.2), -draw.uniform(0.7, 1.2)][: draw.choice(2, 3)])
    effort, primitive = draw.log_uniform(0.2, 3), Polynomial.fromroots(roots).integ()

    def value(s: Floats) -> Floats:
        neighbours = roots[np.clip(np.searchsorted(roots, s) + np.array([[-1], [0]]), 0, len(roots) - 1)]
        return 2 * np.sqrt(effort) * np.abs(primitive(s) - primitive(neighbours)).min(axis=0)

    product = "*".join(f"({{s}} + {-root})" if root else "{s}" for root in roots.tolist()).replace(
        "+ -", "- "
    )
    rate = "{u}" if holding == "0" else f"{{u}} + {holding}"
    return Scalar(rate, f"({product})^2 + {effort}*({rate})^2", value, 1.25, 12 * np.sqrt(effort))


def _free_interval(draw: Draw) -> Scalar:
    width, effort = draw.uniform(0.2, 0.6), draw.log_uniform(0.2, 3)

    def value(s: Floats) -> Floats:
        return np.sqrt(effort) * np.maximum(np.abs(s) - width, 0) ** 2

    cost = f"max(abs({{s}}) - {width}, 0)^2 + {effort}*{{u}}^2"
    return Scalar("{u}", cost, value, 1.3, 5 * np.sqrt(effort))


def _reward(draw: Draw) -> Problem:
    """Rest at the origin for free, or climb to an exit whose reward is less than the whole climb costs."""
    dimension, radius = draw.dimension(), draw.uniform(1, 1.5)
    states, controls = STATES[:dimension], CONTROLS[:dimension]
    reward = round(draw.uniform(0.2, 0.8) * radius**2, 2)
    equations = {
        "controls": list(controls),
        "dynamics": dict(zip(states, controls, strict=True)),
        "cost": squares(states + controls),
        "exits": [{"where": f"{squares(states)} >= {radius}^2", "cost": -reward}],
        "discount": 0,
    }

    def value(points: Floats) -> Floats:
        square = (points**2).sum(axis=1)
        return np.minimum(square, radius**2 - square - reward)

    return pose(
        draw,
        equations,
        value,
        box=box_around(draw, [0.9 * radius] * dimension),
        region=lambda points: np.linalg.norm(points, axis=1) < 0.95 * radius,
        horizon=6,
        smooth=False,
    )


def _nearest_goal(draw: Draw) -> Problem:
    """The straight path to the nearest goal stays nearest to it."""
    dimension, effort, discount = draw.dimension(), draw.log_uniform(0.1, 3), draw.log_uniform(0.05, 1)
    goals, controls = draw.array(-1, 1, draw.choice(2, 3, 4), dimension), CONTROLS[:dimension]
    curvature = _riccati(effort, discount)
    equations = {
        "controls": list(controls),
        "dynamics": dict(zip(STATES, controls, strict=False)),
        "cost": f"min({', '.join(map(squared_distance, goals))}) + {effort}*({squares(controls)})",
        "discount": discount,
    }
    return pose(
        draw,
        equations,
        lambda states: curvature * ((states[:, None] - goals) ** 2).sum(axis=2).min(axis=1),
        box=box_around(draw, [1.1] * dimension),
        region=within(1.1),
        horizon=4 * effort / curvature,
        smooth=False,
    )


def _angles(draw: Draw) -> Problem:
    """Each angle takes the shorter way round to 0."""
    dimension, effort = draw.dimension(), draw.log_uniform(0.1, 3)
    weights, controls = draw.array(0.5, 2, dimension), CONTROLS[:dimension]
    heights = " + ".join(
        f"{weight}*(1 - cos({state}))" for weight, state in zip(weights, STATES, strict=False)
    )
    equations = {
        "controls": list(controls),
        "dynamics": dict(zip(STATES, controls, strict=False)),
        "cost": f"{heights} + {effort}*({squares(controls)})",
        "discount": 0,
    }
    return pose(
        draw,
        equations,
        lambda states: (1 - np.abs(np.cos(states / 2))) @ (4 * np.sqrt(2 * weights * effort)),
        box=[[-np.pi, np.pi]] * dimension,
        edges=["periodic"] * dimension,
        region=everywhere,
        horizon=10 * np.sqrt(effort),
        smooth=False,
    )

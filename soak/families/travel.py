"""Minimum time to round targets."""

from typing import Any

import numpy as np
from numpy.linalg import norm

from soak.arrays import Floats, Mask
from soak.draw import Draw
from soak.problem import CONTROLS, STATES, Field, Problem, box_around, pose, squared_distance, within

REACH = 1.6
CLEARANCE = 0.15  # between a probe and an obstacle, where V jumps


def targets(draw: Draw) -> Problem:
    """One target or two, in still water or in a uniform current. Optimal paths are straight."""
    dimension, speed, count = draw.dimension(), draw.log_uniform(0.5, 2), draw.in_turn(1, 1, 2)
    current = (draw.choice(0, draw.uniform(0.2, 0.7)) * speed * draw.direction(dimension)).round(2)
    centre = (draw.uniform(0.6, 0.9) * draw.direction(dimension)).round(2)
    discs = [(side * centre, draw.uniform(0.3, 0.5)) for side in (1, -1)[:count]]

    def time_to(states: Floats, centre: Floats, radius: float) -> Floats:
        """The root T of |x - centre + current T| = radius + speed T."""
        offset, surplus = states - centre, speed**2 - current @ current
        lead = offset @ current - radius * speed
        return (lead + np.sqrt(lead**2 + surplus * ((offset**2).sum(axis=1) - radius**2))) / surplus

    def time(states: Floats) -> Floats:
        return np.min([time_to(states, *disc) for disc in discs], axis=0)

    exits = [_ball(*disc, cost=0) for disc in discs]
    return _minimum_time(draw, speed, current, exits, time, smooth=count == 1)


def obstacles(draw: Draw) -> Problem:
    """A round obstacle, hard or dear. From its shadow a path follows a tangent, an arc and a tangent."""
    dimension, speed = draw.dimension(least=2), draw.log_uniform(0.5, 2)
    heading = draw.direction(dimension)
    goal, centre = (1.1 * heading).round(2), (-draw.uniform(0.1, 0.3) * heading).round(2)
    goal_radius, radius = draw.uniform(0.3, 0.4), draw.uniform(0.35, 0.55)

    def time(states: Floats) -> Floats:
        near, far = np.maximum(norm(states - centre, axis=1), radius), norm(goal - centre)
        angle = np.arccos(np.clip((states - centre) @ (goal - centre) / (near * far), -1, 1))
        arc = angle - np.arccos(radius / near) - np.arccos(radius / far)
        detour = np.sqrt(near**2 - radius**2) + radius * arc + np.sqrt(far**2 - radius**2)
        return (np.where(arc > 0, detour, norm(states - goal, axis=1)) - goal_radius) / speed

    exits = [_ball(goal, goal_radius, cost=0), _ball(centre, radius, cost=draw.in_turn(np.inf, 100, 1e5))]
    return _minimum_time(draw, speed, np.zeros(dimension), exits, time, smooth=False, avoid=(centre, radius))


def _ball(centre: Floats, radius: float, cost: float) -> dict[str, Any]:
    return {"where": f"{squared_distance(centre)} <= {radius}^2", "cost": cost}


def _minimum_time(
    draw: Draw,
    speed: float,
    current: Floats,
    exits: list[dict[str, Any]],
    time: Field,
    *,
    smooth: bool,
    avoid: tuple[Floats, float] | None = None,
) -> Problem:
    controls, discount = CONTROLS[: len(current)], draw.choice(0, draw.log_uniform(0.05, 1))
    rates = [f"{flow} + {u}" if flow else u for flow, u in zip(current.tolist(), controls, strict=True)]
    equations = {
        "controls": list(controls),
        "dynamics": dict(zip(STATES, rates, strict=False)),
        "cost": "1",
        "constraints": {"ball": {"radius": speed}},
        "exits": exits,
        "discount": discount,
    }

    def value(states: Floats) -> Floats:
        return -np.expm1(-discount * time(states)) / discount if discount else time(states)

    def under_way(states: Floats) -> Mask:
        clear = norm(states - avoid[0], axis=1) > avoid[1] + CLEARANCE if avoid else True
        return within(REACH)(states) & (time(states) > 0) & clear

    box, horizon = box_around(draw, [REACH] * len(current)), 4 * REACH / (speed - float(norm(current)))
    return pose(draw, equations, value, box=box, region=under_way, horizon=horizon, smooth=smooth)

"""Exits that cost far more than V, beside running costs of either sign."""

import numpy as np

from soak.arrays import Floats
from soak.converse import equations_for, unbounded
from soak.dissipative import dissipative_system
from soak.draw import Draw
from soak.problem import CONTROLS, STATES, Problem, box_around, pose, squares, weighted_sum, within


def cliffs(draw: Draw) -> Problem:
    """A ruinous exit that optimal paths from the probes never meet, so that it changes nothing there."""
    system = dissipative_system(draw, [draw.log_uniform(0.2, 2) for _ in range(draw.dimension())])
    discount = draw.log_uniform(0.1, 1)
    value = system.energy - draw.in_turn(0, draw.uniform(0.2, 3))
    equations = equations_for(value, system.drift, system.gain, unbounded(draw.log_uniform(0.1, 3)), discount)
    rim = round(1.15 * float(system.reach[0]), 2)
    where = draw.choice(f"x >= {rim}", f"abs(x) >= {rim}")
    equations["exits"] = [{"where": where, "cost": draw.log_uniform(1e3, 1e7)}]
    return system.pose(draw, equations, value, smooth=False)


def deadlines(draw: Draw) -> Problem:
    """The last state is a clock. Trade at a fixed price, and pay steeply for any stock left at the end.

    The cost is convex in u and does not depend on the state, so a constant control is optimal (Hopf and Lax).
    With a bound, V climbs steeply where the stock cannot be cleared in time. The probes keep away from there.
    """
    stocks = draw.dimension(least=2) - 1
    states, controls, clock = STATES[:stocks], CONTROLS[:stocks], STATES[stocks]
    end, penalty, effort = draw.uniform(1, 2), draw.log_uniform(100, 1e4), draw.log_uniform(0.1, 1)
    prices, income = draw.array(-2, 2, stocks), draw.choice(0, draw.uniform(1, 10))
    bound = draw.in_turn(np.inf, draw.uniform(1, 2))
    equations = {
        "controls": list(controls),
        "dynamics": dict(zip(states, controls, strict=True)) | {clock: "1"},
        "cost": f"{weighted_sum(prices, controls)} + {effort}*({squares(controls)}) - {income}",
        "exits": [{"where": f"{clock} >= {end}", "cost": f"{penalty}*({squares(states)})"}],
        "discount": 0,
    }
    if np.isfinite(bound):
        equations["constraints"] = {"box": {u: [-bound, bound] for u in controls}}

    def value(points: Floats) -> Floats:
        stock, left = points[:, :-1], end - points[:, -1:]
        rate = np.clip(-(prices / 2 + penalty * stock) / (effort + penalty * left), -bound, bound)
        costs = left * (prices * rate + effort * rate**2) + penalty * (stock + left * rate) ** 2
        return costs.sum(axis=1) - income * left[:, 0]

    def in_time(points: Floats) -> np.ndarray:
        left = end - points[:, -1:]
        early = (0.25 * end < left[:, 0]) & (left[:, 0] < end)
        return early & within(np.minimum(1, 0.7 * bound * np.maximum(left, 0.25 * end)))(points[:, :-1])

    box = [*box_around(draw, [1] * stocks), [0, draw.choice(end, round(1.1 * end, 2))]]
    return pose(draw, equations, value, box=box, region=in_time, horizon=1.2 * end, smooth=False)

"""Finite horizons, stopping and games. With a horizon, V is that at t = 0."""

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import ndtr

from soak.arrays import Floats
from soak.draw import Draw
from soak.problem import (
    STATES,
    Problem,
    box_around,
    pose,
    squared_distance,
    squares,
    weighted_sum,
    within,
)

SETTLED = 400.0  # a horizon after which the Riccati equations here are at rest


def trackers(draw: Draw) -> Problem:
    """A linear plant whose damping varies follows a sine, with or without strong noise or a fast state."""
    size, horizon, pace = draw.dimension(), draw.uniform(0.5, 3), draw.uniform(0.5, 4)
    states, effort, noise = STATES[:size], draw.log_uniform(0.2, 2), draw.in_turn(0, 0.3, 2)
    drift, gain = stable_drift(draw, size), draw.array(0.5, 1.5, size)
    drift[-1, -1] -= draw.in_turn(0, 0, 0, 500)
    equations = {
        "controls": ["u"],
        "dynamics": {
            x: f"{weighted_sum([*row, b], [*states, 'u'])} - sin({pace}*t)*{x}/2"
            for x, row, b in zip(states, drift, gain, strict=True)
        },
        "noise": {"x": noise},
        "cost": f"{squares(states)} - 2*x*cos({pace}*t) + 1 + {effort}*u^2",
        "final": {"time": horizon, "cost": squares(states)},
    }

    def terms(time: float) -> tuple[Floats, Floats]:
        """With the constant 1 as one more state."""
        weight = np.eye(size + 1)
        weight[0, -1] = weight[-1, 0] = -np.cos(pace * time)
        return np.pad(drift - np.sin(pace * time) * np.eye(size) / 2, (0, 1)), weight

    push = np.pad(np.outer(gain, gain) / effort, (0, 1))
    matrix = _riccati(terms, push, np.pad(np.eye(size), (0, 1)), horizon, noise)
    return _posed(
        draw, equations, lambda x: _quadratic(matrix, np.pad(x, ((0, 0), (0, 1)), constant_values=1))
    )


def disturbances(draw: Draw) -> Problem:
    """H∞ control of a linear plant: over a horizon, with a discount, or with neither."""
    size, effort = draw.dimension(), draw.log_uniform(0.2, 2)
    states, drift = STATES[:size], stable_drift(draw, size)
    gain, leak = draw.array(0.5, 1.5, size), draw.array(-1, 1, size)
    # Even without a control, the gain from d is below |leak| over the least damping, which is 1/2.
    penalty = round(draw.uniform(1.2, 3) * 4 * float(leak @ leak) + 0.1, 2)
    horizon, discount = draw.in_turn((None, 0), (draw.uniform(0.5, 3), 0), (None, draw.uniform(0.1, 1)))
    equations = {
        "controls": ["u"],
        "adversary": {"controls": ["d"]},
        "dynamics": {
            x: weighted_sum([*row, b, e], [*states, "u", "d"])
            for x, row, b, e in zip(states, drift, gain, leak, strict=True)
        },
        "cost": f"{squares(states)} + {effort}*u^2 - {penalty}*d^2",
        "discount": discount,
    } | ({"final": {"time": horizon}} if horizon else {})
    push, terms = np.outer(gain, gain) / effort - np.outer(leak, leak) / penalty, np.eye(size)
    matrix = _riccati(lambda _: (drift - discount * terms / 2, terms), push, 0 * terms, horizon or SETTLED, 0)
    return _posed(draw, equations, lambda x: _quadratic(matrix, x))


def gains(draw: Draw) -> Problem:
    """A linear plant whose gain an adversary varies. It always chooses the weakest."""
    size, effort, doubt = min(draw.dimension(), 2), draw.log_uniform(0.2, 2), draw.uniform(0.1, 0.7)
    states, drift, gain = STATES[:size], stable_drift(draw, size), draw.array(0.5, 1.5, size)
    horizon, discount = draw.in_turn((None, 0), (draw.uniform(0.5, 3), 0), (None, draw.uniform(0.1, 1)))
    equations = {
        "controls": ["u"],
        "adversary": {"controls": ["d"], "constraints": {"box": {"d": [-doubt, doubt]}}},
        "dynamics": {
            x: weighted_sum([*row, b], [*states, "(1 + d)*u"])
            for x, row, b in zip(states, drift, gain, strict=True)
        },
        "cost": f"{squares(states)} + {effort}*u^2",
        "discount": discount,
    } | ({"final": {"time": horizon}} if horizon else {})
    push, terms = np.outer(gain, gain) * (1 - doubt) ** 2 / effort, np.eye(size)
    matrix = _riccati(lambda _: (drift - discount * terms / 2, terms), push, 0 * terms, horizon or SETTLED, 0)
    return _posed(draw, equations, lambda x: _quadratic(matrix, x))


def options(draw: Draw) -> Problem:
    """Perpetual American puts and calls, and a call that it never pays to exercise before it expires."""
    strike, rate, risk = draw.log_uniform(0.5, 200), draw.uniform(0.03, 0.1), draw.uniform(0.15, 0.35)
    way, payout, horizon = draw.in_turn((-1, 0, None), (1, draw.uniform(0.04, 0.1), None), (1, 0, 1.5))
    payoff = f"max({way}*(x - {strike}), 0)"
    equations = {
        "dynamics": {"x": f"({rate} - {payout})*x"},
        "noise": {"x": f"{risk}*x"},
        "stopping": {"reward": payoff},
        "discount": rate,
    } | ({"final": {"time": horizon, "reward": payoff}} if horizon else {})

    def value(points: Floats) -> Floats:
        price = points[:, 0]
        if horizon:
            spread = risk * np.sqrt(horizon)
            ahead = (np.log(price / strike) + rate * horizon) / spread + spread / 2
            return price * ndtr(ahead) - strike * np.exp(-rate * horizon) * ndtr(ahead - spread)
        half = 0.5 - (rate - payout) / risk**2
        power = half + way * np.sqrt(half**2 + 2 * rate / risk**2)
        threshold = strike * power / (power - 1)
        waiting = way * (threshold - strike) * (price / threshold) ** power
        return np.where(way * price < way * threshold, waiting, way * (price - strike))

    problem = pose(
        draw,
        equations,
        value,
        box=[[strike / 10, 30 * strike]],
        region=lambda points: (points[:, 0] > strike / 2) & (points[:, 0] < 2 * strike),
        horizon=8 / rate,
        smooth=False,
    )
    problem.config["grid"]["x"]["uniform_in"] = "log(x)"
    return problem


def tubes(draw: Draw) -> Problem:
    """Reaching or avoiding a disc by simple motion, against a slower or a faster adversary."""
    size, horizon, radius = min(draw.dimension(), 2), draw.uniform(0.5, 1.5), draw.uniform(0.2, 0.5)
    slow, fast, reaches = draw.uniform(0.1, 0.5), draw.uniform(0.7, 1), draw.in_turn(True, False)
    centre, ours, theirs = draw.array(-0.3, 0.3, size), ("u", "v")[:size], ("d", "e")[:size]
    sign, speeds = (1, (fast, slow)) if reaches else (-1, (slow, fast))
    end = {"cost": f"{sign}*(sqrt({squared_distance(centre)}) - {radius})"}
    adversary = {"controls": list(theirs), "constraints": {"ball": {"radius": speeds[1]}}}
    equations = {
        "controls": list(ours),
        "constraints": {"ball": {"radius": speeds[0]}},
        "adversary": adversary if reaches else adversary | {"stopping": end},
        "dynamics": {x: f"{u} + {d}" for x, u, d in zip(STATES, ours, theirs, strict=False)},
        "final": {"time": horizon} | end,
    } | ({"stopping": end} if reaches else {})

    def value(points: Floats) -> Floats:
        return sign * (
            np.maximum(np.linalg.norm(points - centre, axis=1) - (fast - slow) * horizon, 0) - radius
        )

    reach = [2.0] * size
    box = box_around(draw, reach)
    return pose(draw, equations, value, box=box, region=within(reach), horizon=1, smooth=False)


def stable_drift(draw: Draw, size: int) -> Floats:
    """Every path of the free plant shrinks at the rate 1/2 at least."""
    turning = np.triu(draw.array(-1.5, 1.5, size, size), 1)
    return turning - turning.T - np.diag(draw.array(0.5, 1, size))


def _riccati(terms: Any, push: Floats, last: Floats, horizon: float, noise: float) -> Floats:
    """P at t = 0. `terms` gives A and Q at a time. Noise on the first state adds to the last entry."""

    def rate(time: float, flat: Floats) -> Floats:
        matrix, (drift, weight) = flat.reshape(last.shape), terms(time)
        change = weight + drift.T @ matrix + matrix @ drift - matrix @ push @ matrix
        change[-1, -1] += noise**2 * matrix[0, 0]
        return -change.ravel()

    return (
        solve_ivp(rate, (horizon, 0), last.ravel(), "LSODA", rtol=1e-10, atol=1e-12)
        .y[:, -1]
        .reshape(last.shape)
    )


def _quadratic(matrix: Floats, points: Floats) -> Floats:
    return np.einsum("nk,kl,nl->n", points, matrix, points)


def _posed(draw: Draw, equations: dict[str, Any], value: Any) -> Problem:
    size = len(equations["dynamics"])
    box = box_around(draw, [2.0] * size)
    return pose(draw, equations, value, box=box, region=within([1.0] * size), horizon=20, smooth=True)

"""Jumps, impulses, singular controls and discrete time."""

import numpy as np
from scipy.linalg import solve_continuous_are, solve_discrete_are
from scipy.optimize import brentq

from soak.arrays import Floats
from soak.draw import Draw
from soak.families.horizons import stable_drift
from soak.problem import STATES, Problem, box_around, everywhere, pose, squares, weighted_sum, within


def _shock(draw: Draw) -> tuple[dict[str, object], str, float]:
    """A law, a formula in its z0 with the mean 0, and that formula's variance."""
    size = draw.uniform(0.1, 0.5)
    laws: list[tuple[dict[str, object], str, float]] = [
        ({"normal": {"mean": 0, "sd": size}}, "z0", size**2),
        ({"exponential": {"mean": size}}, f"(z0 - {size})", size**2),
        ({"uniform": [-size, size]}, "z0", size**2 / 3),
        ({"values": [-size, 3 * size], "probabilities": [0.75, 0.25]}, "z0", 3 * size**2),
    ]
    return draw.in_turn(*laws)


def _quadratic(
    draw: Draw, equations: dict[str, object], weight: Floats, constant: float, horizon: float
) -> Problem:
    def value(points: Floats) -> Floats:
        return np.asarray(np.einsum("nk,kl,nl->n", points, weight, points) + constant)

    box, region = box_around(draw, [2.0] * len(weight)), within([1.0] * len(weight))
    return pose(draw, equations, value, box=box, region=region, horizon=horizon, smooth=True)


def jumps(draw: Draw) -> Problem:
    """Linear plants that are kicked at random times, by shocks of each kind."""
    size, effort, discount = min(draw.dimension(), 2), draw.log_uniform(0.2, 2), draw.uniform(0.3, 1)
    states, drift, gain = STATES[:size], stable_drift(draw, size), draw.array(0.5, 1.5, size)
    (law, kick, variance), rate = _shock(draw), draw.log_uniform(0.2, 5)
    weight = solve_continuous_are(
        drift - discount / 2 * np.eye(size), gain[:, None], np.eye(size), [[effort]]
    )
    equations = {
        "controls": ["u"],
        "dynamics": {
            x: weighted_sum([*row, b], [*states, "u"]) for x, row, b in zip(states, drift, gain, strict=True)
        },
        "shocks": {"z0": law},
        "jumps": [{"rate": rate, "to": {"x": f"x + {kick}"}, "cost": 0.1}],
        "cost": f"{squares(states)} + {effort}*u^2",
        "discount": discount,
    }
    return _quadratic(
        draw, equations, weight, rate * (0.1 + weight[0, 0] * variance) / discount, 8 / discount
    )


def steps(draw: Draw) -> Problem:
    """Linear plants in discrete time, which may be unstable."""
    size, effort, factor = draw.in_turn(1, 2, 1), draw.log_uniform(0.2, 2), draw.uniform(0.7, 0.95)
    states, gain, (law, kick, variance) = STATES[:size], draw.array(0.5, 1.5, size), _shock(draw)
    matrix = (draw.uniform(0.8, 1.2) * np.eye(size) + 0.3 * stable_drift(draw, size)).round(3)
    weight = solve_discrete_are(factor**0.5 * matrix, factor**0.5 * gain[:, None], np.eye(size), [[effort]])
    following = {
        x: weighted_sum([*row, b], [*states, "u"]) for x, row, b in zip(states, matrix, gain, strict=True)
    }
    equations = {
        "controls": ["u"],
        "next": following | {"x": f"{following['x']} + {kick}"},
        "shocks": {"z0": law},
        "cost": f"{squares(states)} + {effort}*u^2",
        "discount_factor": factor,
    }
    return _quadratic(draw, equations, weight, factor * weight[0, 0] * variance / (1 - factor), 150)


def bands(draw: Draw) -> Problem:
    """A Brownian motion that is reset at a fixed cost, or held by a singular control."""
    noise, discount, price = draw.uniform(0.5, 1.5), draw.uniform(0.3, 1), draw.uniform(0.2, 1)
    fixed, bound = draw.in_turn((draw.uniform(0.2, 2), None), (0, None), (0, 1e7))
    rate = np.sqrt(2 * discount) / noise

    def inside(x: Floats, size: float) -> Floats:
        return np.asarray(x**2 / discount + noise**2 / discount**2 - size * np.cosh(rate * x))

    def slope(x: float, size: float) -> float:
        return float(2 * x / discount - size * rate * np.sinh(rate * x))

    # Smooth fit. Without a fixed cost the slope just touches the price, and with one it rises above it.
    edge = brentq(lambda x: 2 / discount * (x - np.tanh(rate * x) / rate) - price, 1e-6, 50)
    size = 2 / (discount * rate**2 * np.cosh(rate * edge))
    if fixed:

        def crossings(size: float) -> tuple[float, float]:
            peak = np.arccosh(2 / (discount * rate**2 * size)) / rate
            low, high = (brentq(lambda x: slope(x, size) - price, *ends) for ends in ((0, peak), (peak, 60)))
            return low, high

        def gain(size: float) -> float:
            low, high = crossings(size)
            return float(np.diff(inside(np.array([low, high]), size))[0] - price * (high - low) - fixed)

        size = brentq(gain, 1e-6 * size, (1 - 1e-9) * size)
        edge = crossings(size)[1]

    def value(points: Floats) -> Floats:
        x = abs(points[:, 0])
        return inside(x.clip(max=edge), size) + price * (x - edge).clip(0)

    equations: dict[str, object] = {
        "dynamics": {"x": 0},
        "noise": {"x": noise},
        "cost": "x^2",
        "discount": discount,
    }
    if fixed:
        equations["impulses"] = [
            {"controls": {"q": None}, "to": {"x": "x + q"}, "cost": f"{fixed} + {price}*abs(q)"}
        ]
    else:
        equations |= {"controls": ["u"], "dynamics": {"x": "u"}, "cost": f"x^2 + {price}*abs(u)"}
        equations |= {"constraints": {"box": {"u": [-bound, bound]}}} if bound else {}
    box = box_around(draw, [1.5 * edge])
    return pose(draw, equations, value, box=box, region=everywhere, horizon=8 / discount, smooth=not fixed)

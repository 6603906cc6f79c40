"""Problems whose V depends on the world beyond the box, on a singular end, a final set or a wall."""

import numpy as np
from scipy.special import ndtr

from soak.arrays import Floats
from soak.draw import Draw
from soak.problem import Problem, everywhere, pose, within


def windows(draw: Draw) -> Problem:
    """An exchange option, a chance of ruin, and a cake on a box that begins at zero."""
    return draw.in_turn(_exchange, _ruin, _cake)(draw)


def end_sets(draw: Draw) -> Problem:
    """The least energy to reach a point or a half-line at a given time, from the Gramian."""
    rate, horizon, target = draw.signed(0.1, 1), draw.uniform(0.5, 1.5), draw.uniform(0.5, 1)
    relation, gramian = draw.in_turn("==", ">="), np.expm1(2 * rate * horizon) / (2 * rate)
    equations = {
        "controls": ["u"],
        "dynamics": {"x": f"{rate}*x + u"},
        "cost": "u^2",
        "final": {"time": horizon, "cost": f"0 if x {relation} {target} else .inf"},
    }

    def value(points: Floats) -> Floats:
        return (target - points[:, 0] * np.exp(rate * horizon)) ** 2 / gramian

    def below(points: Floats) -> np.ndarray:
        return (points[:, 0] < 0) & within(1)(points)

    return pose(draw, equations, value, box=[[-2, 2]], region=below, horizon=horizon, smooth=False)


def brakes(draw: Draw) -> Problem:
    """A cart must stop before a wall or an obstacle. A slight cost that it never pays misleads on scale."""
    effort, slight = draw.log_uniform(0.01, 100), draw.log_uniform(1e-6, 1)
    is_wall = draw.in_turn(True, False)
    equations = {
        "controls": ["u"],
        "dynamics": {"x": "v", "v": "u"},
        "cost": f"{effort}*(u^2 + {slight}*min(v, 0)^2)",
        "discount": 1,
    } | ({} if is_wall else {"exits": [{"where": "x > 1", "cost": np.inf}]})
    # The best control is in proportion to exp(t) (τ - t), up to the time τ at which the cart stops.
    times = np.geomspace(1e-2, 50, 4000)
    speeds = np.expm1(times) - times
    ways = ((times - 2) * np.exp(times) + times + 2) / speeds

    def value(points: Floats) -> Floats:
        speed = np.maximum(points[:, 1], 1e-9)
        return (
            effort
            * speed**2
            * np.interp((1 - points[:, 0]) / speed, ways, (2 * speeds - times**2) / speeds**2)
        )

    def ahead(points: Floats) -> np.ndarray:
        return (points[:, 0] < 0.3) & (points[:, 1] > 0.5) & (points[:, 1] < 1.3)

    box, edges = (
        [[-1, 1 if is_wall else 1.3], [-0.5, 1.5]],
        ["constrain" if is_wall else "reflect", "constrain"],
    )
    return pose(draw, equations, value, box=box, region=ahead, horizon=10, smooth=False, edges=edges)


def _exchange(draw: Draw) -> Problem:
    """Margrabe's formula."""
    (first, second), correlation, horizon = (
        draw.array(0.15, 0.4, 2),
        draw.signed(0.2, 0.7),
        draw.uniform(0.5, 2),
    )
    spread = np.sqrt((first**2 + second**2 - 2 * correlation * first * second) * horizon)
    shared, own = correlation * second, np.sqrt(1 - correlation**2) * second
    equations = {
        "dynamics": {"x": 0, "y": 0},
        "noise": {"x": {"W1": f"{first}*x"}, "y": {"W1": f"{shared}*y", "W2": f"{own}*y"}},
        "final": {"time": horizon, "reward": "max(x - y, 0)"},
    }

    def value(points: Floats) -> Floats:
        x, y = points.T
        moneyness = np.log(x / y) / spread
        return x * ndtr(moneyness + spread / 2) - y * ndtr(moneyness - spread / 2)

    box = [[0.5, draw.uniform(1.5, 2)]] * 2
    return pose(
        draw, equations, value, box=box, region=everywhere, horizon=horizon, smooth=True, leaves_box=True
    )


def _ruin(draw: Draw) -> Problem:
    drift, noise = draw.uniform(0.1, 0.5), draw.uniform(0.7, 1.5)
    equations = {
        "dynamics": {"x": drift},
        "noise": {"x": noise},
        "cost": 0,
        "exits": [{"where": "x <= 0", "cost": 1}],
        "discount": 0,
    }

    def value(points: Floats) -> Floats:
        return np.exp(-2 * drift * points[:, 0] / noise**2)

    box = [[0, draw.uniform(2, 5)]]
    return pose(draw, equations, value, box=box, region=everywhere, horizon=200, smooth=True, leaves_box=True)


def _cake(draw: Draw) -> Problem:
    power, discount = draw.choice(-1, 0.3, 0.5), draw.log_uniform(0.05, 0.5)
    equations = {
        "controls": ["u"],
        "dynamics": {"x": "-u"},
        "reward": f"u^({power})/({power})",
        "constraints": {"box": {"u": [0, None]}},
        "discount": discount,
    }

    def value(points: Floats) -> Floats:
        return (discount / (1 - power)) ** (power - 1) * points[:, 0] ** power / power

    def inside(points: Floats) -> np.ndarray:
        return points[:, 0] > 0.2

    box = [[0, draw.uniform(2, 10)]]
    return pose(draw, equations, value, box=box, region=inside, horizon=20 / discount, smooth=True)

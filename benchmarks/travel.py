"""Travel times, against fast marching. The speed grows with the last state, so V is a hyperbolic distance."""

import time

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import hjbpi
from benchmarks.races import Rows, Run, race
from hjbpi.arrays import Floats

RADIUS = 0.25  # of the target, in time


def travel() -> Rows:
    yield (
        "Travel time in two dimensions, to 1e-4, against scikit-fmm",
        _race(2, 1e-4, (1281, 1921, 2561), (121, 161, 241)),
    )
    yield "The same in three, to 2e-3", _race(3, 2e-3, (61, 81, 121), (21, 31, 41, 51))


def _race(dimension: int, accuracy: float, theirs: tuple[int, ...], ours: tuple[int, ...]) -> str:
    return race(
        lambda: [run_peer(dimension, n) for n in theirs],
        lambda: [run_hjbpi(dimension, n) for n in ours],
        accuracy,
        turns=3,
    )


def separation(x: Floats) -> Floats:
    """The hyperbolic cosine of half the time from the origin."""
    return 1 + 0.125 * (x**2).sum(axis=-1) / (1 + 0.5 * x[..., -1])


def starts(dimension: int) -> Floats:
    signs = np.random.default_rng(2).choice([-1, 1], (20, dimension))
    return signs * np.random.default_rng(1).uniform(0.3, 0.7, signs.shape)


def error(dimension: int, values: Floats) -> float:
    exact = 2 * np.arccosh(separation(starts(dimension))) - RADIUS
    return float(np.linalg.norm(values - exact) / np.linalg.norm(exact))


def run_hjbpi(dimension: int, points: int) -> Run:
    names = "xyz"[:dimension]
    squares, speed = " + ".join(f"{x}^2" for x in names), f"(1 + 0.5*{names[-1]})"
    config = {
        "controls": [f"u{x}" for x in names],
        "constraints": {"ball": {"radius": 1}},
        "dynamics": {x: f"{speed}*u{x}" for x in names},
        "cost": 1,
        "discount": 0,
        "exits": [{"where": f"1 + 0.125*({squares})/{speed} <= cosh({RADIUS / 2})", "cost": 0}],
        "grid": {x: {"range": [-1, 1], "points": points} for x in names},
    }
    solution = hjbpi.solve(config, estimate=False)
    return Run(points, solution.seconds, error(dimension, solution.value(starts(dimension))))


def run_peer(dimension: int, points: int) -> Run:
    """Its second order."""
    import skfmm

    axes = [np.linspace(-1, 1, points)] * dimension
    x = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    rim, speeds, began = separation(x) - np.cosh(RADIUS / 2), 1 + 0.5 * x[..., -1], time.perf_counter()
    times = skfmm.travel_time(rim, speeds, 2 / (points - 1))
    seconds = time.perf_counter() - began
    return Run(points, seconds, error(dimension, RegularGridInterpolator(axes, times)(starts(dimension))))

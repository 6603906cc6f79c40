"""The hybrid vehicle on its drive cycle, against a dynamic programme in NumPy."""

import time
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import minimize_scalar

import hjbpi
from benchmarks.races import Rows, Run, on_given_grid
from hjbpi.arrays import Floats

CONFIG = on_given_grid(
    Path(__file__).parents[1] / "configs" / "hybrid_vehicle.yaml", {"grid.charge.points": 41}
)
CHARGE, RANGE, MOST_POWER = 0.6, CONFIG.grid["charge"].range, 60
ACCURACY = 0.005
PENALTY = 10_000  # grams for a unit of missing charge: about ten times what it is worth


def hybrid() -> Rows:
    hjbpi.solve(CONFIG.updated({"final.time": 30}), estimate=False)  # compiles
    ours = next(run.seconds for run in map(run_hjbpi, (21, 25, 31, 41)) if run.error <= ACCURACY)
    runs = [run_numpy(points, powers) for points in (21, 41, 81, 161, 321) for powers in (7, 13, 31)]
    theirs = min(run.seconds for run in runs if run.error <= ACCURACY)
    figure = f"{theirs / ours:.2g}× ({theirs:.2g} s, {ours:.2g} s)"
    yield "Hybrid vehicle, time to 0.5 % in the fuel, against NumPy", figure


def rates(times: Floats, powers: Floats) -> tuple[Floats, Floats]:
    """Of the fuel and of the charge, as [time, power]."""
    (given, tables), t = CONFIG.constants, times[:, None]
    speed = tables["speed"](t)
    force = given["mass"] * tables["acceleration"](t) + given["rolling"] + given["drag"] * speed**2
    battery = force * speed / 1000 - powers
    fuel = powers / tables["efficiency"](speed, powers) / given["heat"]
    return fuel, -(battery + given["loss"] * battery**2) / given["capacity"]


@cache
def least_fuel() -> float:
    """By duality: the rates do not depend on the charge, and its limits are not reached."""
    fuel, gain = rates(np.arange(0.125, 1800, 0.25), np.linspace(0, MOST_POWER, 241))
    return -minimize_scalar(lambda price: -0.25 * (fuel - price * gain).min(axis=1).sum(), (500, 1500)).fun


def run_hjbpi(points: int) -> Run:
    config, began = CONFIG.updated({"grid.charge.points": points}), time.process_time()
    value = hjbpi.solve(config, threads=1, estimate=False).value([CHARGE])
    return Run(points, time.process_time() - began, abs(value / least_fuel() - 1))


def run_numpy(points: int, powers: int) -> Run:
    """One step a second, with all charges and powers at once."""
    began, charges = time.process_time(), np.linspace(*RANGE, points)
    fuel, gain = rates(np.arange(0.5, 1800), np.linspace(0, MOST_POWER, powers))
    value = PENALTY * np.maximum(CHARGE - charges, 0)
    for burnt, gained in zip(fuel[::-1, :, None], gain[::-1, :, None], strict=True):
        value = (burnt + np.interp(charges + gained, charges, value, left=PENALTY)).min(axis=0)
    seconds = time.process_time() - began
    return Run(points, seconds, abs(np.interp(CHARGE, charges, value) / least_fuel() - 1))

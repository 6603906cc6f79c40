"""The families by name. Each turns a `Draw` into a `Problem`, and its docstring says what it covers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from soak.draw import Draw
from soak.families.bounds import bounded, saturated, switching
from soak.families.damping import curved, damped, linear, orbits, oscillators, stiff
from soak.families.edges import outflow, periodic, walls
from soak.families.general import cakes, efforts, growth, headings, portfolios
from soak.families.horizons import disturbances, gains, options, trackers, tubes
from soak.families.long_run import averages, regimes
from soak.families.moves import bands, jumps, steps
from soak.families.noise import additive, correlated, escapes, multiplicative
from soak.families.penalties import cliffs, deadlines
from soak.families.profits import bonuses, profits
from soak.families.travel import obstacles, targets
from soak.families.wells import cycles, kinks, rests, wells
from soak.families.windows import brakes, end_sets, windows
from soak.problem import Problem
from soak.units import Units, converted


def units(draw: Draw) -> Problem:
    """Problems of other families, with states, time, controls and cost rescaled by up to a million."""
    problem = draw.in_turn(curved, bounded, additive, targets, damped, kinks, profits)(draw)
    states = np.power(10.0, draw.generator.integers(-3, 5, problem.probes.shape[1]))
    time, controls = 10.0 ** draw.generator.integers(-3, 4, 2)
    cost = 10.0 ** draw.generator.integers(-6, 7)
    return converted(problem, Units(states, np.zeros_like(states), float(time), float(controls), float(cost)))


def origins(draw: Draw) -> Problem:
    """Problems of other families, moved by up to a thousand times their size."""
    problem = draw.in_turn(damped, linear, correlated, wells, bounded, obstacles, bonuses)(draw)
    origin = np.array([draw.choice(-1, 1) * draw.log_uniform(0.5, 1000) for _ in problem.config["grid"]])
    return converted(problem, Units(np.ones_like(origin), origin))


QUADRATIC_FAMILIES: dict[str, Callable[[Draw], Problem]] = {
    family.__name__: family
    for group in (
        (linear, curved, damped, oscillators, orbits, stiff),
        (bounded, saturated, switching),
        (additive, correlated, multiplicative, escapes),
        (wells, rests, cycles, kinks),
        (targets, obstacles, cliffs, deadlines),
        (profits, bonuses),
        (periodic, walls, outflow),
        (units, origins),
    )
    for family in group
}
GENERAL_FAMILIES = {family.__name__: family for family in (growth, cakes, portfolios, headings, efforts)}
HORIZON_FAMILIES = {family.__name__: family for family in (trackers, disturbances, gains, options, tubes)}
LONG_RUN_FAMILIES = {family.__name__: family for family in (regimes, averages)}
MOVE_FAMILIES = {family.__name__: family for family in (jumps, steps, bands)}
WINDOW_FAMILIES = {family.__name__: family for family in (windows, end_sets, brakes)}
FAMILIES = (
    QUADRATIC_FAMILIES
    | GENERAL_FAMILIES
    | WINDOW_FAMILIES
    | HORIZON_FAMILIES
    | LONG_RUN_FAMILIES
    | MOVE_FAMILIES
)


def generate(family: str, seed: int) -> Problem:
    problem = FAMILIES[family](Draw(family, seed))
    config = {"name": f"{family}-{seed}"} | problem.config
    return replace(problem, config=config, family=family, seed=seed)

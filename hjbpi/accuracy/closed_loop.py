"""The error of V at a start without noise: the HJB residual, summed along the closed loop.

That sum is the loop's cost less V, and is the dual-weighted residual of Becker and Rannacher.
"""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.grid.multilinear import interpolate
from hjbpi.problem.model import Problem
from hjbpi.simulation.plan import Effort, Plan
from hjbpi.simulation.simulator import Simulator
from hjbpi.solution.on_grid import GridSolution

_EFFORT = Effort(tolerance=1e-7, pace=1e4, loosest=1e-4, gives_up=True)
_STRETCHES = 30 * 4.0 ** np.arange(5)  # in the time that the loop takes for a tenth of the box
_SAMPLES = 16  # of V, on each stretch


class Paths(NamedTuple):
    """A number for each start."""

    gaps: Floats  # the closed loop's cost less V; NaN where the path does not tell
    swings: Floats  # the residual summed without its sign; infinite with a horizon
    tails: Floats  # the error of V where the path was left, discounted


def has_certain_paths(problem: Problem) -> bool:
    return not (problem.has_noise or problem.is_average)


def follow(solution: GridSolution, starts: Floats, errors: Floats) -> Paths:
    """Each path runs until it ends, or the `errors` on the nodes where it is no longer count."""
    problem, simulator = solution.problem, Simulator(solution)
    values, horizon = solution.cost_to_go(starts), problem.horizon
    gaps, swings, tails, weights = np.zeros((4, len(starts))) + np.array([[0], [0], [0], [1.0]])
    pending, states = np.flatnonzero(np.isfinite(values)), starts.copy()
    for duration in [horizon.time] if horizon else _STRETCHES / (simulator.fastest_rate or 1.0):
        if len(pending) == 0:
            break
        run = simulator.run(solution.law, Plan(states[pending], duration, 1, 0, 1, _SAMPLES, _EFFORT))[0]
        path, is_lost = run.states[:, 0], (run.left_grid | ~np.isfinite(run.cost))[:, 0]
        if horizon:
            gaps[pending], swings[:] = np.where(is_lost, np.nan, run.cost[:, 0] - values[pending]), np.inf
            break
        last = run.final_discount_factor
        factors = (np.exp(-problem.discount * duration) if last is None else last) ** (run.time / duration)
        factors = factors * ~(run.time >= run.exit_time)
        ahead = solution.cost_to_go(path.reshape(-1, path.shape[-1])).reshape(path.shape[:2])
        with np.errstate(invalid="ignore"):  # V may be infinite beside an obstacle that the path grazes
            totals = run.accrued_cost[:, 0] + np.where(factors > 0, factors * ahead, 0)
            gaps[pending] += weights[pending] * np.where(is_lost, np.nan, totals[:, -1] - ahead[:, 0])
            swings[pending] += weights[pending] * np.nansum(abs(np.diff(totals)), axis=1)
            weights[pending] *= factors[:, -1]
            tails[pending] = np.fmax(weights[pending] * interpolate(problem.grid, errors, path[:, -1]), 0)
        states[pending] = path[:, -1]
        pending = pending[~is_lost & (tails[pending] > swings[pending] / 10)]
    return Paths(np.where(np.isfinite(values + gaps), gaps, np.nan), swings, tails)

"""Chooses the time step of noisy paths, so that its bias is small beside their standard error."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.simulation.plan import FINEST_LEVEL, MOST_STEPS, NOISY_INTERVALS, Plan, too_long
from hjbpi.simulation.records import Trajectories, standard_error

_BIAS_SHARE = 0.25  # of the standard error
_AMPLE_LEVEL = 6  # a long run that cannot afford a finer step than this goes ahead, with a note


def choose_level(sample: Callable[[Plan, int], Trajectories], plan: Plan, widths: Floats) -> tuple[int, bool]:
    """Halve the step of a small pilot run, on the same noise, until that no longer changes its outcome.

    The pilot covers the first window alone. Returns the number of halvings, and whether they are enough.
    """
    paths = max(plan.paths // 16, 128 // len(plan.starts), 16)
    window = replace(plan, horizon=plan.horizon / plan.windows, windows=1)
    pilot = replace(window, paths=paths, kept_paths=paths, intervals=1)
    first = min(_first_level(plan), max(plan.effort.finest_level - 2, 0))
    fine = sample(pilot, first)
    for level in range(first + 1, plan.effort.finest_level):
        coarse, fine = fine, sample(pilot, level)
        if _agree(coarse, fine, plan, widths) and _resolves_exits(fine, window, level):
            break
    else:
        level = plan.effort.finest_level
    is_enough = level < FINEST_LEVEL
    if not fine.is_running.any():  # so the horizon will not be reached
        return level, is_enough
    affordable = math.floor(math.log2(MOST_STEPS / NOISY_INTERVALS / plan.windows))
    if affordable < min(level, _AMPLE_LEVEL):
        raise too_long(plan, plan.horizon * 2.0 ** (affordable - min(level, _AMPLE_LEVEL)))
    return min(level, affordable), is_enough and level <= affordable


def _first_level(plan: Plan) -> int:
    """Its steps are no longer than a table's rows or a sample. Two coarser levels could both miss one."""
    shortest = np.diff(plan.breaks).min(initial=plan.sample_time / 2 or plan.horizon)
    return max(math.ceil(math.log2(plan.horizon / plan.windows / NOISY_INTERVALS / shortest)), 0)


@np.errstate(over="ignore", invalid="ignore")
def _agree(coarse: Trajectories, fine: Trajectories, plan: Plan, widths: Floats) -> bool:
    """In cost, in the distance covered and in the time survived: a blow-up due to the step moves with it."""
    finite = np.isfinite(coarse.cost) & np.isfinite(fine.cost)
    paths = max(plan.paths, plan.effort.least_paths)

    def cost(run: Trajectories) -> Floats:
        return np.where(finite, run.cost, 0.0)

    def distance(run: Trajectories) -> Floats:
        shift = (run.states[:, :, -1] - run.states[:, :, 0]) / widths
        return np.where(finite, np.log1p((shift**2).sum(axis=-1)), 0.0)

    # Once a cost has run away from the box, its first digits are all that matter.
    cost_share = np.where(fine.left_grid.all(axis=1), 1e-2, plan.effort.negligible_bias)
    return (
        _is_unbiased(cost(coarse), cost(fine), paths, cost_share * abs(cost(fine)).mean(axis=1))
        and _is_unbiased(distance(coarse), distance(fine), paths, 1e-2 * distance(fine).mean(axis=1) + 1e-6)
        and _is_unbiased(coarse.stop_time, fine.stop_time, paths, 1e-2 * fine.stop_time.mean(axis=1))
    )


def _resolves_exits(run: Trajectories, plan: Plan, level: int) -> bool:
    """Curved exits leave a bias of the order of the step, which their scatter hides from a small pilot."""
    durations = np.sqrt((run.stop_time**2).mean(axis=1))[(run.exit_time > 0).any(axis=1)]
    step = plan.horizon / (NOISY_INTERVALS * 2**level)
    return bool((step <= 0.7 * durations / math.sqrt(max(plan.paths, plan.effort.least_paths))).all())


def _is_unbiased(coarse: Floats, fine: Floats, paths: int, negligible: Floats) -> bool:
    """The bias left in `fine` is the change at order one and a third of it at order two: take half."""
    by_chance = (2 + math.log(len(fine)) / 2) * standard_error(fine - coarse)  # more starts, more chances
    change = abs((fine - coarse).mean(axis=1)) - by_chance
    return bool((change / 2 <= _BIAS_SHARE * fine.std(axis=1) / math.sqrt(paths) + negligible).all())

"""Tells where the horizon cuts off so much of a cost that the rest cannot be compared with V."""

from dataclasses import replace

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.formulas import evaluate
from hjbpi.gridless.solution import AnySolution, GridlessSolution
from hjbpi.simulation.records import Runs, Trajectories

_LARGEST_TAIL = 0.05  # as a share of the cost so far
_NEGLIGIBLE = 1e-4  # of a typical V, for a start that costs next to nothing
_SLOWEST_DECAY = 0.95  # from one fifth of the run to the next


def with_tails_judged(solution: AnySolution, runs: Runs) -> Runs:
    """Sets `is_cut_short`, which files do not store. With `final` or an average there is no tail.

    Nor is a run on another plant, or with a held control, compared with V.
    """
    if solution.problem.horizon is not None or solution.problem.is_average or not runs.follows_model:
        return runs
    judged = {name: run.with_cut_short(_is_cut_short(solution, run)) for name, run in runs.items()}
    return replace(runs, trajectories=judged)


def typical_value(solution: AnySolution) -> float:
    """The median of |V| where it is neither zero nor infinite: the scale of the problem's costs."""
    sizes = abs(
        solution.result.trial.costs if isinstance(solution, GridlessSolution) else solution.result.value
    )
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    return float(np.median(sizes, overwrite_input=True)) if len(sizes) else 1.0


def _is_cut_short(solution: AnySolution, run: Trajectories) -> Mask:
    """V at the last state misses a poor controller's tail, and the trend misses what an exit will cost."""
    is_running = run.is_running[:, : run.states.shape[1]]
    with np.errstate(all="ignore"):
        tail = np.fmax(
            *(abs(each) for each in (_by_value(solution, run, is_running), _by_trend(run, is_running)))
        )
        return tail > _LARGEST_TAIL * abs(run.cost_so_far) + _NEGLIGIBLE * typical_value(solution)


def _by_value(solution: AnySolution, run: Trajectories, is_running: Mask) -> Floats:
    """The mean of V at the last states, discounted."""
    problem, last = solution.problem, run.states[:, :, -1]
    exponent: Floats | float = problem.discount * run.time[-1]
    if problem.moves is not None:  # whose discount may hold the controls; files do not store the factor
        factor = run.final_discount_factor
        exponent = exponent if factor is None else -np.log(factor)
    elif problem.varying_discount is not None:
        rates = evaluate(problem.varying_discount, list(np.moveaxis(run.states, -1, 0)))
        exponent = rates.mean(axis=-1) * run.time[-1]
    value = solution.cost_to_go(last.reshape(-1, last.shape[-1])).reshape(is_running.shape)
    return np.where(is_running, np.exp(-exponent) * np.nan_to_num(value, posinf=0), 0.0).mean(axis=1)


def _by_trend(run: Trajectories, is_running: Mask) -> Floats:
    """The geometric series that continues the costs of the last two fifths of the run."""
    fifth = len(run.time) // 5
    late = np.diff(run.accrued_cost[..., [-1 - 2 * fifth, -1 - fifth, -1]])
    before, last = np.where(is_running[..., None], late, 0.0).mean(axis=1).T
    ratio = np.fmin(abs(last / before), _SLOWEST_DECAY)
    return last * ratio / (1 - ratio)

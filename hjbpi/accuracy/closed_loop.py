"""The error of V at a start without noise: the HJB residual, summed along the closed loop.

That sum is the loop's cost less V, which is the dual-weighted residual of Becker and Rannacher. It cannot see
what the controller itself loses, so a share of the grids' rougher estimate stands for that.
"""

from typing import NamedTuple

import numpy as np

from hjbpi.accuracy.discretisation import runs_into_a_wall, safe_order
from hjbpi.accuracy.variants import on_half_the_cells
from hjbpi.arrays import Floats, Mask
from hjbpi.errors import InputError
from hjbpi.grid.multilinear import interpolate
from hjbpi.problem.model import Problem
from hjbpi.simulation.plan import Effort, Plan
from hjbpi.simulation.simulator import Simulator
from hjbpi.solution.on_grid import GridSolution
from hjbpi.solution.targets import find_targets
from hjbpi.solver.standard_form import standard_form

MOST_PATHS = 1000
_EFFORT = Effort(tolerance=1e-7, pace=1e4, loosest=1e-4, gives_up=True)
_STRETCHES = 30 * 4.0 ** np.arange(5)  # in the time that the loop takes for a tenth of the box
_SAMPLES = 16  # of V, on each stretch
_SAFETY = 2
_LOSS, _LOSS_AT_KINKS = 0.15, 0.6  # of the rough estimate
_SWINGS = 0.25  # times the residual summed without its sign, which also bounds a loss of second order
_POOR_LOOP = 10  # a loop that exceeds V by more rough estimates shows its own fault, and not V's
_NEAR_REST = 0.1  # of V at the start


class Paths(NamedTuple):
    """A number for each start."""

    gaps: Floats  # the closed loop's cost less V: +∞ if it fails, and NaN if it leaves the box
    errors: Floats  # of V

    @property
    def stay_inside(self) -> Mask:
        return np.isfinite(self.gaps)


def has_certain_paths(problem: Problem) -> bool:
    return not (problem.has_noise or problem.is_average or problem.moves)


def follow(solution: GridSolution, starts: Floats, rough: Floats) -> Paths:
    """From starts in the box. `rough` is the grid's error on the nodes, and serves where no path does."""
    errors, unknown = interpolate(solution.problem.grid, rough, starts), np.full(len(starts), np.nan)
    if not (has_certain_paths(solution.problem) and solution.is_iterated and 0 < len(starts) <= MOST_PATHS):
        return Paths(unknown, errors)
    try:
        gaps, swings, tails = _summed_residuals(solution, starts, rough)
    except InputError:  # the steps would be too many
        return Paths(unknown, errors)
    if _ends_in_a_set(solution):  # the loop may miss it by a little, which saves or costs more than V's error
        return Paths(gaps, errors)
    # V's error is the loss less the gap. The loss is of second order, unless V has kinks or u jumps.
    if safe_order(solution) > 1:  # V cannot lie further below the truth than below its loop's cost
        loss, seen = np.fmin(_LOSS * errors, _SWINGS * swings), np.maximum(gaps, -_SAFETY * gaps)
    else:
        loss, seen = _LOSS_AT_KINKS * errors, _SAFETY * abs(gaps)
        keeps_clear = runs_into_a_wall(solution) or not all(find_targets(solution))
        if rough.any() and solution.problem.horizon is None and keeps_clear:
            loss = np.fmax(loss, _SAFETY * _loss_by_clearance(solution, starts, gaps))
    integration = np.fmin(10 * _EFFORT.tolerance * abs(solution.cost_to_go(starts)), errors)
    sharp = np.maximum(seen, loss - gaps) + tails + integration
    sharp = np.minimum(sharp, np.maximum(-_SAFETY * gaps, _POOR_LOOP * errors))
    return Paths(gaps, np.where(np.isfinite(gaps), sharp, errors))


def _loss_by_clearance(solution: GridSolution, starts: Floats, gaps: Floats) -> Floats:
    """The loop keeps a share of a cell clear of obstacles, so on half the cells it loses as much again."""
    if (coarse := on_half_the_cells(solution)) is None:
        return np.zeros(len(starts))
    costs = coarse.cost_to_go(starts) + follow(coarse, starts, np.zeros(coarse.problem.grid.shape)).gaps
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(abs(costs - solution.cost_to_go(starts) - gaps), posinf=0)


def _ends_in_a_set(solution: GridSolution) -> bool:
    if solution.problem.horizon is None:
        return False
    from hjbpi.solver.march.penalised import penalises_the_end  # which other problems should not wait for

    return penalises_the_end(standard_form(solution.problem))


@np.errstate(invalid="ignore")  # V may be infinite beside an obstacle that a path grazes
def _summed_residuals(solution: GridSolution, starts: Floats, rough: Floats) -> tuple[Floats, Floats, Floats]:
    """With their signs, and without; and the error that is left where each path was broken off."""
    problem, simulator, values = solution.problem, Simulator(solution), solution.cost_to_go(starts)
    gaps, swings, tails = np.zeros((3, len(starts)))
    pending, states, weights = np.flatnonzero(np.isfinite(values)), starts.copy(), np.ones(len(starts))
    for duration in [problem.horizon.time] if problem.horizon else _STRETCHES / (simulator.fastest_rate or 1):
        if len(pending) == 0:
            break
        run = simulator.run(solution.law, Plan(states[pending], duration, 1, 0, 1, _SAMPLES, _EFFORT))[0]
        has_failed = np.isinf(run.cost[:, 0]) & ~run.blew_up[:, 0]
        lost = np.select([has_failed, (run.left_grid | run.blew_up)[:, 0]], [np.inf, np.nan])
        if problem.horizon:  # V at the later times is kept less accurately, so only the total counts
            gaps[pending], swings[:] = run.cost[:, 0] - values[pending] + lost, np.inf
            break
        path, paid, factors = run.states[:, 0], run.accrued_cost[:, 0], run.final_discount_factor
        factors = (np.exp(-problem.discount * duration) if factors is None else factors) ** (
            run.time / duration
        )
        factors = factors * ~(run.time >= run.exit_time)
        ahead = solution.cost_to_go(path.reshape(-1, path.shape[-1])).reshape(paid.shape)
        residuals = np.diff(paid + np.where(factors > 0, factors * ahead, 0))
        # Without a discount, a loop that rests just off its free place pays for ever. That is not V's error.
        rests = (abs(ahead[:, 1:]) < _NEAR_REST * abs(values[pending, None])) & (problem.discount == 0)
        rests = np.maximum.accumulate(rests & (abs(residuals) > abs(np.diff(paid)) / 2), axis=1)
        rows, last = np.arange(len(pending)), _SAMPLES - rests.sum(axis=1)
        total = paid[rows, last] + np.where(factors > 0, factors * ahead, 0)[rows, last]
        gaps[pending] += weights[pending] * (total - ahead[:, 0]) + lost
        swings[pending] += weights[pending] * np.nansum(abs(residuals) * ~rests, axis=1)
        weights[pending], states[pending] = weights[pending] * factors[rows, last], path[rows, last]
        left = interpolate(problem.grid, rough, states[pending])
        left = np.minimum(left, abs(ahead[rows, last])) if problem.discount == 0 else left
        tails[pending] = np.fmax(weights[pending] * left, 0)
        pending = pending[(lost == 0) & ~rests[:, -1] & (tails[pending] > swings[pending] / 10)]
    return np.where(np.isfinite(values), gaps, np.nan), swings, tails

"""The precision of an explicit step's slopes, controls and transport. V is differenced in double.

Single precision takes half the time, and its rounding lies far below the error of any grid, unless large
terms cancel.
"""

from collections.abc import Iterator

import numpy as np

from hjbpi.formulas import evaluate
from hjbpi.grid.problem import GridProblem
from hjbpi.solver.improvement.separate import are_separate

_WEIGHT_RANGE = 1e25  # that single precision holds with room to spare
_MOST_CANCELLATION = 30  # by which terms may exceed their sum
_SAMPLES, _TIMES = 1000, 5


def working_precision(problem: GridProblem) -> type[np.floating]:
    """The search, coupled controls and the price of crossing a `constrain` edge need double."""
    timed = problem.timed
    if timed.grid.has_state_constraint:
        return np.float64
    if any(player.general or not are_separate(player) or not _fits(player) for _, player in _players(timed)):
        return np.float64
    return np.float64 if _costs_cancel(problem) else np.float32


def _players(timed: GridProblem) -> Iterator[tuple[int, GridProblem]]:
    yield 1, timed.merged
    if timed.merged.opposing_controls and timed.opponent is not None:
        yield -1, timed.opponent


def _fits(player: GridProblem) -> bool:
    """A narrow range far from zero would be lost to rounding."""
    (lower, upper), weights = player.control_set.bounds, np.diag(player.control_weight)
    with np.errstate(invalid="ignore"):
        is_narrow = abs(lower + upper) > _MOST_CANCELLATION * (upper - lower)
    in_range = (weights == 0) | ((weights > 1 / _WEIGHT_RANGE) & (weights < _WEIGHT_RANGE))
    return bool(np.all(in_range & ~is_narrow))


def _costs_cancel(problem: GridProblem) -> bool:
    """As in (u - 1000)², whose terms in u take back all but a little of the constant."""
    assert problem.horizon is not None
    timed, horizon = problem.timed, problem.horizon
    if all(term == 0 for _, player in _players(timed) for term in player.linear_cost):
        return False
    grid = timed.grid.sampled(_SAMPLES)
    final = abs(evaluate(horizon.cost, grid.mesh()))
    effort, rest = 0.0, _TIMES * float(np.where(np.isfinite(final), final, 0).mean()) / horizon.time
    for mesh in (grid.mesh(share * horizon.time) for share in np.arange(_TIMES) * 2**0.5 % 1):
        cost = sum(sign * evaluate(player.state_cost, mesh) for sign, player in _players(timed))
        for sign, player in _players(timed):
            controls = zip(
                player.linear_cost, np.diag(player.control_weight), *player.control_set.bounds, strict=True
            )
            for term, weight, lower, upper in controls:
                linear = evaluate(term, mesh)
                best = np.clip(
                    -linear / (2 * weight) if weight else np.copysign(np.inf, -linear), lower, upper
                )
                cost = cost + sign * (linear + weight * best) * best
                effort += float(np.nanmean(abs(linear * best)))
        rest += float(np.nanmean(np.abs(cost)))
    return effort > _MOST_CANCELLATION * rest

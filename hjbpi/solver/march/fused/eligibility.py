"""Which problems the fused pass serves: those of its form that single precision does no harm."""

import numpy as np

from hjbpi.formulas import evaluate
from hjbpi.problem.model import Problem
from hjbpi.solver.improvement.separate import separate_controls
from hjbpi.solver.march.fused.tables import Control, controls_of, signed_players

_WEIGHT_RANGE = 1e25  # that single precision holds with room to spare
_MOST_CANCELLATION = 30  # by which terms may exceed their sum
_SAMPLES, _TIMES = 1000, 5


def can_fuse(problem: Problem) -> bool:
    """The price of crossing a `constrain` edge is beyond single precision."""
    timed = problem.timed
    if any("constrain" in axis.edges for axis in timed.grid.axes):
        return False
    if any(player.general or separate_controls(player) is None for _, player in signed_players(timed)):
        return False
    controls = controls_of(timed)
    return all(map(_fits, controls)) and not _costs_cancel(problem, controls)


def _fits(control: Control) -> bool:
    """A narrow range far from zero would be lost to rounding."""
    lower, upper = control.lower, control.upper
    if not np.isfinite([lower, upper]).all():
        return 1 / _WEIGHT_RANGE < control.weight < _WEIGHT_RANGE
    has_room = abs(lower + upper) <= _MOST_CANCELLATION * (upper - lower)
    return has_room and (control.weight == 0 or 1 / _WEIGHT_RANGE < control.weight < _WEIGHT_RANGE)


def _costs_cancel(problem: Problem, controls: list[Control]) -> bool:
    """As in (u - 1000)², whose terms in u take back all but a little of the constant."""
    assert problem.horizon is not None
    timed, horizon = problem.timed, problem.horizon
    if all(each.linear_cost == 0 for each in controls):
        return False
    grid = timed.grid.with_shape(
        (max(round(_SAMPLES ** (1 / timed.grid.dimension)), 3),) * timed.grid.dimension
    )
    final = abs(evaluate(horizon.cost, grid.mesh()))
    effort, rest = 0.0, _TIMES * float(np.where(np.isfinite(final), final, 0).mean()) / horizon.time
    for mesh in (grid.mesh(share * horizon.time) for share in np.arange(_TIMES) * 2**0.5 % 1):
        cost = sum(sign * evaluate(player.state_cost, mesh) for sign, player in signed_players(timed))
        for each in controls:
            linear = evaluate(each.linear_cost, mesh)
            best = -linear / (2 * each.weight) if each.weight else np.copysign(np.inf, -linear)
            best = np.clip(best, each.lower, each.upper)
            cost = cost + each.sign * (linear + each.weight * best) * best
            effort += float(np.nanmean(abs(linear * best)))
        rest += float(np.nanmean(np.abs(cost)))
    return effort > _MOST_CANCELLATION * rest

"""Finds the nodes where the high-order scheme must give way to the monotone one, and lowers their order.

This is done after the fact, and for good, as in MOOD (Clain, Diot and Loubère, 2011).
"""

import numpy as np

from hjbpi.arrays import Integers, Mask
from hjbpi.solver.evaluation.loops import find_loops
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.scheme.slopes import limit_curvatures
from hjbpi.solver.scheme.stencil import WALL_AHEAD, WALL_BEHIND

# A loop's false gain, in running costs, that shows a steep penalty; switching seconds stay well below it.
# In the wake of a penalty even small gains add up, so once one is known the second limit holds.
FIRST_GAIN, LATER_GAIN = 3.0, 1e-4
# At a stall, a residual is large if it is this share of the largest, which each further stall quarters;
# or this share of the running cost.
OF_LARGEST, OF_COST = 0.2, 0.1


def without_false_gains(iterate: Iterate, has_penalty: bool) -> Mask | None:
    """The mask with first order at each loop that gains too much, or None if there is none.

    Two neighbours that drift into each other form a loop, round which high-order slopes sum to a gain of
    about the second difference. At the foot of a steep V, the control would circle there and drag V down.
    """
    high_order_mask = iterate.equation.high_order_mask
    limit = LATER_GAIN if has_penalty else FIRST_GAIN * max(1.0, iterate.residual)
    nodes = _gaining_loops(iterate, limit)
    if len(nodes) == 0:
        return None
    high_order_mask = high_order_mask.copy()
    high_order_mask[nodes] = False
    return high_order_mask


def _gaining_loops(iterate: Iterate, limit: float) -> Integers:
    equation, policy, grid = iterate.equation, iterate.policy, iterate.equation.grid
    # The gain is true where the drift passes smoothly through zero, or where the curvature is resolved.
    loops = find_loops(equation.stencil, policy, equation.terms.discount)
    rates = policy.rates.take(loops.lines[1:5] + grid.size * loops.axes)
    drops = rates[:-1] - rates[1:]
    is_sudden = drops[1] > 2 * np.maximum(drops[0], drops[2])
    if not is_sudden.any():
        return loops.axes[:0]
    loops, rates = loops.only(is_sudden), rates[1:3, is_sudden]
    nodes, pair, values = loops.lines, loops.pairs, iterate.value[loops.lines]

    seconds = np.ascontiguousarray(np.diff(values, 2, axis=0))
    is_walled = equation.stencil.codes[loops.axes, nodes[[1, 4]]] & (WALL_AHEAD | WALL_BEHIND) != 0
    seconds[[0, 3]] = np.where(is_walled, seconds[1:3], seconds[[0, 3]])
    least_second, fourth = seconds[1:3].min(axis=0), abs(np.diff(seconds, 2, axis=0)).max(axis=0)
    typical, first = equation.stencil.typical_differences[loops.axes], values[3] - values[2]
    curvatures = np.empty(pair.shape)
    for here, there, out in zip(seconds[1:3], seconds[2:0:-1], curvatures, strict=True):
        limit_curvatures(here, there, first, typical, out)
    gain = np.minimum((curvatures * equation.high_order_mask[pair]).mean(axis=0), fourth)
    gain *= policy.inverse_size[pair].max(axis=0) / (1 / abs(rates)).sum(axis=0)

    is_false = fourth > least_second / 4
    if equation.blocked is not None:  # V is rough there, but no other node depends on it
        is_false &= ~equation.blocked.ravel()[nodes].any(axis=0)
    return pair[:, is_false & (gain > limit)].ravel()


def without_stall(iterate: Iterate, earlier_stalls: int) -> Mask:
    """The mask with first order round the largest residuals."""
    equation, sizes = iterate.equation, abs(iterate.policy.relative)
    large = min(OF_LARGEST / 4**earlier_stalls * sizes.max(), OF_COST)
    return equation.high_order_mask & ~(equation.grid.dilated(sizes >= large) & equation.stencil.free)

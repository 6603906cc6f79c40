"""Finds the nodes where the high-order scheme must give way to the monotone one.

This is done after the fact, as in MOOD (Clain, Diot and Loubère, 2011).
"""

import numpy as np

from hjbpi.arrays import Integers, Mask
from hjbpi.formulas import controls_in, evaluate
from hjbpi.formulas.derivatives import jumps_in
from hjbpi.solver.evaluation.loops import find_loops
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.slopes import limit_curvatures
from hjbpi.solver.scheme.stencil import WALL_AHEAD, WALL_BEHIND

# A loop's false gain, in running costs, that shows a steep penalty; switching curves stay well below it.
# In the wake of a penalty even small gains add up, so once one is known the second limit holds.
LARGE_GAIN, SMALL_GAIN = 3.0, 1e-4
# At a stall, a residual is large if it is this share of the largest, which each further stall quarters;
# or this share of the Hamiltonian's terms. The running cost alone may be next to nothing.
OF_LARGEST, OF_TERMS = 0.2, 0.1


def troubled_nodes(iterate: Iterate, limit: float) -> Mask:
    """Those, flat, on a loop that gains more than so many running costs by the scheme's error alone.

    Two neighbours that drift into each other form a loop, round which high-order slopes sum to a gain of
    about the second difference. At the foot of a steep V, the control would circle there and drag V down.
    """
    equation, policy, grid = iterate.equation, iterate.policy, iterate.equation.grid
    troubled = np.zeros(grid.size, dtype=bool)
    # The gain is true where the drift passes smoothly through zero, or where the curvature is resolved.
    loops = find_loops(equation.stencil, policy, equation.terms.discount)
    rates = policy.rates.take(loops.lines[1:5] + grid.size * loops.axes)
    drops = rates[:-1] - rates[1:]
    is_sudden = drops[1] > 2 * np.maximum(drops[0], drops[2])
    if not is_sudden.any():
        return troubled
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
    # Where the cost jumps V has a true kink, and a false gain that no finer grid lessens.
    limits = np.where(_spans_a_jump(equation, nodes[[1, 4]]), min(limit, SMALL_GAIN), limit)
    troubled[pair[:, is_false & (gain > limits)]] = True
    return troubled


def _spans_a_jump(equation: DiscreteEquation, ends: Integers) -> Mask:
    """Whether a condition of the running cost differs between these nodes [end, line]."""
    points = [*equation.grid.coordinates(ends), np.array(equation.time or 0.0)]
    spans = np.zeros(ends.shape[1], bool)
    for condition in jumps_in(equation.problem.running_cost):
        if not controls_in(condition):
            spans |= np.not_equal(*np.broadcast_to(evaluate(condition, points), ends.shape))
    return spans


def stalled_nodes(iterate: Iterate, earlier_stalls: int) -> Mask:
    """Those round the largest residuals."""
    equation, policy, grid = iterate.equation, iterate.policy, iterate.equation.grid
    sizes, value = abs(policy.relative), iterate.value.reshape(grid.shape)
    transport = sum(abs(rates * np.gradient(value, axis=k).ravel()) for k, rates in enumerate(policy.rates))
    terms = np.maximum(1, transport * policy.inverse_size)
    large = np.minimum(OF_LARGEST / 4**earlier_stalls * sizes.max(), OF_TERMS * terms)
    return grid.dilated(sizes >= large) & equation.stencil.free

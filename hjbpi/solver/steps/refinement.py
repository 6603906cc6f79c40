"""Bends a step of the first-order operator towards that of the high-order one, where V is smooth.

There the limiter is idle, so the high-order operator is linear. Its excess over the first-order one then
joins the source between sweeps. That costs far less than the policy improvement which would otherwise
find the same defect. At kinks and jumps it would be unstable.
"""

from functools import partial

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.runtime.jit import fused_kernel, use_widest_vectors
from hjbpi.runtime.threads import parallel_map
from hjbpi.solver.evaluation.evaluator import PolicyEvaluator
from hjbpi.solver.evaluation.sweeps import CHUNK
from hjbpi.solver.partition import node_ranges
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.scheme.slopes import FULLY_SMOOTH

ROUNDS = 3  # of sweeps, with a new source before each but the first
DAMPING = np.float32(0.8)


def refined_step(evaluator: PolicyEvaluator, sweeps: int, source: Floats) -> Floats:
    """Sweep on the policy's residual, that many times in all. `source` is scratch."""
    policy, grid = evaluator.policy, evaluator.grid
    for k, axis in enumerate(grid.axes):
        if axis.periodic:  # `_update_source` does not wrap round
            policy.smoothness[k].reshape(grid.shape).swapaxes(0, k)[[0, 1, -2, -1]] = 0
    strides, ranges = np.array(grid.strides), node_ranges(grid.size)
    step = evaluator.relax(policy.residual, sweeps // ROUNDS)

    def update_source(is_first: bool, nodes: tuple[int, int]) -> None:
        _update_source(step, policy, strides, is_first, source, *nodes)

    for number in range(ROUNDS - 1):
        parallel_map(partial(update_source, number == 0), ranges)
        evaluator.relax(source, sweeps // ROUNDS, resume=True)
    return step


@fused_kernel
def _update_source(
    step: Floats, policy: Policy, strides: Integers, is_first: bool, source: Floats, begin: int, end: int
) -> None:
    """Move the source from the residual, or from where it is, towards the residual plus the excess.

    The third-order terms are close enough to all of the excess.
    """
    use_widest_vectors()
    scale = np.float32(DAMPING / (6 * FULLY_SMOOTH))
    for first in range(begin, end, CHUNK):
        stop = min(first + CHUNK, end)
        out, residual = source[first:stop], policy.residual[first:stop]
        for lane in range(len(out)):
            out[lane] = residual[lane] if is_first else out[lane] + DAMPING * (residual[lane] - out[lane])
        for axis, stride in enumerate(strides):
            start = max(first, 2 * stride)  # nodes nearer to an edge are never smooth
            out = source[start : max(start, min(stop, len(step) - 2 * stride))]
            here, rates, weights = step[start:], policy.rates[axis, start:], policy.smoothness[axis, start:]
            ahead, ahead_2 = step[start + stride :], step[start + 2 * stride :]
            behind, behind_2 = step[start - stride :], step[start - 2 * stride :]
            for lane in range(len(out)):
                # Twice the second difference here, plus the next one upwind.
                if_rising = behind[lane] + behind[lane] + ahead_2[lane]
                if_falling = ahead[lane] + ahead[lane] + behind_2[lane]
                bend = (if_rising if rates[lane] > 0 else if_falling) - np.float32(3) * here[lane]
                out[lane] -= scale * np.float32(weights[lane]) * abs(rates[lane]) * bend

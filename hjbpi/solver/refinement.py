"""Bends a step of the first-order operator towards that of the high-order one, where V is smooth.

There the limiter is idle, so the high-order operator is linear. Its excess over the first-order one then
joins the source between sweeps. That costs far less than the policy improvement which would otherwise
find the same defect.
"""

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.jit import fused_kernel, use_widest_vectors
from hjbpi.solver.differences import FULLY_SMOOTH
from hjbpi.solver.evaluation import PolicyEvaluator
from hjbpi.solver.partition import node_ranges
from hjbpi.threads import parallel_map

ROUNDS = 2
DAMPING = np.float32(0.8)
CHUNK = 1024


def refined_step(evaluator: PolicyEvaluator, sweeps: int, source: Floats) -> Floats:
    """Sweep on the policy's residual, with that many sweeps over all rounds. `source` is scratch."""
    policy, grid = evaluator.equation.policy, evaluator.grid
    for k, axis in enumerate(grid.axes):
        if axis.periodic:  # `_add_excess` does not wrap round
            policy.smoothness[k].reshape(grid.shape).swapaxes(0, k)[[0, 1, -2, -1]] = 0
    strides, ranges = np.array(grid.strides), node_ranges(grid.size)
    source[:] = policy.residual
    step = evaluator.relax(source, sweeps // (ROUNDS + 1))

    def add_excess(nodes: tuple[int, int]) -> None:
        _add_excess(step, policy.rates, policy.smoothness, strides, policy.residual, source, *nodes)

    for _ in range(ROUNDS):
        parallel_map(add_excess, ranges)
        evaluator.relax(source, sweeps // (ROUNDS + 1), resume=True)
    return step


@fused_kernel
def _add_excess(
    step: Floats,
    rates: Floats,
    smoothness: Integers,
    strides: Integers,
    residual: Floats,
    source: Floats,
    begin: int,
    end: int,
) -> None:
    """Move the source towards the residual plus the third-order terms of the step."""
    use_widest_vectors()
    scale = np.float32(DAMPING / (6 * FULLY_SMOOTH))
    for first in range(begin, end, CHUNK):
        stop = min(first + CHUNK, end)
        out, target = source[first:stop], residual[first:stop]
        for lane in range(len(out)):
            out[lane] += DAMPING * (target[lane] - out[lane])
        for axis, stride in enumerate(strides):
            start = max(first, 2 * stride)  # nodes nearer to an edge are never smooth
            out = source[start : max(start, min(stop, len(step) - 2 * stride))]
            here, own_rates, weights = step[start:], rates[axis, start:], smoothness[axis, start:]
            ahead, ahead_2 = step[start + stride :], step[start + 2 * stride :]
            behind, behind_2 = step[start - stride :], step[start - 2 * stride :]
            for lane in range(len(out)):
                rate, up, down, up_2, down_2 = (
                    own_rates[lane],
                    ahead[lane],
                    behind[lane],
                    ahead_2[lane],
                    behind_2[lane],
                )
                # Twice the second difference here, plus the next one upwind.
                bend = (down + down + up_2 if rate > 0 else up + up + down_2) - np.float32(3) * here[lane]
                out[lane] -= scale * np.float32(weights[lane]) * abs(rate) * bend

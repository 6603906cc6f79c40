"""Policy improvement: one fused pass that updates the control, the residual and the upwind rates."""

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.runtime.jit import kernel, use_widest_vectors
from hjbpi.solver.improvement.affine import running_cost, transport
from hjbpi.solver.improvement.coupled import CoupledControls, minimise_jointly
from hjbpi.solver.improvement.separate import SeparateControls, minimise_separately
from hjbpi.solver.scheme.block import BLOCK, Scratch
from hjbpi.solver.scheme.coefficients import Coefficients, unfold, unfold_constants
from hjbpi.solver.scheme.diffusion import Diffusion
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.scheme.residual import Terms, finish_residual, magnitude_bits, take_slopes
from hjbpi.solver.scheme.stencil import Stencil


@kernel
def improve_nodes(
    value: Floats,
    stencil: Stencil,
    blend: Mask,
    coefficients: Coefficients,
    diffusion: Diffusion,
    terms: Terms,
    minimise: bool,
    policy: Policy,
    separate: SeparateControls | None,
    is_spread: bool | None,
    coupled: CoupledControls | None,
    scratch: Scratch,
    begin: int,
    end: int,
) -> tuple[float, float]:
    """Update `policy` at nodes begin..end; returns the largest relative residual and change of control.

    Of `separate` and `coupled` one is None, and Numba compiles only the minimiser for the other.
    """
    use_widest_vectors()
    fields, forward, backward = scratch.fields, scratch.forward, scratch.backward
    unfold_constants(coefficients, fields)
    worst = change = np.int64(0)
    for first in range(begin, end, BLOCK):
        count = min(BLOCK, end - first)
        free = stencil.free[first:]
        unfold(coefficients, stencil.shape, first, count, scratch.position, fields)
        take_slopes(value, stencil, blend, coefficients.moving_axes, first, count, scratch)
        for control in range(len(policy.control)):
            stored, new = policy.control[control, first:], scratch.control[control]
            for lane in range(count):
                new[lane] = stored[lane]
        if minimise:
            if separate is not None:
                minimise_separately(separate, is_spread, coefficients, scratch, count)
            if coupled is not None:
                minimise_jointly(
                    coupled, coefficients, fields, forward, backward, free[:count], scratch.control
                )
            for control in range(len(policy.control)):
                stored, new = policy.control[control, first:], scratch.control[control]
                for lane in range(count):
                    old, better = stored[lane], new[lane]
                    better = better if free[lane] else old
                    change = max(change, magnitude_bits(better - old))
                    stored[lane] = better
        running_cost(terms, count, scratch)
        transport(stencil, coefficients, first, count, policy, scratch)
        worst = max(worst, finish_residual(value, stencil, diffusion, terms, first, count, policy, scratch))
    return np.int64(worst).view(np.float64), np.int64(change).view(np.float64)

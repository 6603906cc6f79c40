"""The running cost ℓ + q·u + uᵀRu and the drift f + g u, under the controls of a block of nodes."""

from hjbpi.runtime.jit import fused_kernel, use_widest_vectors
from hjbpi.solver.improvement.separate import add_drift
from hjbpi.solver.scheme.block import CONTROL_SIZE, COST_SIZE, PUSH, PUSH_SIZE, TOTAL, Scratch
from hjbpi.solver.scheme.coefficients import Coefficients
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.scheme.residual import Terms, add_transport
from hjbpi.solver.scheme.stencil import Stencil


@fused_kernel
def running_cost(terms: Terms, count: int, scratch: Scratch) -> None:
    """Starts the rows TOTAL and COST_SIZE."""
    use_widest_vectors()
    total, size, control_size = scratch.spare[TOTAL], scratch.spare[COST_SIZE], scratch.spare[CONTROL_SIZE]
    state_cost = scratch.fields[0]
    for lane in range(count):
        total[lane] = state_cost[lane] + terms.extra_cost
        size[lane] = abs(state_cost[lane]) + (terms.extra_cost + terms.cost_floor)
        control_size[lane] = 0.0
    for control in range(len(scratch.control)):
        own, linear = scratch.control[control], scratch.fields[1 + len(scratch.forward) + control]
        weight = terms.weight[control, control]
        for lane in range(count):
            cost = (linear[lane] + weight * own[lane]) * own[lane]
            total[lane] += cost
            size[lane] += abs(cost)
            control_size[lane] += abs(own[lane])
        for other in range(control):
            weight, partner = 2 * terms.weight[control, other], scratch.control[other]
            for lane in range(count if weight != 0 else 0):
                total[lane] += weight * own[lane] * partner[lane]


@fused_kernel
def transport(
    stencil: Stencil, coefficients: Coefficients, first: int, count: int, policy: Policy, scratch: Scratch
) -> None:
    use_widest_vectors()
    push, push_size, control_size = scratch.spare[PUSH], scratch.spare[PUSH_SIZE], scratch.spare[CONTROL_SIZE]
    dimension, control_count = len(scratch.forward), len(scratch.control)
    gains = scratch.fields[1 + dimension + control_count :]
    for axis in range(dimension):
        drift, is_controlled = scratch.fields[1 + axis], False
        for control in range(control_count):
            for entry in range(coefficients.entry_starts[control], coefficients.entry_starts[control + 1]):
                if coefficients.entry_axes[entry] == axis:
                    gain, own = gains[entry], scratch.control[control]
                    for lane in range(count):
                        so_far, size_so_far = push[lane], push_size[lane]
                        push[lane] = gain[lane] * own[lane] + (so_far if is_controlled else 0.0)
                        push_size[lane] = abs(gain[lane]) + (size_so_far if is_controlled else 0.0)
                    is_controlled = True
        if is_controlled:
            for lane in range(count):
                push[lane] = add_drift(drift[lane], push[lane], push_size[lane] * control_size[lane])
            drift = push
        add_transport(stencil, axis, drift, first, count, policy, scratch)

"""The long-run average g as one more unknown: Hamiltonian - g = 0 gives V only up to a constant.

For any V, g is the constant that leaves the least residual. Steps then work on what is left without it.
"""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.scheme.stencil import FORBIDDEN


def take_out_constant(field: Floats, equation: DiscreteEquation, policy: Policy) -> float:
    """Subtract the mean over the free nodes, weighted as the relative residual is, and return it."""
    free = equation.stencil.free
    counts = free & (abs(field) < FORBIDDEN**0.5)
    weights = policy.inverse_size[counts].astype(float) ** 2
    mean = float(weights @ field[counts] / weights.sum()) if weights.any() else 0.0
    np.subtract(field, mean, out=field, where=free)
    return mean


def with_best_average(equation: DiscreteEquation, policy: Policy) -> DiscreteEquation:
    """Also makes the policy's residuals those of the new equation."""
    change = take_out_constant(policy.residual, equation, policy)
    policy.relative[:] -= change * policy.inverse_size * equation.stencil.free
    average = equation.average + change
    # Kernels count the extra cost, with its sign, towards the size that residuals are relative to.
    floor = equation.analysis.cost_floor + average + abs(average)
    return equation.with_terms(extra_cost=-average, cost_floor=floor)

"""Minimises the upwinded Hamiltonian Σₖ [max(bₖ, 0) D⁺ₖV + min(bₖ, 0) D⁻ₖV] + c, where b = f + g u.

This is the paper's forward, backward or zero-drift rule in any dimension. Here each control can be chosen
on its own: U is a box, R is diagonal, and no two controls drive the same state.
"""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.problem.control_sets import Box
from hjbpi.problem.model import Problem
from hjbpi.runtime.jit import fused_kernel, inline_kernel, kernel, use_widest_vectors
from hjbpi.solver.scheme.block import Scratch
from hjbpi.solver.scheme.coefficients import Coefficients
from hjbpi.solver.scheme.residual import upwinded

DRIFT_ROUNDING = 1e-12  # a drift this small beside its terms is zero: a forbidden wall must see it so
TIE = 1e-14  # the old control stays unless a new one is better by this share


class SeparateControls(NamedTuple):
    lower: Floats
    upper: Floats
    weight: Floats  # the diagonal of R


def separate_controls(problem: Problem) -> SeparateControls | None:
    """None if the controls are coupled."""
    weight = np.diag(problem.control_weight).copy()
    if len(weight) > 1 and (
        not isinstance(problem.control_set, Box)
        or np.any(problem.control_weight != np.diag(weight))
        or any(sum(entry != 0 for entry in row) > 1 for row in problem.input_matrix)
    ):
        return None
    lower, upper = (np.array(bound, dtype=float) for bound in problem.control_set.bounds)
    return SeparateControls(lower, upper, weight)


@inline_kernel
def add_drift(drift: float, push: float, push_size: float = 0.0) -> float:
    """f + g u. Where g u is a sum, `push_size` bounds its terms."""
    total = drift + push
    return total if abs(total) > DRIFT_ROUNDING * max(abs(push), push_size) else 0.0


@kernel
def minimise_separately(
    controls: SeparateControls,
    is_spread: bool | None,
    coefficients: Coefficients,
    scratch: Scratch,
    count: int,
) -> None:
    """Improve scratch.control[control, :count] in place.

    The Hamiltonian is quadratic in a control between the zeros of the drifts that it enters. So its
    minimiser is one of those zeros, or the minimiser of one of the pieces, clipped to the bounds.
    `is_spread` is None if each control enters just one, and Numba then compiles only that case.
    """
    dimension, control_count = len(scratch.forward), len(scratch.control)
    drifts, gains = scratch.fields[1:], scratch.fields[1 + dimension + control_count :]
    for control in range(control_count):
        weight, linear = controls.weight[control], scratch.fields[1 + dimension + control]
        reach = -0.5 / weight if weight > 0 else -1e200  # without a weight, any slope sends u to a bound
        limits = (controls.lower[control], controls.upper[control], weight, reach)
        begin, end = coefficients.entry_starts[control], coefficients.entry_starts[control + 1]
        chosen = scratch.control[control, :count]
        if end == begin + 1:
            axis = coefficients.entry_axes[begin]
            slopes = (scratch.forward[axis], scratch.backward[axis])
            _minimise_on_one_axis(limits, drifts[axis], gains[begin], linear, slopes, chosen)
        elif is_spread is not None:
            axes = coefficients.entry_axes[begin:end]
            _minimise_among_pieces(limits, axes, drifts, gains[begin:], linear, scratch, chosen)


Limits = tuple[float, float, float, float]  # the bounds, the weight, and the free minimiser for a unit slope


@fused_kernel
def _minimise_on_one_axis(
    limits: Limits, drift: Floats, gain: Floats, linear: Floats, slopes: tuple[Floats, Floats], chosen: Floats
) -> None:
    use_widest_vectors()
    (lower, upper, weight, reach), (ahead, behind) = limits, slopes
    for lane in range(len(chosen)):
        f, g, q, p_ahead, p_behind = drift[lane], gain[lane], linear[lane], ahead[lane], behind[lane]
        u = chosen[lane]
        lowest = (q + weight * u) * u + upwinded(add_drift(f, g * u), p_ahead, p_behind)
        lowest -= TIE * abs(lowest)
        for free in (
            reach * (q + g * p_behind),
            -f / g if g != 0 else 0.0,
            reach * (q + g * p_ahead),
        ):
            v = max(lower, min(upper, free))
            hamiltonian = (q + weight * v) * v + upwinded(add_drift(f, g * v), p_ahead, p_behind)
            u, lowest = v if hamiltonian < lowest else u, min(lowest, hamiltonian)
        chosen[lane] = u


@fused_kernel
def _minimise_among_pieces(
    limits: Limits,
    axes: Integers,
    drifts: Floats,
    gains: Floats,
    linear: Floats,
    scratch: Scratch,
    chosen: Floats,
) -> None:
    use_widest_vectors()
    (lower, upper, weight, reach), count = limits, len(chosen)
    forward, backward, spare = scratch.forward, scratch.backward, scratch.spare
    candidate, least, total, kink = spare[0, :count], spare[1], spare[2], spare[3]
    # Trial 0 is the old control, and 1 the leftmost piece; then each zero and the piece to its right.
    for trial in range(2 + 2 * len(axes)):
        if trial == 0:
            for lane in range(count):
                candidate[lane] = chosen[lane]
                kink[lane] = -np.inf
        elif trial % 2 == 0:
            entry = trial // 2 - 1
            drift, gain = drifts[axes[entry]], gains[entry]
            for lane in range(count):
                kink[lane] = -drift[lane] / gain[lane] if gain[lane] != 0 else 0.0
                candidate[lane] = max(lower, min(upper, kink[lane]))
        elif weight == 0 and len(axes):  # the pieces are straight, so only the bounds are left to try
            if trial > 3:
                continue
            for lane in range(count):
                candidate[lane] = lower if trial == 1 else upper
        else:
            for lane in range(count):
                total[lane] = linear[lane]
            for entry in range(len(axes)):
                axis = axes[entry]
                drift, gain, ahead, behind = drifts[axis], gains[entry], forward[axis], backward[axis]
                for lane in range(count):
                    rising = (add_drift(drift[lane], gain[lane] * kink[lane]) * gain[lane] >= 0) & (trial > 1)
                    slope_ahead, slope_behind = ahead[lane], behind[lane]
                    total[lane] += gain[lane] * (slope_ahead if rising == (gain[lane] > 0) else slope_behind)
            for lane in range(count):
                candidate[lane] = max(lower, min(upper, reach * total[lane]))

        for lane in range(count):
            total[lane] = (linear[lane] + weight * candidate[lane]) * candidate[lane]
        for entry in range(len(axes)):
            axis = axes[entry]
            drift, gain, ahead, behind = drifts[axis], gains[entry], forward[axis], backward[axis]
            for lane in range(count):
                moved = add_drift(drift[lane], gain[lane] * candidate[lane])
                total[lane] += upwinded(moved, ahead[lane], behind[lane])
        if trial == 0:
            for lane in range(count):
                least[lane] = total[lane] - TIE * abs(total[lane])
        else:
            for lane in range(count):
                new, old = candidate[lane], chosen[lane]
                chosen[lane] = new if total[lane] < least[lane] else old
                least[lane] = min(least[lane], total[lane])

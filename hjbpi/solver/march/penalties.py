"""Keeps a steep final cost from dragging V down, as `steps/troubled_nodes` does a steep exit cost."""

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.solver.analysis.reference import ReferencePolicy, general_scales
from hjbpi.solver.analysis.scales import measure_scales
from hjbpi.solver.march.hamiltonian import TimedHamiltonian
from hjbpi.solver.march.steps import Level

_LEAST_GAIN = 0.01  # in running costs, that a collision must promise


class PenaltyGuard:
    """It acts only if the final cost varies by far more than the running cost adds up to."""

    def __init__(self, hamiltonian: TimedHamiltonian, final: Floats) -> None:
        problem, equation = hamiltonian.problem, hamiltonian.iterate.equation
        assert problem.horizon is not None
        self.hamiltonian, self.limit = hamiltonian, np.inf
        if equation.is_high_order and problem.controls and problem.running_cost != 0:
            scales = (
                general_scales(ReferencePolicy(problem, 0.0)) if problem.general else measure_scales(problem)
            )
            if np.ptp(final[equation.stencil.free]) > 2 * scales.cost * problem.horizon.time:
                # The march's own floor of the running cost knows nothing of the problem's units.
                self.limit = _LEAST_GAIN * scales.cost / (scales.cost + equation.terms.cost_floor)

    def lower_order(self, start: Level) -> None:
        """For the step from there."""
        if self.limit == np.inf:
            return
        iterate = self.hamiltonian.iterate
        self.hamiltonian.move_to(start.time)
        self.hamiltonian.improve(start.value)
        high_order_mask = iterate.equation.high_order_mask & ~self._collisions()
        iterate.equation = iterate.equation.at_high_order(high_order_mask)

    def _collisions(self) -> Mask:
        """Round the places where the drift jumps from rising to falling, and V bends enough to matter.

        Within a step such a place moves, and a smooth V there turns rough. So unlike in a stationary V, a
        resolved curvature is no excuse.
        """
        iterate = self.hamiltonian.iterate
        grid, policy = iterate.equation.grid, iterate.policy
        value, found = iterate.value.reshape(grid.shape), np.zeros(grid.shape, dtype=bool)
        for k in range(grid.dimension):
            rates = policy.rates[k].reshape(grid.shape)
            far_behind, behind, ahead, far_ahead = (grid.shifted(rates, k, steps) for steps in (-3, -1, 1, 3))
            jumps = (behind > 0) & (ahead < 0) & (behind - ahead > (far_behind - far_ahead) / 2)
            curve = grid.shifted(value, k, -1) + grid.shifted(value, k, 1) - 2 * value
            gain = curve * (behind - ahead) / 4 * policy.inverse_size.reshape(grid.shape)
            found |= jumps & (gain > self.limit)
        return grid.dilated(found.ravel())

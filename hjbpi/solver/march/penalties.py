"""Keeps a steep final cost from dragging V down, by the stationary solver's test for false gains."""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.solver.analysis.reference import ReferencePolicy, general_scales
from hjbpi.solver.analysis.scales import measure_scales
from hjbpi.solver.march.hamiltonian import TimedHamiltonian
from hjbpi.solver.march.steps import Level
from hjbpi.solver.steps.troubled_nodes import gaining_loops

_LEAST_GAIN = 0.01  # in running costs, that a loop must promise
_DRIFT = 2  # cells, by which it may move within a step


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
        found = np.zeros(len(start.value), dtype=bool)
        found[gaining_loops(iterate, self.limit, is_steady=False)] = True
        lowered = iterate.equation.grid.dilated(found, _DRIFT)
        iterate.equation = iterate.equation.at_high_order(iterate.equation.high_order_mask & ~lowered)

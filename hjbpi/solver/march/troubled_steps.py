"""Applies the test of `steps/troubled_nodes` to the result of each step in time."""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.solver.march.hamiltonian import TimedHamiltonian
from hjbpi.solver.march.steps import Level
from hjbpi.solver.steps.troubled_nodes import SMALL_GAIN, troubled_nodes

_CELLS = 2  # that a loop can move within a step


class TroubledSteps:
    """It looks only at a penalty, or a final cost that varies by more than the running cost adds up to."""

    def __init__(self, hamiltonian: TimedHamiltonian, final: Floats, is_penalty: bool) -> None:
        problem, equation = hamiltonian.problem, hamiltonian.iterate.equation
        assert problem.horizon is not None
        self.hamiltonian, self.limit = hamiltonian, np.inf
        if equation.is_high_order and problem.controls and problem.running_cost != 0:
            cost = equation.analysis.box.scales.cost
            if is_penalty or np.ptp(final[equation.stencil.free]) > 2 * cost * problem.horizon.time:
                # The march's own floor of the running cost knows nothing of the problem's units.
                self.limit = SMALL_GAIN * cost / (cost + equation.terms.cost_floor)

    def lower_order(self, level: Level) -> bool:
        """Round the troubled nodes of this V. Returns whether that changed any."""
        if self.limit == np.inf:
            return False
        self.hamiltonian.move_to(level.time)
        self.hamiltonian.improve(level.value)
        iterate = self.hamiltonian.iterate
        return iterate.lower_order(iterate.equation.grid.dilated(troubled_nodes(iterate, self.limit), _CELLS))

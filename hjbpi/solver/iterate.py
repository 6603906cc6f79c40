"""What changes during a solve."""

import numpy as np
import scipy.ndimage

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.solver.improvement.improver import make_improver
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.neighbours import REACH
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.scheme.stencil import FORBIDDEN


class Iterate:
    """Owns V and the policy. `equation` is the one being solved, and may be exchanged for a variant."""

    def __init__(self, equation: DiscreteEquation, value: Floats) -> None:
        self.equation, self.value = equation, value
        self.policy = Policy.allocate(
            len(equation.problem.controls),
            equation.grid.dimension,
            len(value),
            len(equation.unit_jumps.sources),
        )
        self.residual = np.inf  # the largest relative one, as of the last improvement
        self._improver = make_improver(equation)
        self.reset_control()

    def reset_control(self) -> None:
        self._improver.reset(self.policy)

    def set_control(self, control: Floats) -> None:
        """Projected on U."""
        self.policy.control[:] = control
        self._improver.project(self.policy)

    def improve(self, *, keep_control: bool = False) -> float:
        """Make the policy greedy for V, and find the residual. Returns the largest change of control."""
        self.residual, change = self._improver.improve(
            self.equation, self.value, self.policy, keep_control=keep_control
        )
        nodes = self._improver.without_minimum()
        if len(nodes) and self.equation.is_high_order and self._lower_order_around(nodes):
            return max(change, self.improve(keep_control=keep_control))
        return change

    def _lower_order_around(self, nodes: Integers) -> bool:
        """Where the grid does not resolve V, a high-order slope can have a sign that V's has not."""
        grid, blend = self.equation.grid, self.equation.blend
        marked = np.zeros(grid.shape, dtype=bool)
        marked.ravel()[nodes] = True
        lowered = blend & scipy.ndimage.maximum_filter(marked, 2 * REACH + 1, mode=grid.filter_modes).ravel()
        if lowered.any():
            self.equation = self.equation.at_high_order(blend & ~lowered)
        return bool(lowered.any())

    def breaks_constraint(self) -> Mask:
        """The nodes, flat, where the policy drifts out over a `constrain` edge."""
        return self.policy.residual > np.float32(FORBIDDEN**0.5)

"""Policy improvement on a whole grid. This is all that the rest of the solver knows of the minimisers."""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.problem.projection import minimise_over_controls
from hjbpi.runtime.threads import parallel_map
from hjbpi.solver.improvement.coupled import CoupledControls, coupled_controls
from hjbpi.solver.improvement.greedy_pass import improve_nodes
from hjbpi.solver.improvement.separate import separate_controls
from hjbpi.solver.partition import node_ranges
from hjbpi.solver.scheme.block import Scratch
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.policy import Policy


class _Piece(NamedTuple):
    """The nodes that one thread improves, and its working memory."""

    nodes: tuple[int, int]
    scratch: Scratch
    coupled: CoupledControls | None


class PolicyImprover:
    """Serves an equation and every variant that is made from it."""

    def __init__(self, equation: DiscreteEquation) -> None:
        self._problem = problem = equation.problem
        self._separate = separate_controls(problem)
        is_coupled = self._separate is None
        self._pieces = [
            _Piece(
                nodes,
                Scratch.allocate(equation.coefficients),
                coupled_controls(problem) if is_coupled else None,
            )
            for nodes in node_ranges(equation.grid.size, effort=20 if is_coupled else 2)
        ]

    def reset(self, policy: Policy) -> None:
        """Set the control to the smallest one in U."""
        control_set = self._problem.control_set
        smallest: Floats = np.zeros(len(policy.control))
        if not control_set.slack(smallest) > 0:
            smallest = minimise_over_controls(np.eye(len(smallest)), control_set, smallest)
        policy.control[:] = smallest[:, np.newaxis]

    def improve(
        self, equation: DiscreteEquation, value: Floats, policy: Policy, *, keep_control: bool = False
    ) -> tuple[float, float]:
        """Make the policy greedy for V; returns the largest relative residual and change of control."""
        scheme = (equation.stencil, equation.blend, equation.coefficients, equation.diffusion, equation.terms)

        def improve_piece(piece: _Piece) -> tuple[float, float]:
            work = (not keep_control, policy, piece.scratch, *piece.nodes)
            return improve_nodes(value, *scheme, self._separate, piece.coupled, *work)

        residual, change = np.array(parallel_map(improve_piece, self._pieces)).max(axis=0).tolist()
        return residual, change

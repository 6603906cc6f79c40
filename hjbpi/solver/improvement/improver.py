"""Policy improvement on a whole grid. This is all that the rest of the solver knows of the minimisers."""

from abc import ABC, abstractmethod

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.errors import InputError
from hjbpi.problem.minimisers.sampling import nearest_controls
from hjbpi.problem.projection import minimise_over_controls
from hjbpi.runtime.team import side_by_side
from hjbpi.solver.improvement.coupled import coupled_controls
from hjbpi.solver.improvement.general import upwind_hamiltonian
from hjbpi.solver.improvement.general_pass import search_nodes
from hjbpi.solver.improvement.greedy_pass import improve_nodes
from hjbpi.solver.improvement.separate import separate_controls
from hjbpi.solver.partition import largest_of_each, node_ranges
from hjbpi.solver.scheme.block import Scratch
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.scheme.slopes import slopes_address

# Improvements in a row that find no minimum at a node, while its trust region grows.
SUSPICIOUS_RUNAWAYS, MOST_RUNAWAYS_OF_A_START, MOST_RUNAWAYS = 3, 8, 30
LARGEST_VALUE = 1e28  # steps are taken in single precision


class PolicyImprover(ABC):
    """Serves an equation and every variant that is made from it."""

    def without_minimum(self) -> Integers:
        """The nodes where several improvements in a row have found no minimum."""
        return np.zeros(0, np.int64)

    def forget(self) -> None:  # noqa: B027
        """The next V has nothing to do with the last."""

    @abstractmethod
    def project(self, policy: Policy, *, alike: bool = False) -> None:
        """Move each control to the nearest one in U. If they are all `alike`, that is less work."""

    @abstractmethod
    def improve(
        self, equation: DiscreteEquation, value: Floats, policy: Policy, *, keep_control: bool = False
    ) -> tuple[float, float]:
        """Make the policy greedy for V; returns the largest relative residual and change of control."""

    def reset(self, policy: Policy) -> None:
        """Set the control to the smallest one in U."""
        policy.control[:] = 0.0
        self.project(policy, alike=True)


def make_improver(equation: DiscreteEquation) -> PolicyImprover:
    return _SearchingImprover(equation) if equation.problem.general else _ExactImprover(equation)


class _ExactImprover(PolicyImprover):
    def __init__(self, equation: DiscreteEquation) -> None:
        self._problem = problem = equation.problem
        separate, slopes = separate_controls(problem), slopes_address(equation.stencil)
        is_coupled, is_spread = separate is None, (np.diff(equation.coefficients.entry_starts) != 1).any()
        self._separate = (separate, True if is_spread and not is_coupled else None)
        self._pieces = [
            (
                coupled_controls(problem) if is_coupled else None,
                Scratch.allocate(equation.coefficients, slopes),
                *nodes,
            )
            for nodes in node_ranges(equation.grid.size, effort=20 if is_coupled else 2)
        ]

    def project(self, policy: Policy, *, alike: bool = False) -> None:
        control_set, wanted = self._problem.control_set, policy.control[:, : 1 if alike else None].T
        if not np.all(control_set.slack(wanted) > 0):
            policy.control[:] = minimise_over_controls(np.eye(wanted.shape[1]), control_set, -2 * wanted).T

    def improve(
        self, equation: DiscreteEquation, value: Floats, policy: Policy, *, keep_control: bool = False
    ) -> tuple[float, float]:
        scheme = (equation.stencil, equation.blend, equation.coefficients, equation.diffusion, equation.terms)
        shared = (value, *scheme, not keep_control, policy, *self._separate)
        return largest_of_each(side_by_side(improve_nodes, shared, self._pieces))


class _SearchingImprover(PolicyImprover):
    def __init__(self, equation: DiscreteEquation) -> None:
        self._problem, hamiltonian = equation.problem, upwind_hamiltonian(equation.problem)
        controls, self._mesh = len(equation.problem.controls), equation.grid.mesh(equation.time)
        self._runaways, slopes = np.zeros(equation.grid.size, np.uint8), slopes_address(equation.stencil)
        # A coarse grid may lack a minimum only because it does not resolve V.
        self._is_final = equation.grid == equation.analysis.problem.grid
        self._pieces = [
            (hamiltonian.for_one_thread(), Scratch.allocate(equation.coefficients, slopes), *nodes)
            for nodes in node_ranges(equation.grid.size, effort=2 * 20**controls)
        ]

    def project(self, policy: Policy, *, alike: bool = False) -> None:
        grid = self._problem.grid
        wanted = [row[0] if alike else row.reshape(grid.shape) for row in policy.control]
        for row, nearest in zip(
            policy.control, nearest_controls(self._problem, self._mesh, wanted), strict=True
        ):
            row.reshape(grid.shape)[...] = nearest

    def improve(
        self, equation: DiscreteEquation, value: Floats, policy: Policy, *, keep_control: bool = False
    ) -> tuple[float, float]:
        noise = (equation.unit_jumps, equation.jumps(policy), equation.jumps(policy, monotone=True))
        scheme = (equation.stencil, equation.blend, equation.coefficients, noise, equation.terms)
        most = MOST_RUNAWAYS if self._is_final else MOST_RUNAWAYS_OF_A_START
        shared = (value, *scheme, self._runaways, most, not keep_control, policy)
        residual, change = largest_of_each(side_by_side(search_nodes, shared, self._pieces))
        worst = int(self._runaways.argmax())
        if self._is_final and self._runaways[worst] >= most:
            raise self._too_large(value) or self._no_minimum(worst, policy.control[:, worst])
        return max(residual, 1.0) if self._runaways[worst] else residual, change

    def without_minimum(self) -> Integers:
        return np.flatnonzero(self._runaways >= SUSPICIOUS_RUNAWAYS)

    def forget(self) -> None:
        self._runaways[:] = 0

    def _too_large(self, value: Floats) -> InputError | None:
        node = int(np.argmax(value))
        if value[node] < LARGEST_VALUE:
            return None
        return InputError(
            f"V passes {LARGEST_VALUE:.0e} in size at {self._problem.grid.describe_node(node)}, which is "
            "more than the iteration can hold. Narrow the range in 'grid', or choose other units.",
            key=self._problem.objective,
        )

    def _no_minimum(self, node: int, control: Floats) -> InputError:
        problem, largest = self._problem, int(abs(control).argmax())
        name, trend = problem.controls[largest], "grows" if control[largest] > 0 else "falls"
        return InputError(
            f"The Hamiltonian has no lower bound at {problem.grid.describe_node(node)}: it keeps improving "
            f"as {name} {trend}, so no control is best. Bound {name} under 'constraints', or check the signs "
            f"in '{problem.objective}' and that the discount is large enough for V to be finite. If V "
            "changes severalfold from node to node there, use more points.",
            key=problem.objective,
        )

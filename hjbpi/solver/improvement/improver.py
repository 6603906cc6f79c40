"""One player's side of policy improvement. It is all that the rest of the solver knows of the minimisers."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from hjbpi.arrays import Floats, Integers
from hjbpi.errors import InputError
from hjbpi.grid.filling import fill_from_nearest
from hjbpi.problem.minimisers.sampling import nearest_controls
from hjbpi.problem.model import Problem
from hjbpi.problem.projection import minimise_over_controls
from hjbpi.runtime.jit import address_of
from hjbpi.solver.improvement.affine import AffinePlayer, play_affine
from hjbpi.solver.improvement.coupled import coupled_controls
from hjbpi.solver.improvement.general import upwind_hamiltonian
from hjbpi.solver.improvement.general_pass import GeneralPlayer, play_general
from hjbpi.solver.improvement.node_pass import Player
from hjbpi.solver.improvement.separate import are_separate, separate_controls
from hjbpi.solver.scheme.block import KEEP, Scratch, aligned_rows
from hjbpi.solver.scheme.controlled_noise import UnitJumps
from hjbpi.solver.scheme.diffusion import Diffusion
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.residual import Scheme

# Improvements in a row that find no minimum at a node, while its trust region grows.
SUSPICIOUS_RUNAWAYS, MOST_RUNAWAYS_OF_A_START, MOST_RUNAWAYS = 3, 8, 30
RESTARTS = (5, 10, 20)  # after so many, the trust region begins again at a neighbour's control
LARGEST_VALUE = 1e28  # steps are taken in single precision


class PolicyImprover(ABC):
    """Owns a player's policy. It serves an equation and every variant that is made from it."""

    def __init__(self, equation: DiscreteEquation) -> None:
        self.problem, self.coefficients = equation.problem, equation.coefficients
        self.policy, self.effort = equation.blank_policy(), effort_at_a_node(self.problem)

    @property
    def has_terms(self) -> bool:
        """False for an adversary whose controls have all become spreads."""
        return True

    def for_one_thread(self, scheme: Scheme, scratch: Scratch) -> Player:
        """What the pass over the nodes needs of this player. Only separate controls take single precision."""
        play, player = self._player(scratch.rows.dtype)
        return player._replace(play=address_of(play, (player, 1.0, np.zeros(0), scheme, KEEP, scratch, 0, 0)))

    @abstractmethod
    def _player(self, precision: DTypeLike) -> tuple[Callable[..., object], Player]: ...

    @abstractmethod
    def project(self, *, alike: bool = False) -> None:
        """Move each control to the nearest one in U. If they are all `alike`, that is less work."""

    def following(self, player: Player, equation: DiscreteEquation) -> Player:
        """For that variant of the equation."""
        return player

    def reset(self) -> None:
        """Set the control to the smallest one in U."""
        self.policy.control[:] = 0.0
        self.project(alike=True)

    def lacks_minimum(self, value: Floats) -> bool:
        """Whether the last improvement found none at some node. If that lasts, it refuses the problem."""
        return False

    def without_minimum(self) -> Integers:
        """The nodes where several improvements in a row have found none."""
        return np.zeros(0, np.int64)

    def forget(self) -> None:  # noqa: B027
        """The next V has nothing to do with the last."""


def effort_at_a_node(problem: Problem) -> int:
    """Relative to the simplest work. A search tries some twenty values of each control."""
    if problem.general:
        return int(2 * 20 ** min(len(problem.controls), 4))
    return 2 if are_separate(problem) else 20


def make_improver(equation: DiscreteEquation) -> PolicyImprover:
    improver = _SearchingImprover(equation) if equation.problem.general else _ExactImprover(equation)
    improver.reset()
    return improver


class _ExactImprover(PolicyImprover):
    @property
    def has_terms(self) -> bool:
        return len(self.coefficients.moving_axes) > 0 or self.problem.running_cost != 0

    def _player(self, precision: DTypeLike) -> tuple[Callable[..., object], Player]:
        problem, policy = self.problem, self.policy
        chosen = aligned_rows(len(problem.controls), precision)
        chosen[:] = policy.control[:, :1]
        is_separate, has_normals = are_separate(problem), self.coefficients.normals > 0
        is_coupled = has_normals or not is_separate  # a normal ties the controls together on its rim
        return play_affine, AffinePlayer(
            0,
            self.coefficients,
            policy.control,
            policy.rates,
            weights=np.diag(problem.control_weight).astype(precision),
            separate=separate_controls(problem, self.coefficients, precision) if is_separate else None,
            coupled=coupled_controls(problem, is_separate, has_normals) if is_coupled else None,
            state_cost=aligned_rows(1, float),
            fields=aligned_rows(len(self.coefficients.strides) - 1, precision),
            chosen=chosen,
        )

    def project(self, *, alike: bool = False) -> None:
        control_set, control = self.problem.control_set, self.policy.control
        wanted = control[:, : 1 if alike else None].T
        if not np.all(control_set.slack(wanted) > 0):
            control[:] = minimise_over_controls(np.eye(len(control)), control_set, -2 * wanted).T


class _SearchingImprover(PolicyImprover):
    def __init__(self, equation: DiscreteEquation) -> None:
        super().__init__(equation)
        self._mesh = equation.grid.mesh(equation.time)
        self._hamiltonian = upwind_hamiltonian(self.problem, self.coefficients.normals)
        self._runaways, self._noise = np.zeros(equation.grid.size, np.uint8), self._noise_of(equation)
        # A coarse grid may lack a minimum only because it does not resolve V.
        self._is_final = equation.grid == equation.analysis.problem.grid

    def _player(self, precision: DTypeLike) -> tuple[Callable[..., object], Player]:
        most = MOST_RUNAWAYS if self._is_final else MOST_RUNAWAYS_OF_A_START
        own = (0, self.coefficients, self.policy.control, self.policy.rates)
        return play_general, GeneralPlayer(
            *own, *self._noise, self._runaways, most, self._hamiltonian.for_one_thread()
        )

    def following(self, player: Player, equation: DiscreteEquation) -> Player:
        assert isinstance(player, GeneralPlayer)
        jumps, monotone = self._noise_of(equation)
        return player._replace(jumps=jumps, monotone=monotone)

    def _noise_of(self, equation: DiscreteEquation) -> tuple[UnitJumps, Diffusion]:
        return equation.unit_jumps, equation.jumps(self.policy, monotone=True)

    def project(self, *, alike: bool = False) -> None:
        control, shape = self.policy.control, self.problem.grid.shape
        wanted = [row[0] if alike else row.reshape(shape) for row in control]
        for row, nearest in zip(control, nearest_controls(self.problem, self._mesh, wanted), strict=True):
            row.reshape(shape)[...] = nearest

    def lacks_minimum(self, value: Floats) -> bool:
        worst = int(self._runaways.argmax())
        if self._is_final and self._runaways[worst] >= MOST_RUNAWAYS:
            raise self._too_large(value) or self._no_minimum(worst, self.policy.control[:, worst])
        if self._runaways[worst] in RESTARTS:
            self._restart_from_neighbours()
        return bool(self._runaways[worst])

    def _restart_from_neighbours(self) -> None:
        """A node that is left ever faster only copies a neighbour's V, and so never regains a minimum."""
        shape = self.problem.grid.shape
        if not (is_lost := self._runaways.reshape(shape) > 0).all():
            for row in self.policy.control:
                row[:] = fill_from_nearest(row.reshape(shape), is_lost).ravel()
            self.project()

    def without_minimum(self) -> Integers:
        return np.flatnonzero(self._runaways >= SUSPICIOUS_RUNAWAYS)

    def forget(self) -> None:
        self._runaways[:] = 0

    def _too_large(self, value: Floats) -> InputError | None:
        node = int(np.argmax(value))
        if value[node] < LARGEST_VALUE:
            return None
        return InputError(
            f"V passes {LARGEST_VALUE:.0e} in size at {self.problem.grid.describe_node(node)}, which is "
            "more than the iteration can hold. Narrow the range in 'grid', or choose other units.",
            key=self.problem.objective,
        )

    def _no_minimum(self, node: int, control: Floats) -> InputError:
        problem, largest = self.problem, int(abs(control).argmax())
        name, trend = problem.controls[largest], "grows" if control[largest] > 0 else "falls"
        return InputError(
            f"The Hamiltonian has no lower bound at {problem.grid.describe_node(node)}: it keeps improving "
            f"as {name} {trend}, so no control is best. Bound {name} under 'constraints', or check the signs "
            f"in '{problem.objective}' and that the discount is large enough for V to be finite. If V "
            "changes severalfold from node to node there, use more points.",
            key=problem.objective,
        )

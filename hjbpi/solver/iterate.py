"""What changes during a solve."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hjbpi.arrays import Floats, Mask
from hjbpi.runtime.threads import side_by_side
from hjbpi.solver.improvement.adversary import following, opposing_equation
from hjbpi.solver.improvement.average import with_best_average
from hjbpi.solver.improvement.improver import make_improver
from hjbpi.solver.improvement.node_pass import Adversary, Player, improve_nodes
from hjbpi.solver.improvement.stopping import Stops
from hjbpi.solver.partition import largest, node_ranges
from hjbpi.solver.scheme.block import IMPROVE, KEEP, Scratch
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.residual import Scheme
from hjbpi.solver.scheme.slopes import make_scratch
from hjbpi.solver.scheme.stencil import FORBIDDEN

Pieces = list[tuple[list[Player], Scratch, tuple[int, int]]]  # working memory for each range of nodes


class Iterate:
    """Owns V and the policy. `equation` is the one being solved, and may be exchanged for a variant."""

    def __init__(
        self, equation: DiscreteEquation, value: Floats, opposing: DiscreteEquation | None = None
    ) -> None:
        """`opposing` is the adversary's equation, where that is not simply the problem's."""
        self.equation, self.value = equation, value
        self.residual = np.inf  # the largest relative one, as of the last improvement
        self._opposing = opposing or (
            opposing_equation(equation) if equation.problem.opposing_controls else None
        )
        self.players = [make_improver(each) for each in (equation, self._opposing) if each is not None]
        self.policy = self.players[0].policy
        if self._opposing is not None:
            self.policy = self.policy._replace(opposing_rates=self.players[1].policy.rates)
        self.stops = Stops.tabulate(equation.problem, equation.time)
        self._offers, given = [self.stops] if len(self.stops.chosen) else [], equation.dirichlet
        for nodes, costs in ((given.released, given.released_values), given.outer_layer[:2]):
            if np.isfinite(costs).any():
                self._offers.append(Stops.only_at(nodes, costs, len(value)))
        self._axes = np.unique(np.concatenate([each.coefficients.moving_axes for each in self.players]))
        self._pieces = self.make_pieces(equation.stencil.typical_differences, float)

    def make_pieces(self, typicals: Floats | None, precision: DTypeLike) -> Pieces:
        acting = self.players[:1] + [each for each in self.players[1:] if each.has_terms]
        scheme, pieces = self.scheme, []
        for nodes in node_ranges(len(self.value), sum(each.effort for each in acting)):
            scratch = make_scratch(scheme.stencil, typicals, precision)
            pieces.append(([each.for_one_thread(scheme, scratch) for each in acting], scratch, nodes))
        return pieces

    @property
    def scheme(self) -> Scheme:
        equation = self.equation
        return Scheme(
            equation.stencil,
            equation.high_order_mask,
            self._axes,
            equation.jumps(self.policy),
            equation.terms,
        )

    @property
    def opposing_equation(self) -> DiscreteEquation:
        """With the walls and the order of the present variant."""
        assert self._opposing is not None
        return following(self._opposing, self.equation)

    def set_control(self, control: Floats) -> None:
        """Projected on U."""
        self.policy.control[:] = control
        self.players[0].project()

    def improve(self, *, keep_control: bool = False) -> float:
        """Make the policy greedy for V, and find the residual. Returns the largest change of control."""
        change = self.improve_controls(keep_control=keep_control)
        for stops in self._offers:
            diagonal_shift = self.equation.terms.discount + 1 / self.equation.analysis.time
            self.residual = stops.offer(self.equation, self.value, self.policy, diagonal_shift)
        if self.equation.is_relative:
            self.equation = with_best_average(self.equation, self.policy)
            self.residual = float(abs(self.policy.relative).max(initial=self.has_runaways))
        return change

    def improve_controls(self, *, keep_control: bool = False) -> float:
        """The same, as if nobody could stop."""
        found = self.pass_over_nodes(
            improve_nodes, (self.policy, KEEP if keep_control else IMPROVE), self._pieces
        )
        self.residual, change = map(largest, zip(*found, strict=True))
        if any(each.lacks_minimum(self.value) for each in self.players):
            self.residual = max(self.residual, 1.0)
        return change

    def pass_over_nodes(
        self, work: Callable[..., tuple[float, ...]], own: tuple[Any, ...], pieces: Pieces
    ) -> list[tuple[float, ...]]:
        """The result on each piece, of a kernel that takes its `own` arguments and then `improve_nodes`'s."""
        equation, controller = self.equation, self.players[0]
        walls = self.opposing_equation.stencil.wall_slopes if len(pieces[0][0]) > 1 else None
        arguments = [
            (
                controller.following(players[0], equation),
                None if walls is None else Adversary(players[1], walls),
                scratch,
                *nodes,
            )
            for players, scratch, nodes in pieces
        ]
        return side_by_side(work, (*own, self.value, self.scheme), arguments)

    def lower_order(self, nodes: Mask) -> bool:
        """Turn these nodes first order. Returns whether any was of high order."""
        high_order_mask = self.equation.high_order_mask
        self.equation = self.equation.at_high_order(high_order_mask & ~nodes)
        return bool((high_order_mask & nodes).any())

    def forget_runaways(self) -> None:
        for each in self.players:
            each.forget()

    @property
    def has_runaways(self) -> bool:
        return len(self.players[0].without_minimum()) > 0

    def breaks_constraint(self) -> Mask:
        """The nodes, flat, where the policy drifts out over a `constrain` edge."""
        return self.policy.residual > np.float32(FORBIDDEN**0.5)

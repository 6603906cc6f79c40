"""What changes during a solve."""

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.solver.improvement.adversary import add_opponent, following, opposing_equation
from hjbpi.solver.improvement.average import with_best_average
from hjbpi.solver.improvement.improver import make_improver
from hjbpi.solver.improvement.stopping import Stops
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.neighbours import REACH
from hjbpi.solver.scheme.stencil import FORBIDDEN


class Iterate:
    """Owns V and the policy. `equation` is the one being solved, and may be exchanged for a variant."""

    def __init__(self, equation: DiscreteEquation, value: Floats) -> None:
        self.equation, self.value = equation, value
        self.policy = equation.blank_policy()
        self.residual = np.inf  # the largest relative one, as of the last improvement
        self._improver = make_improver(equation)
        self.reset_control()
        self.stops = Stops.tabulate(equation.problem, equation.time)
        self._offers, given = [self.stops] if len(self.stops.chosen) else [], equation.dirichlet
        if len(given.beaten):
            self._offers.append(Stops.only_at(given.beaten, given.beaten_values, len(value)))
        self.opponent = None
        if equation.problem.opposing_controls:
            self.opponent = Iterate(opposing_equation(equation), np.empty(len(value)))
            self.policy = self.policy._replace(opposing_rates=self.opponent.policy.rates)

    def reset_control(self) -> None:
        self._improver.reset(self.policy)

    def set_control(self, control: Floats) -> None:
        """Projected on U."""
        self.policy.control[:] = control
        self._improver.project(self.policy)

    def improve(self, *, keep_control: bool = False) -> float:
        """Make the policy greedy for V, and find the residual. Returns the largest change of control."""
        change, terms = self.improve_controls(keep_control=keep_control), self.equation.terms
        offers = list(self._offers)
        if (
            self.opponent is not None and terms.least_value > -np.inf
        ):  # it bounds the sum of both players' terms
            offers.insert(0, Stops.at_least(terms.least_value, len(self.value)))
        for stops in offers:
            leak = terms.discount + 1 / self.equation.analysis.time
            self.residual = stops.offer(self.equation, self.value, self.policy, leak)
        if self.equation.is_relative:
            self.equation = with_best_average(self.equation, self.policy)
            self.residual = float(abs(self.policy.relative).max(initial=self.has_runaways))
        return change

    def improve_controls(self, *, keep_control: bool = False) -> float:
        """The same, as if nobody could stop."""
        change = self._minimise(keep_control)
        if (opponent := self.opponent) is not None:
            np.negative(self.value, out=opponent.value)
            opponent.equation = following(opponent.equation, self.equation)
            change = max(change, opponent.improve_controls(keep_control=keep_control))
            self.residual = add_opponent(self.policy, opponent.policy)
        return change

    def _minimise(self, keep_control: bool) -> float:
        equation = self.equation
        if self.opponent is not None and equation.terms.least_value > -np.inf:
            equation = equation.with_terms(least_value=-np.inf)
        self.residual, change = self._improver.improve(
            equation, self.value, self.policy, keep_control=keep_control
        )
        nodes = self._improver.without_minimum()
        if len(nodes) and self.equation.is_high_order and self._lower_order_around(nodes):
            return max(change, self._minimise(keep_control))
        return change

    def _lower_order_around(self, nodes: Integers) -> bool:
        """Where the grid does not resolve V, a high-order slope can have a sign that V's has not."""
        grid, blend = self.equation.grid, self.equation.blend
        marked = np.zeros(grid.size, dtype=bool)
        marked[nodes] = True
        lowered = blend & grid.dilated(marked, REACH)
        if lowered.any():
            self.equation = self.equation.at_high_order(blend & ~lowered)
        return bool(lowered.any())

    def forget_runaways(self) -> None:
        self._improver.forget()

    @property
    def has_runaways(self) -> bool:
        return len(self._improver.without_minimum()) > 0

    def breaks_constraint(self) -> Mask:
        """The nodes, flat, where the policy drifts out over a `constrain` edge."""
        return self.policy.residual > np.float32(FORBIDDEN**0.5)

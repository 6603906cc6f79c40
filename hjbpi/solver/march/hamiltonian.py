"""The right-hand side of -∂V/∂t = Hamiltonian - λV, which is the residual of a policy improvement."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, evaluate
from hjbpi.problem.minimisers.sampling import nearest_controls
from hjbpi.problem.model import Problem
from hjbpi.solver.analysis.a_priori import ProblemAnalysis
from hjbpi.solver.analysis.box import BoxAnalysis
from hjbpi.solver.analysis.rest_points import FreeSet
from hjbpi.solver.analysis.scales import Scales
from hjbpi.solver.improvement.adversary import following
from hjbpi.solver.improvement.improver import SUSPICIOUS_RUNAWAYS
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.march.lower_bound import least_value
from hjbpi.solver.march.open_edges import OpenEdges
from hjbpi.solver.records import Scheme
from hjbpi.solver.scheme.coefficients import tabulate, tabulated_formulas
from hjbpi.solver.scheme.equation import DiscreteEquation, discretise


class _NothingKnown(ProblemAnalysis):
    """What is known beforehand of a stationary V does not hold with a horizon, and the march needs none."""

    costs_are_nonnegative = is_anchored = model_is_exact = False
    model = reference = None

    def __init__(self, problem: Problem) -> None:
        assert problem.horizon is not None
        self.problem, self.discount = problem, problem.discount
        self.box = BoxAnalysis(problem, problem.discount)
        self.typical_slopes = np.full(problem.grid.dimension, np.inf)
        self.free_set = FreeSet(np.zeros((0, problem.grid.dimension)), False)
        self.scales = Scales(1.0, 1.0, np.ones(problem.grid.dimension), problem.horizon.time)
        self.outside = lambda k, direction, points: np.zeros(points[0].shape)  # left to `OpenEdges`


class TimedHamiltonian:
    """An iterate whose equation follows the time. Only the parts that hold the time are made anew."""

    def __init__(self, problem: Problem, scheme: Scheme) -> None:
        assert problem.horizon is not None
        self.problem, self._timed, self.time = problem, problem.timed.merged, problem.horizon.time
        timed = self._timed
        self.exits_move = self._hold_time(region.where for region in timed.exits)
        start = replace(self._discretise(self.time), coefficients=tabulate(timed, self.time))
        self.iterate = Iterate(
            start.at_high_order() if scheme == "high_order" else start, np.zeros(timed.grid.size)
        )
        self.edges = OpenEdges(self.iterate.equation)
        self._players = [each for each in (self.iterate, self.iterate.opponent) if each is not None]
        self._moving_fields = [field for player in self._players for field in self._fields_in_time(player)]
        self.least_value = least_value(problem)
        self._links_move = self._hold_time(
            [
                *(entry for row in timed.noise for entry in row if not timed.has_controlled_noise),
                *(switch.rate for switch in timed.switches if not timed.has_controlled_noise),
                *(part for region in timed.exits for part in (region.where, region.cost)),
                *(slope for axis in timed.grid.axes for slope in axis.slopes),
            ]
        )
        self._stops_move = self._hold_time(timed.stopping_costs.values())
        self._moving_sets = [
            player
            for player in self._players
            if (form := player.equation.problem.general)
            and self._hold_time(end for each in form.ranges for end in (each.lower, each.upper))
        ]

    def move_to(self, time: float) -> None:
        if time == self.time or not self.problem.varies_in_time:
            return
        iterate, grid, self.time = self.iterate, self._timed.grid, time
        mesh = grid.mesh(time)
        for numbers, formula in self._moving_fields:
            numbers[:] = evaluate(formula, mesh).ravel()
        if self._stops_move:
            iterate.stops.update(self._timed, time)
        for player in self._moving_sets:  # an old control that is now out of bounds could win on a tie
            rows = player.policy.control.reshape(-1, *grid.shape)
            for row, nearest in zip(
                rows, nearest_controls(player.equation.problem, mesh, list(rows)), strict=True
            ):
                row[...] = nearest
        old = iterate.equation
        if self._links_move:
            iterate.equation = replace(self._discretise(time), coefficients=old.coefficients, blend=old.blend)
            self.edges = OpenEdges(iterate.equation)
        else:
            iterate.equation = replace(old, time=time)

    def settle(self, value: Floats) -> None:
        """Put in what is given at the present time: the bounds from stopping, and the exits' costs."""
        np.maximum(value, self.least_value, out=value)
        self.iterate.stops.clip(value)
        self.iterate.equation.impose(value)

    def improve(self, value: Floats, fastest: float = np.inf) -> float:
        """Make the policy greedy, as if nobody could stop. Returns the largest change of control.

        A control that would cross cells at a rate above `fastest` changes only so far.
        """
        iterate, discount = self.iterate, self._timed.varying_discount
        iterate.value = value
        self.edges.follow(value)
        change = iterate.improve_controls() if fastest == np.inf else self._improve_within(fastest)
        if discount is not None:
            rates = (evaluate(discount, self._timed.grid.mesh(self.time)) * iterate.equation.free).ravel()
            iterate.policy.residual[:] -= rates * value
            iterate.policy.absorption[:] += rates
        return change

    def _improve_within(self, fastest: float) -> float:
        policy, grid = self.iterate.policy, self._timed.grid
        old = policy.control.copy()
        change = self.iterate.improve_controls()
        excess = abs(policy.rates).sum(axis=0, dtype=float) / fastest
        if (excess > 1).any():
            wanted = (old + (policy.control - old) / np.maximum(excess, 1)).reshape(-1, *grid.shape)
            nearest = nearest_controls(self._timed, grid.mesh(self.time), list(wanted))
            for row, each in zip(policy.control, nearest, strict=True):
                row.reshape(grid.shape)[...] = each
            self.iterate.improve_controls(keep_control=True)
        return change

    def prepare_tables(self, value: Floats) -> None:
        """For `tables_of`. The exact minimisers' tables of high order need V alone, and no policy."""
        iterate, opponent = self.iterate, self.iterate.opponent
        if not iterate.equation.is_high_order or any(each.equation.problem.general for each in self._players):
            for player in self._players:
                player.forget_runaways()
            self.improve(value)
            return
        iterate.value = value
        if opponent is not None:
            np.negative(value, out=opponent.value)
            opponent.equation = following(opponent.equation, iterate.equation)

    def lacks_minimum(self, value: Floats) -> bool:
        """Whether a control runs away at this V, as consumption does where wealth is worth nothing."""
        for _ in range(SUSPICIOUS_RUNAWAYS if self._timed.general else 0):
            self.improve(value)
        return self.iterate.has_runaways

    def restore_order(self) -> None:
        """Where an improvement had to lower it. That holds for one step only."""
        if not self.iterate.equation.blend.all():
            self.iterate.equation = self.iterate.equation.at_high_order()

    def _discretise(self, time: float) -> DiscreteEquation:
        now = self.problem.at(time)
        equation = discretise(_NothingKnown(now), now.grid)
        if now.exits and not self.exits_move:  # a rim that moves is of first order anyway
            equation = equation.with_barriers(None, None, rims=True)
        return replace(equation, problem=self._timed, time=time)

    def _hold_time(self, formulas: Iterable[Formula]) -> bool:
        return any(formula.has(self.problem.time_symbol) for formula in formulas)

    def _fields_in_time(self, player: Iterate) -> Iterator[tuple[Floats, Formula]]:
        numbers, starts, *_ = player.equation.coefficients
        for field, formula in enumerate(tabulated_formulas(player.equation.problem)):
            if self._hold_time([formula]):
                yield numbers[starts[field] : starts[field + 1]], formula

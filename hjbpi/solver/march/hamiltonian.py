"""The right-hand side of -∂V/∂t = Hamiltonian - λV, which is the residual of a policy improvement."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, evaluate
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.minimisers.sampling import nearest_controls
from hjbpi.solver.analysis.a_priori import ProblemAnalysis
from hjbpi.solver.analysis.box import BoxAnalysis
from hjbpi.solver.analysis.rest_points import FreeSet
from hjbpi.solver.analysis.scales import Scales
from hjbpi.solver.improvement.adversary import opposing_equation, with_spreads
from hjbpi.solver.improvement.improver import SUSPICIOUS_RUNAWAYS
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.march.lower_bound import least_value
from hjbpi.solver.march.open_edges import OpenEdges
from hjbpi.solver.march.steps import negligible_value
from hjbpi.solver.records import Scheme
from hjbpi.solver.scheme.coefficients import tabulate, tabulated_formulas
from hjbpi.solver.scheme.diffusion import noise_stencil
from hjbpi.solver.scheme.dirichlet import dirichlet_nodes
from hjbpi.solver.scheme.equation import DiscreteEquation, discretise

_LEAST_SHARE = 1e-4


class _NothingKnown(ProblemAnalysis):
    """What is known beforehand of a stationary V does not hold with a horizon, and the march needs none."""

    costs_are_nonnegative = is_anchored = model_is_exact = False
    model = reference = None

    def __init__(self, problem: GridProblem) -> None:
        assert problem.horizon is not None
        self.problem, self.discount = problem, problem.discount
        self.box = BoxAnalysis(problem, problem.discount)
        self.typical_slopes = np.full(problem.grid.dimension, np.inf)
        self.free_set = FreeSet(np.zeros((0, problem.grid.dimension)), False)
        self.scales = Scales(1.0, 1.0, np.ones(problem.grid.dimension), problem.horizon.time)


class TimedHamiltonian:
    """An iterate whose equation follows the time. Only the parts that hold the time are made anew."""

    def __init__(self, problem: GridProblem, scheme: Scheme) -> None:
        assert problem.horizon is not None
        self.problem, self._timed, self.time = problem, problem.timed.merged, problem.horizon.time
        timed = self._timed
        self.exits_move = self._hold_time(region.where for region in timed.exits)
        start, discount = self._discretise(self.time), timed.varying_discount
        self._moving_fields: list[tuple[Floats, Formula]] = []
        if discount is not None:
            discounts = np.empty(timed.grid.shape)
            discounts[...] = evaluate(discount, timed.grid.mesh(self.time))
            start = replace(start, terms=start.terms._replace(discounts=discounts.ravel()))
            self._moving_fields += [(discounts, discount)] if self._hold_time([discount]) else []
        start = start.at_high_order() if scheme == "high_order" else start
        equations = [start, opposing_equation(start)] if timed.opposing_controls else [start]
        for number, (player, spreads) in enumerate(with_spreads([each.problem for each in equations])):
            tables = tabulate(player, player.grid.mesh(self.time), spreads)
            equations[number] = replace(equations[number], coefficients=tables)
            for field, formula in enumerate(tabulated_formulas(player, spreads)):
                if self._hold_time([formula]):
                    numbers = tables.numbers[tables.starts[field] : tables.starts[field + 1]]
                    shape = np.shape(evaluate(formula, timed.grid.mesh(self.time)))
                    self._moving_fields.append((numbers.reshape(shape), formula))
        self.iterate = Iterate(equations[0], np.zeros(timed.grid.size), *equations[1:])
        self.edges = OpenEdges(self.iterate.equation)
        self.least_value, self.starts_singular = least_value(problem), False
        self._noise_moves = not timed.has_controlled_noise and self._hold_time(
            [*(entry for row in timed.noise for entry in row), *(switch.rate for switch in timed.switches)]
        )
        self.foresee(np.zeros(0))
        self._linked: dict[float, tuple[DiscreteEquation, OpenEdges]] = {}
        self._slopes_move = self._hold_time(slope for axis in timed.grid.axes for slope in axis.slopes)
        exit_costs_move = self._hold_time(region.cost for region in timed.exits)
        self._links_move = self._noise_moves or self._slopes_move or self.exits_move or exit_costs_move
        self._stops_move, self._stops_time = self._hold_time(timed.stopping_costs.values()), self.time
        self._moving_sets = [
            player
            for player in self.iterate.players
            if (form := player.problem.general)
            and self._hold_time(end for each in form.ranges for end in (each.lower, each.upper))
        ]

    def foresee(self, times: Floats) -> None:
        """Evaluate the fields that hold only the time at all these at once, which is far quicker."""
        point = [*np.zeros(self._timed.grid.dimension), times]
        self._courses = {f: evaluate(f, point) for _, f in self._moving_fields if len(f.symbols) == 1}
        self._foreseen_rows = {time: row for row, time in enumerate(times.tolist())}

    def move_to(self, time: float) -> None:
        if time == self.time or not self.problem.varies_in_time:
            return
        iterate, grid, self.time = self.iterate, self._timed.grid, time
        mesh = grid.mesh(time)
        row = self._foreseen_rows.get(time)
        for numbers, formula in self._moving_fields:
            course = None if row is None else self._courses.get(formula)
            numbers[...] = evaluate(formula, mesh) if course is None else course[row]
        self.move_stops_to(time)
        for player in self._moving_sets:  # an old control that is now out of bounds could win on a tie
            rows = player.policy.control.reshape(-1, *grid.shape)
            for row, nearest in zip(rows, nearest_controls(player.problem, mesh, list(rows)), strict=True):
                row[...] = nearest
        if not self._links_move:
            iterate.equation = replace(iterate.equation, time=time)
            return
        if time not in self._linked:  # a step comes back to the last two of its times
            equation = self._relinked(iterate.equation, time)
            self._linked = dict([*self._linked.items(), (time, (equation, OpenEdges(equation)))][-2:])
        equation, self.edges = self._linked[time]
        iterate.equation = replace(equation, high_order_mask=iterate.equation.high_order_mask)

    def move_stops_to(self, time: float) -> None:
        """A stage takes the right-hand side at its start, and the costs of stopping at its end."""
        if self._stops_move and time != self._stops_time:
            self.iterate.stops.update(self._timed, time)
        self._stops_time = time

    def settle(self, value: Floats) -> None:
        """Put in what is given at the present time: the bounds from stopping, and the exits' costs."""
        np.maximum(value, self.least_value, out=value)
        self.iterate.stops.clip(value)
        self.iterate.equation.impose(value)

    def improve(self, value: Floats, fastest: float = np.inf) -> float:
        """Make the policy greedy, as if nobody could stop. Returns the largest change of control.

        A control that would cross cells at a rate above `fastest` changes only so far.
        """
        self.take(value)
        return self.iterate.improve_controls() if fastest == np.inf else self._improve_within(fastest)

    def take(self, value: Floats) -> None:
        """Make this the iterate's V, and continue it beyond the open edges."""
        self.iterate.value = value
        self.edges.follow(value)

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
        iterate = self.iterate
        iterate.value = value
        if not iterate.equation.is_high_order or any(each.problem.general for each in iterate.players):
            iterate.forget_runaways()
            self.improve(value)

    def negligible(self, value: Floats) -> float:
        """Judged in the window, since V may be larger by many decades beyond it."""
        equation = self.iterate.equation
        free, grid = equation.stencil.free, equation.grid
        return negligible_value(value, free & grid.in_window if grid.has_window else free)

    def lasting_share(self, time: float) -> float:
        """Of a step's error. Where V leaves the horizon like a power, an error only shifts it in time."""
        assert self.problem.horizon is not None
        return max(1 - time / self.problem.horizon.time, _LEAST_SHARE) if self.starts_singular else 1.0

    def lacks_minimum(self, value: Floats) -> bool:
        """Whether a control runs away at this V, as consumption does where wealth is worth nothing."""
        for _ in range(SUSPICIOUS_RUNAWAYS if self._timed.general else 0):
            self.improve(value)
        return self.iterate.has_runaways

    def restore_order(self) -> None:
        """First order holds for one step only."""
        if not self.iterate.equation.high_order_mask.all():
            self.iterate.equation = self.iterate.equation.at_high_order()

    def _discretise(self, time: float) -> DiscreteEquation:
        now = self.problem.at(time)
        equation = discretise(_NothingKnown(now), now.grid)
        if now.exits:
            equation = equation.with_barriers(None, None, rims=True)
        return replace(equation, problem=self._timed, time=time)

    def _relinked(self, old: DiscreteEquation, time: float) -> DiscreteEquation:
        """With the exits, the edges and the noise of that time."""
        now = self.problem.at(time) if self._noise_moves or self._slopes_move else self.problem
        now = replace(now, exits=self._timed.exits)  # quicker than putting the time into their formulas
        analysis, noise = _NothingKnown(now), noise_stencil(now.merged) if self._noise_moves else old.noise
        dirichlet = dirichlet_nodes(analysis, now.grid, time)
        new = replace(old, analysis=analysis, problem=now.merged, noise=noise, dirichlet=dirichlet, time=time)
        return replace(new.with_barriers(None, None, rims=bool(now.exits)), problem=self._timed)

    def _hold_time(self, formulas: Iterable[Formula]) -> bool:
        return any(formula.has(self.problem.time_symbol) for formula in formulas)

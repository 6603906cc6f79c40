"""What is known of V before solving: its scales, its shape at the equilibrium, and its slope at the edges."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate, evaluate_table
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.linearisation import QuadraticModel, linearise, solve_riccati
from hjbpi.problem.model import Problem, is_definite
from hjbpi.problem.projection import minimise_over_controls
from hjbpi.solver.analysis.power_law import cautious_slope
from hjbpi.solver.analysis.reference import ReferencePolicy, general_scales
from hjbpi.solver.analysis.rest_points import FreeSet, FreeSetSearch
from hjbpi.solver.analysis.scales import measure_scales, sample_points

# Walls are priced in multiples of the cost of travelling the same distance. Too high a price only
# overstates V on paths that meet the wall; too low a price would attract paths that need not.
OPEN_EDGE_PRICE, BARRIER_PRICE = 2.0, 5.0
MOST_MODELS = 64  # further rest points are anchored at zero, which is only second order

# (axis, direction ±1, coordinates of the nodes) -> the rise of V for each unit of length into the wall
SlopeRule = Callable[[int, int, list[Floats]], Floats]


class ProblemAnalysis:
    """One stage of the discount schedule. All grids of the stage share it."""

    def __init__(self, problem: Problem, discount: float, outside: SlopeRule | None = None) -> None:
        """`outside` gives slopes at the open edges that were measured on a wider box, or NaN."""
        self.problem, self.discount, self.outside = problem, discount, outside
        self.reference = ReferencePolicy(problem, discount) if problem.general else None
        self.scales = general_scales(self.reference) if self.reference else measure_scales(problem)
        center = problem.equilibrium
        if discount > 0:  # no equilibrium is needed then, and a model from outside the box would say little
            axes = zip(problem.grid.axes, center, strict=True)
            center = np.array(
                [x if a.periodic or a.lower <= x <= a.upper else a.lower + a.width / 2 for a, x in axes]
            )
        self.local = linearise(problem, center)
        self.model = solve_riccati(self.local, discount) if problem.has_definite_weight else None
        if problem.general and self._is_regulator():  # no other is much like its linearisation
            self.model = solve_riccati(self.local, discount)
        if discount == 0 and not problem.exits and self.why_no_rest:  # V is least somewhere else
            self.model = None

    def _is_regulator(self) -> bool:
        """Whether the cost is smooth at the equilibrium, and least there."""
        local, widths = self.local, [axis.width for axis in self.problem.grid.axes]
        if not is_definite(local.control_weight):
            return False
        gain = local.control_slope @ np.linalg.solve(local.control_weight, local.control_slope)
        return bool(gain + abs(local.state_slope) @ widths <= 1e-6 * self.scales.cost)

    def state_cost(self, points: Sequence[Floats]) -> Floats:
        """ℓ, or for a general problem the cost of a sensible control."""
        return self.reference.cost(points) if self.reference else evaluate(self.problem.state_cost, points)

    @cached_property
    def why_no_rest(self) -> str | None:
        """Why the state cannot stay at the equilibrium free of cost, or None if it can."""
        problem, local, speeds = self.problem, self.local, self.scales.speeds
        widths = np.array([axis.width for axis in problem.grid.axes])
        for axis, center in zip(problem.grid.axes, local.center, strict=True):
            if not axis.periodic and not axis.lower <= center <= axis.upper:
                return f"it lies outside the range of {axis.name}"
        if locate_exits(problem.exits, list(local.center))[0] >= 0:
            return "it lies inside an exit"
        for name, drift, speed in zip(problem.states, local.drift, speeds, strict=True):
            if not abs(drift) <= 1e-4 * speed:
                return f"it is no equilibrium: no control makes d{name}/dt vanish (it stays {drift:.3g})"
        if problem.control_set.slack(local.control) < -1e-9 * abs(local.control).max(initial=0):
            return "it is no equilibrium: the control that would hold it breaks the constraints"
        if not np.all(local.noise**2 <= 1e-12 * speeds * widths):
            return "the noise does not vanish there, so the cost is infinite"
        if not abs(local.cost) <= 1e-8 * self.scales.cost:
            return f"the running cost there is {local.cost:.3g} and not 0, so the total cost is infinite"
        return None

    @cached_property
    def _least_costs(self) -> tuple[float, float, float]:
        """The running cost's least value at a node, its rise to the next ones, and the cheapest ending."""
        problem, mesh = self.problem, self.problem.grid.mesh()
        least = self.reference.least_cost(mesh) if self.reference else evaluate(problem.state_cost, mesh)
        if not problem.general and any(term != 0 for term in problem.linear_cost):
            linear = np.stack(
                np.broadcast_arrays(*(evaluate(term, mesh) for term in problem.linear_cost)), -1
            )
            control = minimise_over_controls(
                problem.control_weight, problem.control_set, np.nan_to_num(linear)
            )
            least = least + ((control @ problem.control_weight + linear) * control).sum(axis=-1)
        least_exit = np.inf
        if problem.exits:
            which, exit_cost = locate_exits(problem.exits, mesh)
            least, least_exit = np.where(which >= 0, np.inf, least), exit_cost[which >= 0].min(initial=np.inf)
        if problem.stopping is not None:
            least_exit = min(least_exit, float(evaluate(problem.stopping, mesh).min()))
        near = least[
            tuple(slice(max(i - 1, 0), i + 2) for i in np.unravel_index(least.argmin(), least.shape))
        ]
        return (
            float(least.min()),
            float(near[near < np.inf].max(initial=-np.inf) - least.min()),
            float(least_exit),
        )

    @property
    def running_cost_is_nonnegative(self) -> bool:
        return self._least_costs[0] >= -1e-10 * self.scales.cost

    @cached_property
    def costs_are_nonnegative(self) -> bool:
        """Those of running, of ending, and of the edges that are known to pay. An adversary may pay too."""
        if self.problem.adversary is not None:
            return False
        mesh, scales = self.problem.grid.mesh(), self.scales
        for axis in self.problem.grid.axes:
            if (evaluate(axis.slopes[0], mesh) > 0).any() or (evaluate(axis.slopes[1], mesh) < 0).any():
                return False
        exits_cost = self._least_costs[2] >= -1e-10 * scales.cost * scales.time
        return self.running_cost_is_nonnegative and exits_cost and self.outside is None

    @cached_property
    def never_pays_outside(self) -> bool:
        """Whether V stays above zero even where it falls outward, as 1/x does."""
        if not self.costs_are_nonnegative:
            return False
        points, axes = sample_points(self.problem, 64), self.problem.grid.axes
        middle = np.array([axis.lower + axis.width / 2 for axis in axes])
        growth = np.where(["open" in axis.edges for axis in axes], [[[2]], [[10]], [[100]]], 1)
        with np.errstate(all="ignore"):
            far = list(np.moveaxis(middle + growth * (points - middle), -1, 0))
            return not np.any(self.state_cost(far) < -1e-10 * self.scales.cost)

    @cached_property
    def least_value(self) -> float:
        """A lower bound of V by the comparison principle, provided that no edge pays."""
        if self.problem.adversary is not None and not _can_abstain(self.problem.adversary):
            return -np.inf
        running, rise, least_exit = self._least_costs
        if self.running_cost_is_nonnegative:
            return min(0.0, least_exit)
        # Between the nodes the cost may be lower than at them.
        return (
            min((running - rise) / self.discount, least_exit) if self.discount > 0 and rise >= 0 else -np.inf
        )

    @cached_property
    def is_anchored(self) -> bool:
        """Whether the state can rest at the equilibrium for free, and that may be the best it can do."""
        is_best = self.discount == 0 or self.costs_are_nonnegative
        return self.why_no_rest is None and is_best and self._may_rest

    @property
    def _may_rest(self) -> bool:
        """Only of a game without exits is it checked that the adversary lets the state rest."""
        return self.problem.adversary is None or not self.problem.exits

    @cached_property
    def free_set_search(self) -> FreeSetSearch:
        return FreeSetSearch(self.problem, self.scales, cost_is_nonnegative=self.running_cost_is_nonnegative)

    @cached_property
    def free_set(self) -> FreeSet:
        """Where else the state can stay for free. With a discount, the scheme finds that by itself."""
        if self.discount > 0 or self.model_is_exact or not self._may_rest:
            return FreeSet(np.zeros((0, self.problem.grid.dimension)), False)
        return self.free_set_search.survey(self.local.center if self.is_anchored else None)

    @cached_property
    def rest_points(self) -> list[tuple[Floats, QuadraticModel | None]]:
        """The isolated points at which V is anchored, and its shape round each."""
        found = [(self.local.center, self.model)] if self.is_anchored else []
        for number, point in enumerate(self.free_set.isolated):
            local = linearise(self.problem, point) if number < MOST_MODELS else None
            is_regular = local is not None and is_definite(local.control_weight)
            found.append((point, solve_riccati(local, 0.0) if local and is_regular else None))
        return found

    @cached_property
    def time(self) -> float:
        """The slowest time scale in sight."""
        if self.model is None or not self.is_anchored:
            return self.scales.time
        decay = -np.linalg.eigvals(self.model.closed_loop).real.max() + self.discount
        return float(np.clip(1 / max(decay, 1e-300), self.scales.time, 1e3 * self.scales.time))

    @cached_property
    def model_is_exact(self) -> bool:
        """Whether the quadratic model solves the whole-space problem, as it does a linear-quadratic one."""
        problem, model = self.problem, self.model
        only_open = all(axis.edge == "open" for axis in problem.grid.axes)
        if model is None or problem.general or problem.is_constrained or problem.exits or not only_open:
            return False
        if problem.adversary is not None or problem.stopping is not None:
            return False
        points = sample_points(problem)
        gradient = 2 * (points - model.center) @ model.weight + model.slope
        linear = np.einsum("nk,nkj->nj", gradient, evaluate_table(problem.input_matrix, points))
        linear += evaluate_table(problem.linear_cost, points)
        noise = evaluate_table(problem.noise, points)
        residual = (
            evaluate(problem.state_cost, list(points.T))
            + (gradient * evaluate_table(problem.drift, points)).sum(axis=1)
            - (linear @ np.linalg.inv(problem.control_weight) * linear).sum(axis=1) / 4
            + np.einsum("nkj,kl,nlj->n", noise, model.weight, noise)
            - self.discount * model.value(list((points - model.center).T))
        )
        return bool(abs(residual).max() <= 1e-7 * self.scales.small_cost)

    def offsets(self, points: list[Floats], origin: Floats | None = None) -> list[Floats]:
        """x - x*, the short way round on a periodic axis."""
        origin = self.local.center if origin is None else origin
        return [
            (x - center + axis.width / 2) % axis.width - axis.width / 2 if axis.periodic else x - center
            for x, center, axis in zip(points, origin, self.problem.grid.axes, strict=True)
        ]

    def edge_slope(self, k: int, direction: int, points: list[Floats]) -> Floats:
        """The outward slope of V at points on an edge of axis k."""
        guess = self.guessed_slope(k, direction, points)
        measured = guess if self.outside is None else self.outside(k, direction, points)
        return np.where(np.isnan(measured), guess, measured)

    def guessed_slope(self, k: int, direction: int, points: list[Floats]) -> Floats:
        axes, model = self.problem.grid.axes, self.model
        if axes[k].edge_at(direction) == "constrain":
            return np.full(points[0].shape, np.inf)
        if axes[k].edge_at(direction) == "reflect":
            return np.broadcast_to(
                direction * evaluate(axes[k].slopes[direction > 0], points), points[0].shape
            )
        if self.problem.stopping_costs and self.problem.running_cost == 0:
            return self._slope_of_stopping(k, direction, points)
        if model is None:
            price = OPEN_EDGE_PRICE * self.travel_cost(k, points)
            if self.reference and self.discount > 0 and len(price):
                return cautious_slope(self.reference, k, direction, points, price)
            return price
        offsets = np.array(self.offsets(points))
        smooth = [
            np.sin(2 * np.pi * offset / axis.width) * axis.width / (2 * np.pi) if axis.periodic else offset
            for offset, axis in zip(offsets, axes, strict=True)
        ]
        slope = direction * (2 * model.weight[k] @ smooth + model.slope[k])
        if self.model_is_exact:
            return slope
        # Where the model misses most of the running cost, as it does x⁴ or a cost of time, so does its slope.
        local = self.local
        modelled = abs(local.state_slope @ offsets) + abs(
            (local.state_weight @ offsets * offsets).sum(axis=0)
        )
        actual = abs(self.state_cost(points) - (0 if self.problem.exits else local.cost))
        missed = np.fmax(1 - 2 * modelled / np.maximum(actual, 1e-3 * self.scales.cost), 0)
        least = missed * OPEN_EDGE_PRICE * self.travel_cost(k, points) if missed.any() else 0
        return np.maximum(slope, least)

    def _slope_of_stopping(self, k: int, direction: int, points: list[Floats]) -> Floats:
        """With no running cost V is an option, which far away is either exercised or worthless."""
        *_, cost = self.problem.stopping_costs.values()
        step = 1e-6 * self.problem.grid.axes[k].width
        inner = [*points[:k], points[k] - direction * step, *points[k + 1 :]]
        here = evaluate(cost, points)
        is_worthwhile = here < 0 if self.problem.stopping is not None else here > 0
        slope = np.where(is_worthwhile, (here - evaluate(cost, inner)) / step, 0.0)
        return np.broadcast_to(np.nan_to_num(slope, posinf=0, neginf=0), points[0].shape)

    def barrier_slope(self, k: int, direction: int, points: list[Floats]) -> Floats:
        return BARRIER_PRICE * self.travel_cost(k, points)

    @property
    def barrier_price(self) -> float:
        """Of a jump of the noise into a barrier. V rises like a logarithm there, so a typical V serves."""
        return self.scales.cost * self.scales.time

    def travel_cost(self, k: int, points: list[Floats]) -> Floats:
        """Roughly what it costs to move a unit of length along axis k."""
        cost = np.nan_to_num(abs(self.state_cost(points)), posinf=0) + self.scales.cost
        speed = self.scales.speeds[k] + self.discount * self.problem.grid.axes[k].width
        return np.broadcast_to(cost / speed, points[0].shape)


def _can_abstain(adversary: Problem) -> bool:
    """Whether it has a control that adds nothing to the cost."""
    if adversary.running_cost == 0 or adversary.general:
        return bool(adversary.running_cost == 0)
    return bool(
        adversary.state_cost == 0 and adversary.control_set.slack(np.zeros(len(adversary.controls))) >= 0
    )

"""What is known of V before solving: its scales, where it vanishes, and its shape there."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate, evaluate_table
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.linearisation import Linearisation, QuadraticModel, linearise, solve_riccati
from hjbpi.problem.model import Problem, is_definite
from hjbpi.solver.analysis.bounds import CostBounds
from hjbpi.solver.analysis.reference import ReferencePolicy, general_scales
from hjbpi.solver.analysis.rest_points import FreeSet, FreeSetSearch
from hjbpi.solver.analysis.scales import measure_scales, sample_points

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
        self.bounds = CostBounds(problem, self.scales, self.reference)

    @cached_property
    def local(self) -> Linearisation:
        problem, center = self.problem, self.problem.equilibrium
        if self.discount > 0:  # then none is needed, and a model from outside the box would say little
            axes = zip(problem.grid.axes, center, strict=True)
            center = np.array(
                [x if a.periodic or a.lower <= x <= a.upper else a.lower + a.width / 2 for a, x in axes]
            )
        return linearise(problem, center)

    @cached_property
    def model(self) -> QuadraticModel | None:
        problem = self.problem
        if problem.grid.has_regimes:  # no one quadratic serves them all
            return None
        if self.must_rest and not problem.exits and self.why_no_rest:  # V is least somewhere else
            return None
        # No other general problem is much like its linearisation.
        is_alike = problem.has_definite_weight or (problem.general and self._is_regulator())
        return solve_riccati(self.local, self.discount) if is_alike else None

    @property
    def must_rest(self) -> bool:
        """Whether a path has a finite cost only if it ends, or comes to rest."""
        return self.discount == 0 and not self.problem.is_average

    @property
    def cost_floor(self) -> float:
        """Keeps the relative residual finite where the running cost vanishes."""
        return 0.1 * self.scales.small_cost

    @cached_property
    def typical_slopes(self) -> Floats:
        """What it costs to move along each axis. Infinite in a game, whose kinks bend both ways."""
        return (np.inf if self.problem.adversary is not None else self.scales.cost) / self.scales.speeds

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

    @property
    def costs_are_nonnegative(self) -> bool:
        return self.bounds.are_nonnegative and self.outside is None

    @cached_property
    def is_anchored(self) -> bool:
        """Whether the state can rest at the equilibrium for free, and that may be the best it can do."""
        return self._may_rest and (self.discount == 0 or self.costs_are_nonnegative) and not self.why_no_rest

    @property
    def _may_rest(self) -> bool:
        """Only of a game without exits is it checked that the adversary lets the state rest."""
        if self.problem.is_average or self.problem.grid.has_regimes:
            return False
        return self.problem.adversary is None or not self.problem.exits

    @cached_property
    def free_set_search(self) -> FreeSetSearch:
        return FreeSetSearch(
            self.problem, self.scales, cost_is_nonnegative=self.bounds.running_cost_is_nonnegative
        )

    @cached_property
    def free_set(self) -> FreeSet:
        """Where else the state can stay for free. A discount makes missing it only an error of the grid."""
        nothing = FreeSet(np.zeros((0, self.problem.grid.dimension)), False)
        if self.model_is_exact or not self._may_rest:
            return nothing
        if self.discount > 0:  # an `equilibrium` that was left out should not cost accuracy
            may_exist = self.costs_are_nonnegative and not self.problem.has_noise and not self.is_anchored
            return self.free_set_search.survey(None, isolated_only=True) if may_exist else nothing
        return self.free_set_search.survey(self.local.center if self.is_anchored else None)

    @cached_property
    def rest_points(self) -> list[tuple[Floats, QuadraticModel | None]]:
        """The isolated points at which V is anchored, and its shape round each."""
        found = [(self.local.center, self.model)] if self.is_anchored else []
        for number, point in enumerate(self.free_set.isolated):
            local = linearise(self.problem, point) if number < MOST_MODELS else None
            is_regular = local is not None and is_definite(local.control_weight)
            found.append((point, solve_riccati(local, self.discount) if local and is_regular else None))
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
        residual -= residual.mean() if problem.is_average else 0.0
        return bool(abs(residual).max() <= 1e-7 * self.scales.small_cost)

    def offsets(self, points: list[Floats], origin: Floats | None = None) -> list[Floats]:
        """x - x*, the short way round on a periodic axis."""
        origin = self.local.center if origin is None else origin
        return [
            (x - center + axis.width / 2) % axis.width - axis.width / 2 if axis.periodic else x - center
            for x, center, axis in zip(points, origin, self.problem.grid.axes, strict=True)
        ]

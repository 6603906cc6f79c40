"""What is known of V before solving: its scales, where it vanishes, and its shape there."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.linearisation import Linearisation, QuadraticModel, linearise, solve_riccati
from hjbpi.problem.model import is_definite
from hjbpi.solver.analysis.bounds import CostBounds
from hjbpi.solver.analysis.box import BoxAnalysis
from hjbpi.solver.analysis.rest_points import FreeSet, FreeSetSearch

MOST_MODELS = 64  # further rest points are anchored at zero, which is only second order

# (axis, direction ±1, coordinates of the nodes) -> the rise of V for each unit of length into the wall
SlopeRule = Callable[[int, int, list[Floats]], Floats]


class ProblemAnalysis:
    """One stage of the discount schedule. All grids of the stage share it."""

    def __init__(self, problem: GridProblem, discount: float, box: BoxAnalysis | None = None) -> None:
        self.problem, self.discount = problem, discount
        self.box = box = box or BoxAnalysis(problem, discount)
        self.scales, self.reference, self.typical_slopes = box.scales, box.reference, box.typical_slopes
        self.bounds = CostBounds(problem, self.scales, self.reference)

    @property
    def local(self) -> Linearisation:
        return self.box.local

    @property
    def model(self) -> QuadraticModel | None:
        return self.box.model

    @property
    def model_is_exact(self) -> bool:
        return self.box.model_is_exact

    @property
    def why_no_rest(self) -> str | None:
        return self.box.why_no_rest

    @property
    def must_rest(self) -> bool:
        return self.box.must_rest

    @property
    def cost_floor(self) -> float:
        """Keeps the relative residual finite where the running cost vanishes."""
        floor = 0.1 * self.scales.small_cost
        if self.must_rest and self.problem.grid.has_window:  # a residual adds up over paths that go far out
            floor /= 300
        return floor if self.problem.horizon else min(floor, self.bounds.near_cost)

    def state_cost(self, points: Sequence[Floats]) -> Floats:
        """ℓ, or for a general problem the cost of a sensible control."""
        return self.reference.cost(points) if self.reference else evaluate(self.problem.state_cost, points)

    @property
    def costs_are_nonnegative(self) -> bool:
        return self.bounds.are_nonnegative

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
        always_pays = self.problem.running_cost.is_number and self.problem.running_cost != 0
        if always_pays or self.model_is_exact or not self._may_rest:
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
        return min(max(self.box.settling_time, self.scales.time), 1e3 * self.scales.time)

    def offsets(self, points: list[Floats], origin: Floats | None = None) -> list[Floats]:
        """x - x*, the short way round on a periodic axis."""
        origin = self.local.center if origin is None else origin
        return [
            (x - center + axis.width / 2) % axis.width - axis.width / 2 if axis.periodic else x - center
            for x, center, axis in zip(points, origin, self.problem.grid.axes, strict=True)
        ]

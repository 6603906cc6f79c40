"""How low the costs go, and the lower bound of V that follows by the comparison principle."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.model import Problem
from hjbpi.problem.projection import minimise_over_controls
from hjbpi.solver.analysis.reference import ReferencePolicy
from hjbpi.solver.analysis.scales import Scales, sample_points
from hjbpi.solver.analysis.zeros import least_near

MOST_WELLS = 32  # local minima of the cost that are followed between the nodes
NEAR_CELLS = 16


class CostBounds:
    def __init__(self, problem: GridProblem, scales: Scales, reference: ReferencePolicy | None) -> None:
        self.problem, self.scales, self._reference = problem, scales, reference

    def least_running_cost(self, points: Sequence[Floats]) -> Floats:
        """It is infinite in an exit."""
        least, exits = self.least_over_controls(points), self.problem.exits
        return np.where(locate_exits(exits, points)[0] >= 0, np.inf, least) if exits else least

    def least_over_controls(self, points: Sequence[Floats]) -> Floats:
        problem = self.problem
        least = (
            self._reference.least_cost(points) if self._reference else evaluate(problem.state_cost, points)
        )
        if not problem.general and any(term != 0 for term in problem.linear_cost):
            least = least + least_effort(problem, points)
        return least

    @cached_property
    def _at_the_nodes(self) -> tuple[float, float]:
        grid = self.problem.grid
        costs = self.least_running_cost(grid.mesh())
        cheapest = np.unravel_index(costs.argmin(), costs.shape)
        near = abs(costs[tuple(slice(max(i - NEAR_CELLS, 0), i + NEAR_CELLS + 1) for i in cheapest)])
        return float(costs.min()), float(np.max(near, where=np.isfinite(near), initial=0))

    @property
    def _least_at_a_node(self) -> float:
        return self._at_the_nodes[0]

    @property
    def near_cost(self) -> float:
        """The size of the running cost within a few cells of its least. No far cost can raise it."""
        return min(self._at_the_nodes[1] or np.inf, self.scales.cost)

    @cached_property
    def _exit_costs(self) -> list[Floats]:
        """The distinct costs at the nodes of each exit."""
        if not self.problem.exits:
            return []
        which, cost = locate_exits(self.problem.exits, self.problem.grid.mesh())
        return [np.unique(cost[which == number]) for number in range(len(self.problem.exits))]

    @cached_property
    def least_ending(self) -> float:
        """The cheapest way to end: by an exit, or by stopping."""
        least = min((costs.min(initial=np.inf) for costs in self._exit_costs), default=np.inf)
        if self.problem.stopping is not None:
            least = min(least, evaluate(self.problem.stopping, self.problem.grid.mesh()).min())
        return float(least)

    @property
    def has_steep_exit(self) -> bool:
        """Whether the cost of some exit varies by more than a typical V, as a terminal penalty does."""
        finite = (costs[np.isfinite(costs)] for costs in self._exit_costs)
        return any(len(costs) and np.ptp(costs) > 2 * self.scales.cost * self.scales.time for costs in finite)

    @property
    def running_cost_is_nonnegative(self) -> bool:
        return self._least_at_a_node >= -1e-10 * self.near_cost

    @cached_property
    def are_nonnegative(self) -> bool:
        """Whether no cost of running, of ending or of a wall's slope is negative, and there is no game."""
        if self.problem.adversary is not None or self._given_slope_pays:
            return False
        return (
            self.running_cost_is_nonnegative
            and self.least_ending >= -1e-10 * self.scales.cost * self.scales.time
        )

    @cached_property
    def _given_slope_pays(self) -> bool:
        mesh = self.problem.grid.mesh()
        slopes = (axis.slopes for axis in self.problem.grid.axes if axis.slopes != (0, 0))
        return any(
            (evaluate(lower, mesh) > 0).any() or (evaluate(upper, mesh) < 0).any() for lower, upper in slopes
        )

    def holds_outside(self, least_cost: float) -> bool:
        """Whether the running cost keeps above that far beyond the open edges, as 1/x does above 0."""
        if self._given_slope_pays or self.problem.stopping_costs:
            return False
        points, axes = sample_points(self.problem, 64), self.problem.grid.axes
        middle = np.array([axis.lower + axis.width / 2 for axis in axes])
        growth = np.where(["open" in axis.edges for axis in axes], [[[2]], [[10]], [[100]]], 1)
        with np.errstate(all="ignore"):
            far = list(np.moveaxis(middle + growth * (points - middle), -1, 0))
            return not np.any(self.least_running_cost(far) < least_cost - 1e-10 * self.scales.cost)

    def least_value(self, discount: float) -> float:
        """A lower bound of V, provided that no edge pays."""
        if self.problem.is_average:
            return -np.inf
        if self.problem.adversary is not None and not can_abstain(self.problem.adversary):
            return -np.inf
        if self.running_cost_is_nonnegative and (
            discount == 0 or self._least_at_a_node < self.scales.cost / 10
        ):
            return min(0.0, self.least_ending)
        return min(self._least_between_nodes / discount, self.least_ending) if discount > 0 else -np.inf

    @cached_property
    def _least_between_nodes(self) -> float:
        """The least running cost, also between the nodes, where the high-order scheme can see it."""
        grid = self.problem.grid
        table = np.broadcast_to(self.least_running_cost(grid.mesh()), grid.shape)
        wells = np.flatnonzero(table == scipy.ndimage.minimum_filter(table, 3, mode=grid.filter_modes))
        wells = wells[np.argsort(table.ravel()[wells], kind="stable")[:MOST_WELLS]]
        least = least_near(self.least_running_cost, grid, wells) if len(wells) else np.nan
        return least if np.isfinite(least) else -np.inf


def least_effort(problem: GridProblem, points: Sequence[Floats]) -> Floats:
    """The least of q·u + uᵀRu over U."""
    linear = np.stack(np.broadcast_arrays(*(evaluate(q, points) for q in problem.linear_cost)), -1)
    control = minimise_over_controls(problem.control_weight, problem.control_set, np.nan_to_num(linear))
    return ((control @ problem.control_weight + linear) * control).sum(axis=-1)


def can_abstain(adversary: Problem) -> bool:
    """Whether the adversary has a control that adds nothing to the cost."""
    if adversary.running_cost == 0 or adversary.general:
        return bool(adversary.running_cost == 0)
    return bool(
        adversary.state_cost == 0 and adversary.control_set.slack(np.zeros(len(adversary.controls))) >= 0
    )

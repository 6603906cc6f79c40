"""The HJB equation on one grid. It never changes: each variant is another equation."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.solver.analysis.a_priori import ProblemAnalysis
from hjbpi.solver.analysis.wall_prices import edge_slope, first_tolls, slopes_of_a_toll
from hjbpi.solver.scheme.coefficients import Coefficients, tabulate
from hjbpi.solver.scheme.controlled_noise import NO_JUMPS, UnitJumps, merge, unit_stencil
from hjbpi.solver.scheme.diffusion import (
    NO_DIFFUSION,
    Diffusion,
    NoiseStencil,
    at_fourth_order,
    build_diffusion,
    noise_stencil,
)
from hjbpi.solver.scheme.dirichlet import Dirichlet, dirichlet_nodes
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.scheme.residual import Terms
from hjbpi.solver.scheme.rims import find_rim
from hjbpi.solver.scheme.stencil import Stencil, build_stencil

FIRST_ORDER = np.zeros(0, bool)  # the mask that selects the paper's scheme


@dataclass(frozen=True, eq=False)
class DiscreteEquation:
    """Arrays over the nodes are flat, except masks. Variants share the arrays that they have in common."""

    analysis: ProblemAnalysis
    problem: GridProblem  # on this equation's grid
    coefficients: Coefficients
    terms: Terms
    noise: NoiseStencil | None
    dirichlet: Dirichlet
    infinite: Mask | None  # where V is infinite
    blocked: Mask | None  # those nodes, and the ones that cannot avoid an obstacle; a wall surrounds them
    stencil: Stencil
    monotone_diffusion: Diffusion
    accurate_diffusion: Diffusion
    unit_jumps: UnitJumps  # in place of those two, where the noise is controlled
    high_order_mask: Mask  # flat: the nodes that are of high order; or FIRST_ORDER
    time: float | None = None  # what the problem's formulas are evaluated at, if they may hold the time
    tolls: Floats = field(default_factory=lambda: np.zeros(0))  # [node]: the price of meeting a barrier

    @property
    def grid(self) -> Grid:
        return self.problem.grid

    @property
    def free(self) -> Mask:
        """The unknowns."""
        return self.stencil.free.reshape(self.grid.shape)

    @property
    def is_high_order(self) -> bool:
        return len(self.high_order_mask) > 0

    @property
    def is_relative(self) -> bool:
        """Whether it gives V only up to a constant. A probe of such an equation has a discount."""
        return self.problem.is_average and self.terms.discount == 0

    @property
    def average(self) -> float:
        """What a relative equation takes from the running cost."""
        return -self.terms.extra_cost

    @property
    def diffusion(self) -> Diffusion:
        return self.accurate_diffusion if self.is_high_order else self.monotone_diffusion

    @property
    def least_value(self) -> float:
        """A lower bound of V. Without it, truncation error could make circling a minimum look profitable."""
        bounds, discount = self.analysis.bounds, self.analysis.discount
        least = min(bounds.least_value(discount), self.dirichlet.values.min(initial=np.inf))
        if (on_rim := self.dirichlet.outer_layer.points).size:  # the bounds know only the nodes
            cost = float(bounds.least_over_controls(list(on_rim)).min())
            least = min(least, cost / discount) if discount else least if cost >= 0 else -np.inf
        edge_pays = np.any((self.stencil.wall_slopes < 0) & (self.stencil.wall_conductances == 0))
        return (
            -np.inf
            if edge_pays and not (least > -np.inf and bounds.holds_outside(discount * least))
            else least
        )

    def blank_policy(self) -> Policy:
        grid = self.grid
        return Policy.allocate(
            len(self.problem.controls), grid.dimension, grid.size, len(self.unit_jumps.sources)
        )

    def jumps(self, policy: Policy, *, monotone: bool = False) -> Diffusion:
        """Those of the noise under this policy. Their rates change with it."""
        if not self.problem.has_controlled_noise:
            return self.monotone_diffusion if monotone else self.diffusion
        unit, rates = self.unit_jumps, policy.jumps[1:].reshape(2, -1)[int(monotone)]
        return Diffusion(unit.starts, unit.targets, rates[: len(unit.rates)], policy.jumps[0])

    def at_first_order(self) -> Self:
        return replace(self, high_order_mask=FIRST_ORDER)

    def at_high_order(self, high_order_mask: Mask | None = None) -> Self:
        """By default everywhere."""
        if high_order_mask is None:
            high_order_mask = np.ones(self.grid.size, bool)
        return replace(self, high_order_mask=high_order_mask)

    def with_terms(self, **changes: float) -> Self:
        return replace(self, terms=self.terms._replace(**changes))  # type: ignore[arg-type]

    def with_dirichlet(self, dirichlet: Dirichlet) -> Self:
        return replace(self, dirichlet=dirichlet).with_barriers(self.infinite, self.blocked)

    def with_barriers(self, infinite: Mask | None, blocked: Mask | None, *, rims: bool = False) -> Self:
        """With the `infinite` nodes out of the unknowns, and walls round the `blocked` ones.

        With `rims` between the nodes, a chain no longer shows in which exit it ends.
        """
        tolls = self.tolls if blocked is None or len(self.tolls) else first_tolls(self.analysis, self.grid)
        stencil, monotone, accurate, unit = _links(
            self.analysis, self.problem, self.dirichlet, self.noise, infinite, blocked, tolls, rims, self.time
        )
        links = {"stencil": stencil, "monotone_diffusion": monotone, "accurate_diffusion": accurate}
        return replace(self, infinite=infinite, blocked=blocked, unit_jumps=unit, tolls=tolls, **links)  # type: ignore[arg-type]

    def impose(self, value: Floats, infinite_value: float = 0.0) -> None:
        """Put the given values into V. Kernels need a finite number even where V is infinite."""
        value[self.dirichlet.nodes] = self.dirichlet.values
        if self.infinite is not None:
            value[self.infinite.ravel()] = infinite_value

    def finish(self, value: Floats) -> None:
        """Turn an iterate into the V that users see."""
        self.impose(value, np.inf)
        value[self.dirichlet.outer_layer.nodes] = self.dirichlet.outer_layer.values


def discretise(analysis: ProblemAnalysis, grid: Grid) -> DiscreteEquation:
    """At first order, and with no barriers."""
    problem, dirichlet = analysis.problem.merged.on(grid), dirichlet_nodes(analysis, grid)
    noise = None
    if problem.has_noise:
        noise = unit_stencil(problem) if problem.has_controlled_noise else noise_stencil(problem)
    terms = Terms(float(analysis.discount), 0.0, analysis.cost_floor)
    links = _links(analysis, problem, dirichlet, noise, None, None, np.zeros(0), False)
    return DiscreteEquation(
        analysis,
        problem,
        tabulate(problem, grid.mesh()),
        terms,
        noise,
        dirichlet,
        None,
        None,
        *links,
        FIRST_ORDER,
    )


def _links(
    analysis: ProblemAnalysis,
    problem: GridProblem,
    dirichlet: Dirichlet,
    noise: NoiseStencil | None,
    infinite: Mask | None,
    blocked: Mask | None,
    tolls: Floats,
    rims: bool,
    time: float | None = None,
) -> tuple[Stencil, Diffusion, Diffusion, UnitJumps]:
    """The links of the drift, then those of the noise: monotone, and accurate."""
    free = np.ones(problem.grid.shape, dtype=bool) if infinite is None else ~infinite
    free.ravel()[dirichlet.nodes] = False
    rank = None if blocked is None else blocked.astype(np.int8) + (0 if infinite is None else infinite)

    def rim(k: int, direction: int, nodes: Integers) -> tuple[Floats, Floats]:
        offset = tuple(direction * (j == k) for j in range(problem.grid.dimension))
        share, cost = find_rim(problem, nodes, offset, np.zeros(len(nodes)), time)
        return np.where(np.isin(nodes, dirichlet.outer_layer.nodes), 1.0, share), cost

    def barrier(k: int, nodes: Integers) -> Floats:
        return tolls[nodes] * float(slopes_of_a_toll(analysis, problem.grid)[k])

    rules = (partial(edge_slope, analysis), barrier, rim if rims else None)
    stencil = build_stencil(problem.grid, analysis.typical_slopes, free, dirichlet.in_exit, rank, *rules)
    if noise is None:
        return stencil, NO_DIFFUSION, NO_DIFFUSION, NO_JUMPS
    # A risk that the controls choose must vanish with the cells.
    tolls = tolls / problem.grid.cell_share if problem.has_controlled_noise else tolls
    layout = (free, blocked, partial(edge_slope, analysis), tolls, time)
    if problem.has_controlled_noise:
        each = [build_diffusion(problem, {offset: one}, *layout) for offset, one in noise.weights.items()]
        return stencil, NO_DIFFUSION, NO_DIFFUSION, merge(each)
    accurate = monotone = build_diffusion(problem, noise.weights, *layout)
    if problem.has_diffusion and problem.horizon is None:  # a march's error in time is of second order anyway
        usable = free if blocked is None else free & ~blocked
        accurate = build_diffusion(
            problem, at_fourth_order(problem.grid, noise.without_excess(), usable), *layout
        )
    elif noise.excess_share:
        accurate = build_diffusion(problem, noise.without_excess(), *layout)
    return stencil, monotone, accurate, NO_JUMPS

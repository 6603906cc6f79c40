"""Probes: first-order solves with a small discount, which answer what the undiscounted equation cannot."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.solver.evaluation.evaluator import PolicyEvaluator
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.policy_iteration import iterate_policies
from hjbpi.solver.records import GridValues, Iteration
from hjbpi.solver.scheme.equation import DiscreteEquation, discretise
from hjbpi.solver.start.levels import first_guess, resample
from hjbpi.solver.steps.first_order import InexactSteps

Report = Callable[[Iteration], None]

# In units of the slowest time scale. Without noise, a path that has not come to rest by then never will.
# With noise, an escape may be very slow and still certain.
PATIENCE, PATIENCE_WITH_NOISE = 100.0, 1e7
BIG_M = 1e4  # stands for an infinite cost, in units of a typical V
PROBE_TOLERANCE, PROBE_ITERATIONS = 1e-2, 300
TIMING_NODES, LONGEST = 3000, 1e8
HEADROOM = 0.2  # of the largest gain: more than a coarser grid is likely to be off


def impatience(equation: DiscreteEquation, time: float) -> float:
    """The probe's discount."""
    is_brief = equation.noise is None or equation.problem.is_average  # which pays for as long as it runs
    return 1 / (time * (PATIENCE if is_brief else PATIENCE_WITH_NOISE))


def solve_probe(
    equation: DiscreteEquation, value: Floats, time: float, report: Report, dread: float = 1.0
) -> Iterate:
    """`time` is the slowest time scale. With `dread`, a typical cost is taken to be so many times larger."""
    analysis, given = equation.analysis, equation.dirichlet.values
    cost = dread * analysis.scales.cost
    equation = equation.with_terms(cost_floor=dread * equation.terms.cost_floor)
    if analysis.discount == 0:  # a cost of time makes the chain head for rest wherever it can
        time_cost = cost if analysis.costs_are_nonnegative else 0.0
        equation = equation.with_terms(discount=impatience(equation, time), extra_cost=time_cost)
    largest_given = abs(given[np.isfinite(given)]).max(initial=0)
    equation.impose(value, BIG_M * cost * time + 10 * largest_given)
    iterate = Iterate(equation, value)
    for iteration in islice(
        iterate_policies(iterate, InexactSteps(iterate), PROBE_TOLERANCE), PROBE_ITERATIONS
    ):
        report(iteration)
    return iterate


def without_beaten_anchors(
    equation: DiscreteEquation, coarser: GridValues | None, report: Report
) -> tuple[DiscreteEquation, GridValues | None]:
    """Resting for free is only an offer. Where costs can be negative, moving on may be better.

    Also returns the V without that offer. From no `coarser` one, news of a gain spreads by a node a step.
    """
    analysis, given = equation.analysis, equation.dirichlet
    is_only_end = not analysis.problem.ending_costs and len(analysis.rest_points) == 1
    if analysis.costs_are_nonnegative or not given.is_anchor.any() or is_only_end:
        return equation, None
    loose = equation.with_dirichlet(given.without(given.is_anchor))
    loose = loose.with_barriers(infeasible_nodes(loose).reshape(equation.grid.shape), None)
    value = np.zeros(equation.grid.size)
    if coarser is not None:  # from above, since a V that is too low would stay so where the state can rest
        value += resample(coarser.values, coarser.grid, equation.grid)
        value += HEADROOM * abs(value.min())
    solve_probe(loose, value, PATIENCE * analysis.time, report)
    found = GridValues(equation.grid, value)
    margin = 1e-3 * analysis.scales.small_cost * analysis.scales.time
    is_beaten = given.is_anchor & (value[given.nodes] < given.values - margin)
    if not is_beaten.any():
        return equation, found
    # Resting there would solve the equation for any V that is too low. A cost of time, which vanishes with
    # the cells, leaves only the solution that moves on.
    equation = equation.with_terms(extra_cost=equation.grid.cell_share**2 * analysis.scales.small_cost)
    kept = given.without(is_beaten)._replace(
        released=given.nodes[is_beaten], released_values=given.values[is_beaten]
    )
    return equation.with_dirichlet(kept), found


def slowest_arrival(equation: DiscreteEquation, report: Report) -> float:
    """The longest time that paths really need, which mean speeds do not show if the dynamics are stiff.

    The chain's own randomness also frees trapped states, but in a time that grows exponentially as the grid
    is refined. So only the times on which two coarse grids agree count.
    """
    analysis, grid = equation.analysis, equation.analysis.problem.grid
    grids = [grid.within(TIMING_NODES).scaled(share) for share in (0.6, 1)]
    longest, times = LONGEST * analysis.time, []
    for coarse in grids:
        timed = discretise(analysis, coarse)
        timed = timed.with_barriers(infeasible_nodes(timed).reshape(coarse.shape), None)
        probe = solve_probe(timed, first_guess(timed), longest, report)
        evaluator = PolicyEvaluator(timed, probe.policy)
        evaluator.follow_policy(impatience(timed, longest))
        times.append(resample(evaluator.extend(np.zeros(coarse.size), 1.0), coarse, grids[1]))
    crude, fine = times
    agreed = (abs(fine - crude) < fine / 2) & (fine < 10 * longest)
    # A few nodes agree by chance, but not with all their neighbours.
    return float(fine[~grids[1].dilated(~agreed)].max(initial=0))


def without_allowed_control(equation: DiscreteEquation, nodes: Mask) -> Mask:
    """Those of these nodes, flat, where every control breaks a constraint."""
    if not nodes.any():
        return nodes.flatten()
    stencil = equation.stencil._replace(free=(equation.free & nodes).ravel())  # spares the other nodes
    iterate = Iterate(replace(equation, stencil=stencil), np.zeros(equation.grid.size))
    iterate.improve()
    return iterate.breaks_constraint()


def infeasible_nodes(equation: DiscreteEquation) -> Mask:
    """The nodes in an exit of infinite cost, or on a `constrain` edge where every control leads out."""
    walled = np.zeros(equation.grid.shape, dtype=bool)
    for k, axis in enumerate(equation.grid.axes):
        for end, edge in zip((0, -1), axis.edges, strict=True):
            if edge == "constrain":
                walled.swapaxes(0, k)[end] = True
    infeasible = without_allowed_control(equation, walled)
    infeasible[equation.dirichlet.nodes[np.isposinf(equation.dirichlet.values)]] = True
    return infeasible

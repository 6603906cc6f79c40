"""Finds the nodes that are doomed to an infinite cost or to an obstacle, so that they can be walled off.

The upwind scheme is a Markov chain, whose randomness gives almost every node some chance of any fate. A huge
cost times that chance would spoil V everywhere. So a first-order *probe* is solved with a large finite cost
in place of infinity, and a node counts as doomed if its chain more likely than not ends badly.
"""

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.errors import InputError
from hjbpi.problem.grid import Grid
from hjbpi.solver.analysis.a_priori import ProblemAnalysis
from hjbpi.solver.evaluation.evaluator import PolicyEvaluator
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.policy_iteration import iterate_policies
from hjbpi.solver.records import Iteration
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.start.levels import first_guess, resample
from hjbpi.solver.steps.first_order import InexactSteps

# In units of the problem's slowest time scale. Without noise, a path that has not come to rest by then never
# will. With noise, an escape may be very slow and still certain.
PATIENCE, PATIENCE_WITH_NOISE = 100.0, 1e7
BIG_M = 1e4  # stands for an infinite cost, in units of a typical V
PROBE_TOLERANCE, PROBE_ITERATIONS = 1e-2, 300


class Probe(NamedTuple):
    grid: Grid
    value: Floats
    worst_chance: float  # of ending badly, over all nodes
    is_settled: bool  # False if barriers rest on a probe that did not converge


def may_have_barriers(analysis: ProblemAnalysis) -> bool:
    problem = analysis.problem
    is_confined = bool(problem.exits) or any("constrain" in axis.edges for axis in problem.grid.axes)
    return is_confined or (analysis.discount == 0 and not analysis.model_is_exact)


def wall_off(
    equation: DiscreteEquation, coarser: Probe | None, report: Callable[[Iteration], None]
) -> tuple[DiscreteEquation, Probe | None]:
    """The equation with walls round the doomed nodes, and the probe, if one was needed."""
    grid, undiscounted = equation.grid, equation.analysis.discount == 0
    infeasible, costly = _infeasible_nodes(equation), _obstacles(equation)
    if not (infeasible.any() or costly.any()):
        was_safe = coarser is not None and coarser.worst_chance < 0.05 and coarser.grid.size > 20_000
        if was_safe or not undiscounted or equation.analysis.model_is_exact:
            return equation, coarser
    if infeasible.any():
        equation = equation.with_barriers(infeasible.reshape(grid.shape), None)
    value = first_guess(equation) if coarser is None else resample(coarser.value, coarser.grid, grid)
    impatience = 1 / (equation.analysis.time * (PATIENCE if equation.noise is None else PATIENCE_WITH_NOISE))
    iterate = _solve_probe(equation, value, impatience, report)
    settled = iterate.residual <= PROBE_TOLERANCE

    evaluator = PolicyEvaluator(equation, iterate.policy)
    # A discounted problem need never come to rest, so for it running out of time is no bad end.
    evaluator.follow_policy(impatience if undiscounted else 10 * impatience)
    timeouts = impatience * _still_paying(iterate, impatience) if undiscounted else 0.0
    chance = evaluator.extend(infeasible, timeouts)
    infinite = chance > (0.5 if equation.noise is None else 1e-3)
    if (costly & ~infeasible).any():
        chance = evaluator.extend(infeasible | costly, timeouts)
    blocked = infinite | (chance > 0.5)
    if blocked.any():
        equation = equation.with_barriers(
            infinite.reshape(grid.shape) if infinite.any() else None, blocked.reshape(grid.shape)
        )
    return equation, Probe(grid, value, float(chance.max()), settled or not blocked.any())


def _infeasible_nodes(equation: DiscreteEquation) -> Mask:
    """The nodes in an exit of infinite cost, or on a `constrain` edge where every control leads out."""
    infeasible = np.zeros(equation.grid.size, dtype=bool)
    if any("constrain" in axis.edges for axis in equation.grid.axes):
        iterate = Iterate(equation, np.zeros(equation.grid.size))
        iterate.improve()
        infeasible = iterate.breaks_constraint()
    infeasible[equation.dirichlet.nodes[np.isposinf(equation.dirichlet.values)]] = True
    return infeasible


def _obstacles(equation: DiscreteEquation) -> Mask:
    """The nodes of exits that cost far more than the best way to end. With noise, that risk is real."""
    analysis, fixed = equation.analysis, equation.dirichlet
    costly = np.zeros(equation.grid.size, dtype=bool)
    if fixed.in_exit is None or equation.noise is not None:
        return costly
    best = min(fixed.values.min(), 0.0 if analysis.discount > 0 else np.inf)
    for number in np.unique(fixed.exits[fixed.exits >= 0]):
        region = fixed.exits == number
        costly[fixed.nodes[region]] = (
            fixed.values[region].min() > best + analysis.scales.cost * analysis.time / 2
        )
    return costly


def _solve_probe(
    equation: DiscreteEquation, value: Floats, impatience: float, report: Callable[[Iteration], None]
) -> Iterate:
    analysis, given = equation.analysis, equation.dirichlet.values
    if analysis.discount == 0:  # a cost of time makes the chain head for rest wherever it can
        time_cost = analysis.scales.cost if analysis.costs_are_nonnegative else 0.0
        equation = equation.with_terms(discount=impatience, extra_cost=time_cost)
    largest_given = abs(given[np.isfinite(given)]).max(initial=0)
    equation.impose(value, BIG_M * analysis.scales.cost * analysis.time + 10 * largest_given)
    iterate = Iterate(equation, value)
    for iteration in islice(
        iterate_policies(iterate, InexactSteps(iterate), PROBE_TOLERANCE), PROBE_ITERATIONS
    ):
        report(iteration)
    return iterate


def _still_paying(probe: Iterate, impatience: float) -> Mask:
    """The nodes where staying for ever has an infinite cost. Refuses an infinite gain."""
    equation, value = probe.equation, probe.value
    analysis, given, cost = equation.analysis, equation.dirichlet.values, _running_cost(probe)
    if not analysis.costs_are_nonnegative and equation.grid == analysis.problem.grid:
        best = int(value.argmin())
        if impatience * (value[best] - given.min(initial=0)) < 0.2 * min(
            cost.min(), -1e-3 * analysis.scales.cost
        ):
            raise InputError(
                f"With discount 0 the cost has no lower bound: from {equation.grid.describe_node(best)} the "
                "running cost can be kept negative for ever. Use a positive discount, or check `cost`.",
                key="discount",
            )
    return abs(cost) > 1e-5 * analysis.scales.small_cost


def _running_cost(probe: Iterate) -> Floats:
    at_zero = Iterate(probe.equation.with_terms(extra_cost=0.0), np.zeros_like(probe.value))
    at_zero.policy.control[:] = probe.policy.control
    at_zero.improve(keep_control=True)  # at V = 0 the residual is the running cost
    return at_zero.policy.residual

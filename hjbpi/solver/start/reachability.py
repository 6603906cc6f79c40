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
from hjbpi.solver.analysis.estimates import Landscape
from hjbpi.solver.evaluation.evaluator import PolicyEvaluator
from hjbpi.solver.policy_iteration import NewtonSteps, iterate_policies
from hjbpi.solver.records import Iteration
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.start.levels import first_guess, resample

# In units of the problem's slowest time scale. Without noise, a path that has not come to rest by then never
# will. With noise, an escape may be very slow and still certain.
PATIENCE, PATIENCE_WITH_NOISE = 100.0, 1e7
RUIN = 1e4  # stands for an infinite cost, in units of a typical V
PROBE_TOLERANCE, PROBE_ITERATIONS = 1e-2, 300


class Probe(NamedTuple):
    grid: Grid
    value: Floats
    worst_chance: float  # of ending badly, over all nodes


def may_have_barriers(landscape: Landscape) -> bool:
    problem = landscape.problem
    is_confined = bool(problem.exits) or any(axis.edge == "constrain" for axis in problem.grid.axes)
    return is_confined or (landscape.discount == 0 and not landscape.model_is_exact)


def wall_off(
    equation: DiscreteEquation, coarser: Probe | None, report: Callable[[Iteration], None]
) -> Probe | None:
    """Restrict the equation to the nodes that are not doomed. Returns the probe, if one was needed."""
    grid, undiscounted = equation.grid, equation.landscape.discount == 0
    ruined, costly = _certain_ruin(equation), _obstacles(equation)
    if not (ruined.any() or costly.any()):
        was_safe = coarser is not None and coarser.worst_chance < 0.05 and coarser.grid.size > 20_000
        if was_safe or not undiscounted or equation.landscape.model_is_exact:
            return coarser
    if ruined.any():
        equation.restrict(ruined.reshape(grid.shape), None)
    value = first_guess(equation) if coarser is None else resample(coarser.value, coarser.grid, grid)
    impatience = 1 / (equation.landscape.time * (PATIENCE if equation.noise is None else PATIENCE_WITH_NOISE))
    settled = _solve_probe(equation, value, impatience, report)

    evaluator = PolicyEvaluator(equation)
    # A discounted problem need never come to rest, so for it running out of time is no bad end.
    evaluator.follow_policy(impatience if undiscounted else 10 * impatience)
    timeouts = impatience * _still_paying(equation, value, impatience) if undiscounted else 0.0
    chance = evaluator.extend(ruined, timeouts)
    hopeless = chance > (0.5 if equation.noise is None else 1e-3)
    if (costly & ~ruined).any():
        chance = evaluator.extend(ruined | costly, timeouts)
    barred = hopeless | (chance > 0.5)
    if barred.any():
        equation.barriers_are_settled = settled
        equation.restrict(
            hopeless.reshape(grid.shape) if hopeless.any() else None, barred.reshape(grid.shape)
        )
    return Probe(grid, value, float(chance.max()))


def _certain_ruin(equation: DiscreteEquation) -> Mask:
    """The nodes in an exit of infinite cost, or on a `constrain` edge where every control leads out."""
    ruined = np.zeros(equation.grid.size, dtype=bool)
    if any(axis.edge == "constrain" for axis in equation.grid.axes):
        equation.improve(np.zeros(equation.grid.size))
        ruined = equation.breaks_constraint()
    ruined[equation.prescribed.nodes[np.isposinf(equation.prescribed.values)]] = True
    return ruined


def _obstacles(equation: DiscreteEquation) -> Mask:
    """The nodes of exits that cost far more than the best way to end. With noise, that risk is real."""
    landscape, fixed = equation.landscape, equation.prescribed
    costly = np.zeros(equation.grid.size, dtype=bool)
    if fixed.in_exit is None or equation.noise is not None:
        return costly
    best = min(fixed.values.min(), 0.0 if landscape.discount > 0 else np.inf)
    for number in np.unique(fixed.exits[fixed.exits >= 0]):
        region = fixed.exits == number
        costly[fixed.nodes[region]] = (
            fixed.values[region].min() > best + landscape.scales.cost * landscape.time / 2
        )
    return costly


def _solve_probe(
    equation: DiscreteEquation, value: Floats, impatience: float, report: Callable[[Iteration], None]
) -> bool:
    """Tells whether it converged."""
    landscape, true_terms, given = equation.landscape, equation.terms, equation.prescribed.values
    if landscape.discount == 0:  # a cost of time makes the chain head for rest wherever it can
        time_cost = landscape.scales.cost if landscape.costs_are_nonnegative else 0.0
        equation.terms = true_terms._replace(discount=impatience, extra_cost=time_cost)
    largest_given = abs(given[np.isfinite(given)]).max(initial=0)
    equation.impose(value, RUIN * landscape.scales.cost * landscape.time + 10 * largest_given)
    for iteration in islice(
        iterate_policies(equation, value, NewtonSteps(equation), PROBE_TOLERANCE), PROBE_ITERATIONS
    ):
        report(iteration)
    equation.terms = true_terms
    return iteration.residual <= PROBE_TOLERANCE


def _still_paying(equation: DiscreteEquation, value: Floats, impatience: float) -> Mask:
    """The nodes where staying for ever has an infinite cost. Refuses an infinite gain."""
    landscape, given = equation.landscape, equation.prescribed.values
    equation.improve(np.zeros_like(value), keep_control=True)  # at V = 0 the residual is the running cost
    cost = equation.policy.residual
    if not landscape.costs_are_nonnegative and equation.grid == landscape.problem.grid:
        best = int(value.argmin())
        if impatience * (value[best] - given.min(initial=0)) < 0.2 * min(
            cost.min(), -1e-3 * landscape.scales.cost
        ):
            raise InputError(
                f"With discount 0 the cost has no lower bound: from {equation.grid.describe_node(best)} the "
                "running cost can be kept negative for ever. Use a positive discount, or check `cost`.",
                key="discount",
            )
    return abs(cost) > 1e-5 * landscape.scales.small_cost

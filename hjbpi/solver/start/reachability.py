"""Finds the nodes that are doomed to an infinite cost or to an obstacle, so that they can be walled off.

The upwind scheme is a Markov chain, whose randomness gives almost every node some chance of any fate. A huge
cost times that chance would spoil V everywhere. So a first-order *probe* is solved with a large finite cost
in place of infinity, and a node counts as doomed if its chain more likely than not ends badly. The
problem's own noise is real, so a node is doomed too if its jumps can lead to one that is.
"""

from typing import NamedTuple

import numpy as np
import scipy

from hjbpi.arrays import Floats, Mask
from hjbpi.errors import InputError
from hjbpi.formulas import evaluate
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.solver.analysis.a_priori import ProblemAnalysis
from hjbpi.solver.analysis.exposure import can_be_held, is_noisy
from hjbpi.solver.evaluation.evaluator import PolicyEvaluator
from hjbpi.solver.evaluation.links import with_drift_as_jumps
from hjbpi.solver.improvement.separate import are_separate
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.scheme.diffusion import Diffusion
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.start.levels import first_guess, resample
from hjbpi.solver.start.obstacles import with_layer_closed
from hjbpi.solver.start.probes import (
    HEADROOM,
    PROBE_TOLERANCE,
    Report,
    impatience,
    infeasible_nodes,
    slowest_arrival,
    solve_probe,
)

RISK = 1e-3  # what is left where the controls can make any risk vanish, since the probe's infinity is finite


class Probe(NamedTuple):
    grid: Grid
    value: Floats
    worst_chance: float  # of ending badly, over all nodes
    is_settled: bool  # False if barriers rest on a probe that did not converge
    slowest_arrival: float | None  # measured once some path runs out of time


def may_have_barriers(analysis: ProblemAnalysis) -> bool:
    problem = analysis.problem
    is_confined = bool(problem.exits) or any("constrain" in axis.edges for axis in problem.grid.axes)
    return is_confined or (analysis.must_rest and not analysis.model_is_exact)


def wall_off(
    equation: DiscreteEquation, coarser: Probe | None, report: Report
) -> tuple[DiscreteEquation, Probe | None]:
    """The equation with its rims and with walls round the doomed nodes, and the probe, if one was needed."""
    infinite, blocked, probe = _doomed_nodes(equation, coarser, report, infeasible_nodes(equation))
    if blocked is not None:  # where the obstacle's cost is paid, its rim is that of a target
        layer = equation.dirichlet.outer_layer
        equation = with_layer_closed(equation, blocked.flat[layer.nodes] & np.isfinite(layer.values))
    if blocked is not None or equation.problem.exits:
        equation = equation.with_barriers(infinite, blocked, rims=True)
    return equation, probe


def _doomed_nodes(
    equation: DiscreteEquation, coarser: Probe | None, report: Report, infeasible: Mask
) -> tuple[Mask | None, Mask | None, Probe | None]:
    """Those where V is infinite, given some of them, and those that are blocked."""
    grid, analysis, given = equation.grid, equation.analysis, equation.dirichlet
    costly = np.zeros(grid.size, dtype=bool)
    costly[given.nodes[given.is_obstacle]] = True
    if not (infeasible.any() or costly.any()):
        was_safe = coarser is not None and coarser.worst_chance < 0.05 and coarser.grid.size > 20_000
        if was_safe or not analysis.must_rest or analysis.model_is_exact or _can_go_anywhere(equation):
            return None, None, coarser
    if infeasible.any():
        equation = equation.with_barriers(infeasible.reshape(grid.shape), None)
    value = first_guess(equation) if coarser is None else resample(coarser.value, coarser.grid, grid)
    if coarser is not None and len(given.released):  # from above: where the state can rest, too low a V stays
        value += HEADROOM * abs(value.min())
    arrival = None if coarser is None else coarser.slowest_arrival

    def probe_with(time: float) -> tuple[Iterate, PolicyEvaluator, Floats | float]:
        """Also the rate at which each node's chain runs out of time."""
        iterate, diagonal_shift = solve_probe(equation, value, time, report), impatience(equation, time)
        evaluator = PolicyEvaluator(equation, iterate.policy)
        # A discounted problem need never come to rest, so for it running out of time is no bad end.
        evaluator.follow_policy(diagonal_shift if analysis.must_rest else 10 * diagonal_shift)
        if not analysis.must_rest:
            return iterate, evaluator, 0.0
        is_paying = _still_paying(iterate, diagonal_shift)
        if equation.noise is not None:
            is_paying &= _may_never_end(equation, evaluator)
        return iterate, evaluator, diagonal_shift * is_paying

    iterate, evaluator, timeouts = probe_with(max(analysis.time, arrival or 0))
    chance = evaluator.extend(infeasible, timeouts)
    if arrival is None and analysis.must_rest and equation.noise is None and chance.max() > 0.05:
        if (evaluator.extend(np.zeros(grid.size), timeouts) if infeasible.any() else chance).max() > 0.05:
            arrival = slowest_arrival(equation, report)
        if arrival is not None and arrival > 5 * analysis.time:
            iterate, evaluator, timeouts = probe_with(arrival)
            chance = evaluator.extend(infeasible, timeouts)
    is_fought = _controls_fight_the_noise(equation.problem)
    infinite = chance > (RISK if is_fought else 0.5)
    if equation.noise is not None and not is_fought:
        exposed = _leads_to(equation.monotone_diffusion, infinite)
        if (exposed & ~infinite).any():
            return _doomed_nodes(equation, coarser, report, exposed)
    if (costly & ~infeasible).any():
        paying = np.zeros(grid.size)  # the rate at which a node of the outer layer takes the obstacle's cost
        paying[given.outer_layer.nodes] = iterate.policy.absorption[given.outer_layer.nodes]
        chance = evaluator.extend(infeasible | costly, timeouts + paying)
    blocked = infinite | (chance > 0.5)
    is_settled = iterate.residual <= PROBE_TOLERANCE or not blocked.any()
    masks = [mask.reshape(grid.shape) if mask.any() else None for mask in (infinite, blocked)]
    return masks[0], masks[1], Probe(grid, value, float(chance.max()), is_settled, arrival)


def _controls_fight_the_noise(problem: GridProblem) -> bool:
    noisy = (k for k in range(problem.grid.dimension) if is_noisy(problem, k))
    return problem.has_controlled_noise or any(can_be_held(problem, k) for k in noisy)


def _leads_to(links: Diffusion, ends: Mask) -> Mask:
    """The nodes from which these links can lead to one of the ends, however unlikely that is."""
    moves = scipy.sparse.csr_array(
        (links.rates != 0, links.targets, links.starts), (len(ends),) * 2, copy=True
    )
    moves.eliminate_zeros()
    return np.asarray(
        scipy.sparse.csgraph.dijkstra(moves.T, indices=np.flatnonzero(ends), min_only=True) < np.inf
    )


def _can_go_anywhere(equation: DiscreteEquation) -> bool:
    """Whether there is an exit, and each state has a control of its own that can always move it both ways."""
    problem, in_exit, mesh = equation.problem, equation.dirichlet.in_exit, equation.grid.mesh()
    if problem.general or problem.has_noise or problem.adversary or in_exit is None or not in_exit.any():
        return False
    drives = np.array([[entry != 0 for entry in row] for row in problem.input_matrix])
    if any((drives.sum(axis=k) != 1).any() for k in (0, 1)) or not are_separate(problem):
        return False
    for k, j in np.argwhere(drives):
        with np.errstate(all="ignore"):
            gain = evaluate(problem.input_matrix[k][j], mesh)
            resting = -evaluate(problem.drift[k], mesh) / gain
        lower, upper = (bounds[j] for bounds in problem.control_set.bounds)
        if not (np.ptp(np.sign(gain)) == 0 and np.all((lower < resting) & (resting < upper))):
            return False
    return equation.analysis.costs_are_nonnegative


def _may_never_end(equation: DiscreteEquation, evaluator: PolicyEvaluator) -> Mask:
    """The nodes from which no moves of the chain lead to an end, and those that drift off over an open edge.

    From any other node noise brings the end for certain, however long that takes.
    """
    grid, free, policy = equation.grid, equation.stencil.free, evaluator.policy
    links = with_drift_as_jumps(evaluator.diffusion, grid, policy.rates)
    is_endless = ~_leads_to(links, ~free | (policy.absorption > 0)).reshape(grid.shape)
    for k, axis in enumerate(grid.axes):
        for end, direction in ((0, -1), (-1, 1)):
            if axis.edge_at(direction) == "open":  # a drift into the edge has no rate
                rates = policy.rates[k].reshape(grid.shape).swapaxes(0, k)
                is_endless.swapaxes(0, k)[end] |= direction * rates[end] >= 0
    return is_endless.ravel()


def _still_paying(probe: Iterate, diagonal_shift: float) -> Mask:
    """The nodes where staying for ever has an infinite cost. Refuses an infinite gain."""
    equation, value = probe.equation, probe.value
    analysis, given, cost = equation.analysis, equation.dirichlet.values, _running_cost(probe)
    if not analysis.costs_are_nonnegative and equation.grid == analysis.problem.grid:
        best = int(value.argmin())
        if diagonal_shift * (value[best] - given.min(initial=0)) < 0.2 * min(
            cost.min(), -1e-3 * analysis.scales.cost
        ):
            raise InputError(
                f"With discount 0 the cost has no lower bound: from {equation.grid.describe_node(best)} the "
                "running cost can be kept negative for ever. Use a positive discount, or check `cost`.",
                key="discount",
            )
    pays = abs(cost) > 1e-5 * analysis.scales.small_cost
    pays[equation.dirichlet.released] = False
    return pays


def _running_cost(probe: Iterate) -> Floats:
    at_zero = Iterate(probe.equation.with_terms(extra_cost=0.0), np.zeros_like(probe.value))
    at_zero.policy.control[:] = probe.policy.control
    at_zero.improve_controls(keep_control=True)  # at V = 0 the residual is the running cost
    return at_zero.policy.residual

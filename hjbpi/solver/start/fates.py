"""How the chain of a probe ends: at a node of infinite cost, or with discount 0 by never coming to rest."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.errors import InputError
from hjbpi.solver.evaluation.evaluator import PolicyEvaluator
from hjbpi.solver.evaluation.links import with_drift_as_jumps
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.scheme.diffusion import Diffusion
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.start.probes import (
    PATIENCE,
    PATIENCE_WITH_NOISE,
    Report,
    impatience,
    slowest_arrival,
    solve_probe,
)

DREADS = (1.0, 1e4, 1e8)  # how much more than a typical cost it may take to stay safe
_LURE = 1e3  # how much likelier a jump of the noise is made, if it leads to a doomed node


class Fate(NamedTuple):
    iterate: Iterate
    evaluator: PolicyEvaluator
    timeouts: Floats | float = 0.0  # the rate at which each node's chain runs out of time, if that is bad
    arrival: float | None = None  # the `slowest_arrival`, measured once some path runs out of time


def seek_safety(equation: DiscreteEquation, value: Floats, dread: float, report: Report) -> Fate:
    """For a discounted problem. Its discount could hide a distant doom, so the greatest dread lessens it."""
    time, axes = equation.analysis.time, equation.grid.axes
    if dread == DREADS[-1]:
        equation = equation.with_terms(discount=min(1 / (PATIENCE * time), equation.terms.discount))
    iterate = solve_probe(equation, value, time, report, dread)
    # The chain lives for ten typical times. A slow drift may be doomed too, so it gets ten widths of the box.
    policy, jumps = iterate.policy, equation.jumps(iterate.policy, monotone=True)
    pace = sum(abs(rates) / axis.points for rates, axis in zip(policy.rates, axes, strict=True))
    sources = _sources(jumps.starts)
    is_shaken = np.bincount(sources, jumps.rates[: len(sources)], len(value)) > abs(policy.rates).sum(axis=0)
    absorption = policy.absorption + np.where(is_shaken, 1 / time, np.minimum(pace, 1 / time)) / 10
    evaluator = PolicyEvaluator(equation, policy._replace(absorption=absorption.astype(np.float32)))
    evaluator.follow_policy(1 / (PATIENCE_WITH_NOISE * time))
    return Fate(iterate, evaluator)


def seek_rest(
    equation: DiscreteEquation, value: Floats, dread: float, arrival: float | None, report: Report
) -> Fate:
    time = max(equation.analysis.time, arrival or 0)
    iterate, shift = solve_probe(equation, value, time, report, dread), impatience(equation, time)
    evaluator = PolicyEvaluator(equation, iterate.policy)
    evaluator.follow_policy(shift)
    timeouts = shift * _still_paying(iterate, shift)
    if equation.noise is not None:
        timeouts *= _may_never_end(equation, evaluator)
    elif arrival is None and evaluator.extend(np.zeros(len(value)), timeouts).max() > 0.05:
        arrival = slowest_arrival(equation, report)
        if arrival > 5 * time:
            return seek_rest(equation, value, dread, arrival, report)
    return Fate(iterate, evaluator, timeouts, arrival)


def lured(equation: DiscreteEquation, seniority: Floats) -> DiscreteEquation:
    """With those jumps made likelier that lead to a node of greater seniority."""
    field = "unit_jumps" if equation.problem.has_controlled_noise else "monotone_diffusion"
    links = getattr(equation, field)
    is_worse = seniority[links.targets] > seniority[_sources(links.starts)]
    return replace(equation, **{field: links._replace(rates=links.rates * np.where(is_worse, _LURE, 1))})


def _sources(starts: Integers) -> Integers:
    """The node from which each link leads."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def worst_in_reach(links: Diffusion, chances: Floats | Mask) -> Floats:
    """The largest of the chances at the nodes to which these links can lead, however unlikely that is."""
    size = len(chances)
    moves = scipy.sparse.csr_array(
        (1e-12 * (links.rates != 0), links.targets, links.starts), (size, size), copy=True
    )
    moves.eliminate_zeros()
    graph = scipy.sparse.vstack([moves.T, 2.0 - chances[np.newaxis]], format="csr")  # from one more node
    graph.resize((size + 1, size + 1))
    return np.asarray(2 - scipy.sparse.csgraph.dijkstra(graph, indices=size)[:-1])


def _may_never_end(equation: DiscreteEquation, evaluator: PolicyEvaluator) -> Mask:
    """The nodes from which no moves of the chain lead to an end, and those that drift off over an open edge.

    From any other node noise brings the end for certain, however long that takes.
    """
    grid, free, policy = equation.grid, equation.stencil.free, evaluator.policy
    links = with_drift_as_jumps(evaluator.diffusion, grid, policy.rates)
    is_endless = worst_in_reach(links, ~free | (policy.absorption > 0)).reshape(grid.shape) < 0.5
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

"""Finds the nodes that are doomed to an infinite cost or to an obstacle, so that they can be walled off.

The upwind scheme is a Markov chain, whose randomness gives almost every node some chance of any fate. A huge
cost times that chance would spoil V everywhere. So a first-order *probe* is solved with a large finite cost
in place of infinity, and a node counts as doomed if its chain more likely than not ends badly.

The problem's own noise is real, so a node is doomed too if its jumps can lead to one that is. Where controls
may prevent that, those jumps are made far more likely, until the doomed set stops growing: the attractor of
a safety game.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.formulas import evaluate
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.solver.analysis.a_priori import ProblemAnalysis
from hjbpi.solver.analysis.exposure import can_be_held, is_noisy
from hjbpi.solver.evaluation.evaluator import PolicyEvaluator
from hjbpi.solver.improvement.separate import are_separate
from hjbpi.solver.scheme.diffusion import NO_DIFFUSION
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.start.fates import DREADS, Fate, lured, seek_rest, seek_safety, worst_in_reach
from hjbpi.solver.start.levels import first_guess, resample
from hjbpi.solver.start.obstacles import with_layer_closed, with_stuck_rim
from hjbpi.solver.start.probes import (
    HEADROOM,
    PROBE_TOLERANCE,
    Report,
    impatience,
    infeasible_nodes,
    solve_probe,
)
from hjbpi.solver.start.tolls import with_enough_tolls


class Probe(NamedTuple):
    """Its arrays are flat."""

    grid: Grid
    value: Floats
    control: Floats  # [control, node]
    infinite: Mask
    blocked: Mask  # those nodes, and the ones that pay an obstacle's finite cost
    worst_chance: float  # of ending badly, over all nodes
    is_settled: bool  # False if barriers rest on a probe that did not converge
    arrival: float | None  # as in `Fate`
    dread: float


def may_have_barriers(analysis: ProblemAnalysis) -> bool:
    problem = analysis.problem
    is_confined = bool(problem.exits) or problem.grid.has_state_constraint
    return is_confined or (analysis.must_rest and not analysis.model_is_exact)


def wall_off(
    equation: DiscreteEquation, coarser: Probe | None, report: Report
) -> tuple[DiscreteEquation, Probe | None]:
    """The equation with its rims and with walls round the doomed nodes, and the probe, if one was needed."""
    analysis, probe = equation.analysis, coarser
    infeasible = with_stuck_rim(equation, infeasible_nodes(equation))
    was_safe = coarser is not None and coarser.worst_chance < 0.05 and coarser.grid.size > 20_000
    must_look = analysis.must_rest and not (was_safe or analysis.model_is_exact)
    has_obstacles = infeasible.any() or equation.dirichlet.is_obstacle.any()
    if has_obstacles or (must_look and not _can_go_anywhere(equation)):
        probe = _best_probe(equation, coarser, infeasible, report)
    if probe is None or probe is coarser or not probe.blocked.any():
        return equation.with_barriers(None, None, rims=True) if equation.problem.exits else equation, probe
    layer = equation.dirichlet.outer_layer  # where the obstacle's cost is paid, its rim is that of a target
    equation = with_layer_closed(equation, probe.blocked[layer.nodes] & np.isfinite(layer.values))
    infinite, blocked = (each.reshape(equation.grid.shape) for each in (probe.infinite, probe.blocked))
    equation = equation.with_barriers(infinite if infinite.any() else None, blocked, rims=True)
    return with_enough_tolls(equation, probe.control, report), probe


def _best_probe(equation: DiscreteEquation, coarser: Probe | None, infeasible: Mask, report: Report) -> Probe:
    """Any policy that keeps a node safe proves its V finite, however dear that is."""
    least, usual = DREADS[_controls_fight_the_noise(equation.problem)], infeasible.mean()  # a lure needs more
    if coarser is not None:  # the share of doomed nodes that is no surprise
        least, usual = max(least, coarser.dread), coarser.infinite.mean() + 1 / max(coarser.grid.shape)
    found: list[Probe] = []
    for dread in DREADS[DREADS.index(least) :]:
        found.append(_probe(equation, coarser, infeasible, dread, report))
        if not infeasible.any() or found[-1].infinite.mean() <= usual:
            break
    return min(found, key=lambda probe: (not probe.is_settled, probe.infinite.sum()))


def _probe(
    equation: DiscreteEquation, coarser: Probe | None, known: Floats | Mask, dread: float, report: Report
) -> Probe:
    """`known` is the chance of ending badly where V is known to be infinite, and elsewhere 0."""
    infeasible = known > 0
    grid, analysis, given = equation.grid, equation.analysis, equation.dirichlet
    if infeasible.any():
        equation = equation.with_barriers(infeasible.reshape(grid.shape), None)
    value = first_guess(equation) if coarser is None else resample(coarser.value, coarser.grid, grid)
    if coarser is not None and len(given.released):  # from above: where the state can rest, too low a V stays
        value += HEADROOM * abs(value.min())
    arrival = None if coarser is None else coarser.arrival
    is_fought = _controls_fight_the_noise(equation.problem)
    seniority = infeasible.astype(float)  # of a doomed node, the sum of its chances over the rounds
    chance: Floats = np.zeros(grid.size)
    infinite, residual = infeasible, 0.0
    while analysis.must_rest or infeasible.any():
        tried = lured(equation, seniority) if is_fought else equation
        if analysis.must_rest:
            fate = seek_rest(tried, value, dread, arrival, report)
        elif is_fought:
            fate = seek_safety(tried, value, dread, report)
        else:  # noise may stay away for any length of time, so it saves no node
            calm = replace(equation, noise=None, monotone_diffusion=NO_DIFFUSION)
            fate = seek_safety(calm, value, dread, report)
        chance, arrival = fate.evaluator.extend(known, fate.timeouts), fate.arrival
        infinite, residual = (chance > 0.5) | (seniority > 0), fate.iterate.residual
        if not (is_fought and residual <= PROBE_TOLERANCE and (infinite & (seniority == 0)).any()):
            break
        seniority += infinite * chance.clip(0.5, 1)
    if equation.noise is not None and not is_fought and infinite.any():
        worst = worst_in_reach(equation.monotone_diffusion, chance.clip(0, 1))
        if (exposed := (worst > 0.5) & ~infinite).any():  # a chance of 1 there would wear a sloping rim away
            return _probe(equation, coarser, np.where(exposed, worst, known), dread, report)

    costly = np.zeros(grid.size, dtype=bool)
    costly[given.nodes[given.is_obstacle]] = True
    if (costly & ~infeasible).any():
        if not analysis.must_rest:  # whether to pay depends on the costs and the discount
            iterate = solve_probe(equation, value, analysis.time, report)
            fate = Fate(iterate, PolicyEvaluator(equation, iterate.policy))
            fate.evaluator.follow_policy(10 * impatience(equation, analysis.time))
        paying = np.zeros(grid.size)  # the rate at which a node of the outer layer takes the obstacle's cost
        paying[given.outer_layer.nodes] = fate.iterate.policy.absorption[given.outer_layer.nodes]
        chance = fate.evaluator.extend(infeasible | costly, fate.timeouts + paying)
        chance[with_stuck_rim(equation, costly)], residual = 1.0, max(residual, fate.iterate.residual)
    blocked = infinite | (chance > 0.5)
    is_settled = residual <= PROBE_TOLERANCE or not (blocked & ~infeasible).any()
    control = fate.iterate.policy.control
    return Probe(grid, value, control, infinite, blocked, float(chance.max()), is_settled, arrival, dread)


def _controls_fight_the_noise(problem: GridProblem) -> bool:
    noisy = (k for k in range(problem.grid.dimension) if is_noisy(problem, k))
    return problem.has_controlled_noise or any(can_be_held(problem, k) for k in noisy)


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

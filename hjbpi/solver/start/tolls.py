"""What it costs to drift or jump into a barrier, by the method of exact penalties.

A barrier's rim is a staircase, on which some drift cannot help meeting a wall, so the toll must be finite.
Too high a toll keeps paths away by a few cells. Too low a one lets them lean on the wall in place of braking,
on any grid. So a node's toll rises until the chain from there pays at most half that toll more than
the safest policy would, and one for each typical time that it runs.
"""

from dataclasses import replace

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.solver.evaluation.evaluator import PolicyEvaluator
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.start.levels import first_guess
from hjbpi.solver.start.probes import Report, impatience, solve_probe

_RISE, _MOST_RISES = 2.0, 80
_HUGE = 1e24  # a toll beside which no running cost counts


def with_enough_tolls(walled: DiscreteEquation, safest: Floats, report: Report) -> DiscreteEquation:
    """`safest` is the control [control, node] that best keeps away."""
    analysis, value = walled.analysis, first_guess(walled)

    def with_tolls(tolls: Floats) -> DiscreteEquation:
        return replace(walled, tolls=tolls).with_barriers(walled.infinite, walled.blocked, rims=True)

    counter = Iterate(with_tolls(np.full(len(value), _HUGE)), np.zeros(len(value)))

    def payments(control: Floats, ends: Floats | float, spared: float) -> tuple[Floats, Mask]:
        """The tolls that the chain pays in all, and the nodes at which it pays."""
        counter.policy.control[:] = control
        counter.improve_controls(keep_control=True)
        policy, bumps = counter.policy, counter.policy.residual / _HUGE
        evaluator = PolicyEvaluator(walled, policy._replace(absorption=np.maximum(policy.absorption, ends)))
        evaluator.follow_policy(analysis.discount or impatience(walled, analysis.time))
        return evaluator.extend(np.zeros(len(value)), walled.tolls * (bumps - spared)), bumps > spared

    for _ in range(_MOST_RISES):
        policy = solve_probe(walled, value, analysis.time, report).policy
        paid, pays = payments(policy.control, policy.absorption, 1 / analysis.time)
        is_cheap = pays & (paid > walled.tolls / 2)
        if is_cheap.any():
            is_cheap &= paid > walled.tolls / 2 + payments(safest, 0.0, 0.0)[0]
        if not is_cheap.any():
            break
        walled = with_tolls(walled.tolls * np.where(is_cheap, _RISE, 1))
    return walled

"""Solves the high-order scheme, with the first-order operator as its preconditioner.

Unlike policy iteration on a monotone scheme, this need not converge. So the nodes that misbehave are blended
towards first order, for good; in the last resort all of them are.
"""

import math
from collections import deque
from dataclasses import astuple
from itertools import islice

import numpy as np
import scipy.ndimage

from hjbpi.arrays import Floats, Mask
from hjbpi.solver.evaluation.evaluator import PolicyEvaluator
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.monitor import take
from hjbpi.solver.policy_iteration import iterate_policies
from hjbpi.solver.records import Checkpoint
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.slopes import FULL_BLEND
from hjbpi.solver.start.levels import first_guess
from hjbpi.solver.steps.anderson import AndersonMixing
from hjbpi.solver.steps.first_order import InexactSteps, least_shift
from hjbpi.solver.steps.pace import GOOD, REVIEW_INTERVAL, SWINGING_SHIFT, Pace, Verdict
from hjbpi.solver.steps.refinement import refined_step

STEADY = 0.8  # |Σ residual| / Σ |residual| over an interval, above which the residual keeps its sign
# At each fresh start, nodes turn first order where the two schemes' relative residuals differ by more.
ROUGHNESS = (10.0, 1.0, 0.0)


class DefectCorrectionSteps:
    def __init__(self, iterate: Iterate, dt: float | None) -> None:
        """Also switches the iterate to the high-order scheme. A finite `dt` caps the pseudo-time step."""
        iterate.equation = equation = iterate.equation.at_high_order()
        analysis, size, value = equation.analysis, equation.grid.size, iterate.value
        self.iterate, self.evaluator = iterate, PolicyEvaluator(equation, iterate.policy)
        self.least_shift = max(1 / dt if dt else 0.0, least_shift(equation))
        # Slow progress under a short dt of the user's is no fault of the scheme's.
        self.slowdown = math.ceil(self.least_shift * analysis.time / SWINGING_SHIFT)
        jump_rate = equation.monotone_diffusion.rates.sum() / size
        self.noise_share = float(jump_rate / (jump_rate + self.evaluator.typical_rate))
        self.pace = Pace.starting(self.noise_share)
        self.negligible = 1e-6 * analysis.scales.small_cost * analysis.time
        self.mixing = AndersonMixing(value, self.negligible)
        self.source = np.empty(size, np.float32)
        # Of the relative residual over an interval, and of its size.
        self.sums = np.zeros((2, size), np.float32)
        if len(equation.dirichlet.nodes):
            self._hold_above_zero()

    @property
    def equation(self) -> DiscreteEquation:
        return self.iterate.equation

    def _hold_above_zero(self) -> None:
        """Truncation error can make circling a minimum of V look profitable, and drag all of V down."""
        if self.equation.analysis.costs_are_nonnegative:
            self.iterate.equation = self.equation.with_terms(least_value=0.0)

    def advance(
        self,
    ) -> float:
        value = self.iterate.value
        self._watch(value, self.iterate.residual)
        equation = self.equation
        pace, steps = self.pace, int(self.pace.steps)
        pace.steps += 1
        # A new order is a new preconditioner, which disturbs the mixing. So reorder ever more rarely.
        reorder = (steps + 4) & (steps + 3) == 0
        shift = max(pace.shift / equation.analysis.time, self.least_shift)
        self.evaluator.follow_policy(equation.terms.discount + shift, caution=pace.caution, reorder=reorder)
        if pace.sweeps is None:
            step = self.evaluator.solve(self.iterate.policy.residual, 0.1)
        elif pace.refines:
            step = refined_step(self.evaluator, pace.sweeps, self.source)
        else:
            step = self.evaluator.relax(self.iterate.policy.residual, pace.sweeps)
        return self.mixing.advance(value, step, equation.terms.least_value)

    def _watch(self, value: Floats, residual: float) -> None:
        equation, pace = self.equation, self.pace
        pace.note(residual)
        if pace.is_lost(residual, self.slowdown) and pace.fresh_starts < len(ROUGHNESS):
            self._start_afresh(value)
            return
        # Where nothing pins V, its level wanders at first, and a bound would only put kinks into it.
        if equation.terms.least_value < 0 and residual < 0.01 and value.min() < -self.negligible:
            self._hold_above_zero()
        is_summing = pace.effort > 0  # smooth problems are spared the sums
        if is_summing:
            self.sums[0] += self.iterate.policy.relative
            self.sums[1] += abs(self.iterate.policy.relative)
        if pace.steps % (REVIEW_INTERVAL * self.slowdown) == 0:
            progress = pace.close_interval()
            if is_summing:
                self._review(value, progress)
            elif progress > GOOD:
                pace.effort = 1

    def _review(self, value: Floats, progress: float) -> None:
        net, gross = self.sums
        keeps_sign = bool(np.linalg.norm(net) > STEADY * np.linalg.norm(gross))
        verdict = self.pace.review(progress, float(gross.sum(dtype=float)), keeps_sign)
        if verdict is Verdict.FALL_BACK:
            # Each time takes in more nodes, and doubles the share of first order at those it takes again.
            swing = gross if keeps_sign else gross - abs(net)
            nodes = self._with_neighbours(swing >= 0.35 * 0.7**self.pace.fallbacks * swing.max())
            blend = self.equation.blend.copy()
            first_order = FULL_BLEND - blend[nodes]
            blend[nodes] = FULL_BLEND - np.clip(2 * first_order, FULL_BLEND // 4, FULL_BLEND)
            self.iterate.equation = self.equation.at_high_order(blend)
            self.iterate.improve()
        if verdict is not Verdict.GO_ON:
            self.mixing.restart()
        self.sums[:] = 0

    def _start_afresh(self, value: Floats) -> None:
        """Go back to the monotone scheme's solution, and keep to that scheme where it is rough."""
        iterate, equation = self.iterate, self.equation
        # An iteration that had nearly converged shows where its trouble lies.
        sizes = abs(self.iterate.policy.relative)
        troubled = (sizes > 1e-3 * sizes.max()) & (self.pace.milestone < 1e-3)
        iterate.equation = equation.at_first_order()
        iterate.reset_control()
        value[:] = first_guess(equation)
        equation.impose(value)
        deque(islice(iterate_policies(iterate, InexactSteps(iterate), 1e-3), 200), maxlen=0)
        iterate.equation = equation.at_high_order()
        iterate.improve()
        rough = abs(self.iterate.policy.relative) >= ROUGHNESS[int(self.pace.fresh_starts)]
        blend = np.where(self._with_neighbours(rough | troubled), 0, FULL_BLEND).astype(np.uint8)
        iterate.equation = equation.at_high_order(blend)
        iterate.improve()
        self.pace = Pace.starting(self.noise_share, self.pace.fresh_starts + 1)
        self.mixing = AndersonMixing(value, self.negligible)
        self.sums[:] = 0

    def _with_neighbours(self, nodes: Mask) -> Mask:
        grid = self.equation.grid
        grown = scipy.ndimage.maximum_filter(nodes.reshape(grid.shape), 3, mode=grid.filter_modes)
        return grown.ravel() & self.equation.stencil.free

    def state(self) -> Checkpoint:
        """All that is needed to take the very same steps after a restart."""
        return self._arrays() | self.mixing.state() | {"pace": self._numbers(), "blend": self.equation.blend}

    def restore(self, checkpoint: Checkpoint) -> None:
        for name, array in self._arrays().items():
            array[...] = take(checkpoint, name, array)
        least_value, *pace = take(checkpoint, "pace", self._numbers()).tolist()
        equation = self.equation.at_high_order(take(checkpoint, "blend", self.equation.blend))
        self.iterate.equation, self.pace = equation.with_terms(least_value=least_value), Pace(*pace)
        self.mixing.restore(checkpoint)

    def _numbers(self) -> Floats:
        return np.array([self.equation.terms.least_value, *astuple(self.pace)])

    def _arrays(self) -> Checkpoint:
        return {
            "control": self.iterate.policy.control,
            "sums": self.sums,
        } | {f"ranks_{number}": slab.ranks for number, slab in enumerate(self.evaluator.slabs)}

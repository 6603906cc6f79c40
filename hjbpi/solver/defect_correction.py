"""Solves the third-order scheme, with the first-order operator as its preconditioner.

Unlike policy iteration on a monotone scheme, this need not converge. So progress is reviewed every few
steps. If the residual keeps its sign, the steps are too timid, and dt grows. If it swings, dt shrinks; and
where that is not enough, the nodes that swing are blended towards first order, for good.
"""

from dataclasses import astuple, dataclass

import numpy as np
import scipy.ndimage

from hjbpi.arrays import Floats
from hjbpi.solver.acceleration import AndersonMixing
from hjbpi.solver.differences import FULL_BLEND
from hjbpi.solver.discretisation import DiscreteEquation
from hjbpi.solver.evaluation import PolicyEvaluator
from hjbpi.solver.policy_iteration import least_shift
from hjbpi.solver.records import Checkpoint
from hjbpi.solver.journal import take

REVIEW_INTERVAL = 10
GOOD_PROGRESS, SLOW, STALLED = 0.1, 0.4, 0.7  # the residual's reduction from one review to the next
STEADY = 0.8  # |Σ residual| / Σ |residual| over an interval, above which the residual keeps its sign
FIRST_SHIFT, SWINGING_SHIFT = 0.3, 2.0  # 1/dt, in units of the problem's slowest rate
CAUTION = 0.1  # a node far from converged takes a step of about ten cells at most
SWEEPS = (3, 6, 12, 24)  # for each level of effort; beyond these, the linear system is solved


@dataclass
class Pace:
    """What the reviews have decided and seen so far."""

    shift: float
    effort: float = 0
    fallbacks: float = 0
    steps: float = 0
    least_residual: float = np.inf  # in this interval
    earlier_least_residual: float = np.inf
    earlier_swing: float = np.inf


class DefectCorrectionSteps:
    def __init__(self, equation: DiscreteEquation, value: Floats, dt: float | None) -> None:
        """Also switches the equation to the third-order scheme. A finite `dt` caps the pseudo-time step."""
        landscape, size = equation.landscape, equation.grid.size
        equation.blend = np.full(size, FULL_BLEND, np.uint8)
        self.equation, self.evaluator = equation, PolicyEvaluator(equation)
        self.least_shift = max(1 / dt if dt else 0.0, least_shift(equation))
        is_smooth = equation.noise is not None
        self.pace = Pace(FIRST_SHIFT / landscape.time * (0.1 if is_smooth else 1), len(SWEEPS) if is_smooth else 0)
        typical_value = landscape.scales.small_cost * landscape.time
        if landscape.costs_are_nonnegative:
            # Truncation error can make circling the equilibrium look profitable, and drag all of V down.
            equation.terms = equation.terms._replace(least_value=0.0)
        self.mixing = AndersonMixing(value, 1e-6 * typical_value, equation.terms.least_value)
        self.sums = np.zeros((2, size), np.float32)  # of the relative residual over an interval, and of its size

    def advance(self, value: Floats, residual: float) -> float:
        equation, pace = self.equation, self.pace
        self._observe(value, residual)
        steps = int(pace.steps)
        pace.steps += 1
        # A new order is a new preconditioner, which disturbs the mixing. So reorder ever more rarely.
        reorder = (steps + 4) & (steps + 3) == 0
        leak = equation.terms.discount + max(pace.shift, self.least_shift)
        self.evaluator.follow_policy(leak, caution=CAUTION, reorder=reorder)
        if pace.effort < len(SWEEPS):
            step = self.evaluator.relax(equation.policy.residual, SWEEPS[int(pace.effort)])
        else:
            step = self.evaluator.solve(equation.policy.residual, 0.1)
        return self.mixing.advance(value, step)

    def _observe(self, value: Floats, residual: float) -> None:
        pace, relative = self.pace, self.equation.policy.relative
        pace.least_residual = min(pace.least_residual, residual)
        is_watching = pace.effort > 0  # smooth problems are spared the sums
        if is_watching:
            self.sums[0] += relative
            self.sums[1] += abs(relative)
        if pace.steps % REVIEW_INTERVAL:
            return
        progress = pace.least_residual / pace.earlier_least_residual
        pace.earlier_least_residual, pace.least_residual = pace.least_residual, np.inf
        if progress > GOOD_PROGRESS:
            if is_watching:
                self._review(value, progress)
            pace.effort = max(pace.effort, 1)
        if is_watching:
            self.sums[:] = 0

    def _review(self, value: Floats, progress: float) -> None:
        pace, (net, gross) = self.pace, self.sums
        swing = float(gross.sum(dtype=float))
        swing_progress, pace.earlier_swing = swing / pace.earlier_swing, swing
        swinging_shift = SWINGING_SHIFT / self.equation.landscape.time
        is_steady = np.linalg.norm(net) > STEADY * np.linalg.norm(gross)
        if is_steady and pace.effort <= len(SWEEPS) + 2:
            if progress < SLOW:
                return
            pace.shift /= 5
            pace.effort += 1
        elif not is_steady and pace.shift < swinging_shift and progress > SLOW:
            pace.shift = min(10 * pace.shift, swinging_shift)
            pace.effort = pace.effort if self.equation.noise is not None else min(pace.effort, len(SWEEPS) - 1)
        elif min(progress, swing_progress) > STALLED:
            self._fall_back(gross if is_steady else gross - abs(net))
            self.equation.improve(value)
            pace.earlier_least_residual = np.inf
        else:
            return
        self.mixing.restart()

    def _fall_back(self, swing: Floats) -> None:
        """Each time takes in more nodes, and doubles the share of first order at those that it takes again."""
        equation = self.equation
        share = 0.25 * 0.7**self.pace.fallbacks
        self.pace.fallbacks += 1
        modes = ["wrap" if axis.periodic else "nearest" for axis in equation.grid.axes]
        worst = (swing >= share * swing.max()).reshape(equation.grid.shape)
        nodes = scipy.ndimage.maximum_filter(worst, 3, mode=modes).ravel() & equation.stencil.free
        first_order = FULL_BLEND - equation.blend[nodes]
        equation.blend[nodes] = FULL_BLEND - np.clip(2 * first_order, FULL_BLEND // 4, FULL_BLEND)

    def state(self) -> Checkpoint:
        """All that is needed to take the very same steps after a restart."""
        return self._arrays() | self.mixing.state() | {"pace": np.array(astuple(self.pace))}

    def restore(self, checkpoint: Checkpoint) -> None:
        for name, array in self._arrays().items():
            array[...] = take(checkpoint, name, array)
        self.evaluator.order %= np.uint32(self.equation.grid.size)  # a damaged file must not index outside
        self.pace = Pace(*take(checkpoint, "pace", np.array(astuple(self.pace))).tolist())
        self.mixing.restore(checkpoint)

    def _arrays(self) -> Checkpoint:
        equation = self.equation
        return {"blend": equation.blend, "control": equation.policy.control, "order": self.evaluator.order, "sums": self.sums}

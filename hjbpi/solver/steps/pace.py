"""Reviews the progress of defect correction, and adapts its steps.

If the residual keeps its sign and shrinks slowly, the steps are too timid. If it swings or grows, they are
too bold. Where shorter steps do not help, the scheme itself has to give way.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

REVIEW_INTERVAL = 10
GOOD, SLOW, STALLED, GROWING = 0.3, 0.4, 0.7, 1.5  # the residual's ratio from one review to the next
FIRST_SHIFT, SWINGING_SHIFT, WILD_SHIFT = 0.3, 2.0, 20.0  # 1/dt, in units of the problem's slowest rate
LEAST_SHIFT = 1e-9
# A node far from converged takes a step of about ten cells at most. Minimum-time problems need that.
CAUTION = 0.1
SWEEPS = (3, 6, 12, 24)  # for each level of effort; beyond these, the linear system is solved
PATIENCE = 70  # steps without halving the residual
BLOW_UP = 1e3
MOST_RETREATS = 3


class Verdict(Enum):
    GO_ON = auto()
    STEPS_CHANGED = auto()
    FALL_BACK = auto()  # towards first order, at the nodes that swing


@dataclass
class Pace:
    """All fields are numbers, so that they fit in a checkpoint."""

    shift: float = FIRST_SHIFT
    caution: float = CAUTION
    effort: float = 0
    least_effort: float = 0
    least_shift: float = LEAST_SHIFT
    retreats: float = 0  # to shorter steps
    refines: float = True  # whether steps are refined between their sweeps
    fallbacks: float = 0
    fresh_starts: float = 0
    steps: float = 0
    least_residual: float = np.inf  # in this interval
    earlier_least_residual: float = np.inf
    earlier_swing: float = np.inf
    milestone: float = np.inf  # the residual when it was last halved
    swing_milestone: float = np.inf  # the same for its sum over the nodes
    milestone_step: float = 0

    @classmethod
    def starting(cls, noise_share: float, fresh_starts: float = 0) -> "Pace":
        """Noise smooths V, which allows long steps. Where it outweighs the drift, sweeps are never enough."""
        least_effort = len(SWEEPS) if noise_share > 0.7 else 0
        if noise_share > 0.5 and not fresh_starts:
            return cls(shift=LEAST_SHIFT, caution=0.0, effort=len(SWEEPS), least_effort=least_effort)
        if noise_share > 0 and not fresh_starts:
            return cls(shift=FIRST_SHIFT / 10, effort=len(SWEEPS), least_effort=least_effort)
        return cls(effort=least_effort, least_effort=least_effort, fresh_starts=fresh_starts)

    @property
    def sweeps(self) -> int | None:
        return SWEEPS[int(self.effort)] if 0 <= self.effort < len(SWEEPS) else None

    def note(self, residual: float) -> None:
        self.least_residual = min(self.least_residual, residual)
        if residual < self.milestone / 2:
            self.milestone, self.milestone_step = residual, self.steps

    def is_lost(self, residual: float, slowdown: int) -> bool:
        patience = slowdown * (PATIENCE if self.milestone > 0.01 or self.fresh_starts else 2 * PATIENCE)
        return not residual < BLOW_UP * max(self.milestone, 1) or self.steps - self.milestone_step > patience

    def close_interval(self) -> float:
        """Returns the ratio of its least residual to that of the interval before."""
        progress = self.least_residual / self.earlier_least_residual
        self.earlier_least_residual, self.least_residual = self.least_residual, np.inf
        return progress

    def review(self, progress: float, swing: float, keeps_sign: bool) -> Verdict:
        """`swing` is the residual's size summed over the nodes and the interval."""
        swing_progress, self.earlier_swing = swing / self.earlier_swing, swing
        if swing < self.swing_milestone / 2:
            self.swing_milestone, self.milestone_step = swing, self.steps
        if progress < SLOW:
            return Verdict.GO_ON
        if swing_progress > GROWING and self.shift < WILD_SHIFT:
            self._shorten_steps(WILD_SHIFT if self.shift >= SWINGING_SHIFT else SWINGING_SHIFT)
        elif keeps_sign and swing_progress < 1.02 and self.shift > self.least_shift:
            self.shift, self.effort = max(self.shift / 5, self.least_shift), self.effort + 1
            self.caution /= 10 if self.earlier_least_residual < 10 else 1
        elif not keeps_sign and self.shift < SWINGING_SHIFT and not self.is_wary:
            self._shorten_steps(SWINGING_SHIFT)
        elif min(progress, swing_progress) > STALLED:
            self.earlier_least_residual = np.inf
            if not self.refines or self.sweeps is None:
                self.fallbacks += 1
                return Verdict.FALL_BACK
            self.refines = False  # refining can cause a stall near a jump, and stopping costs no accuracy
        else:
            return Verdict.GO_ON
        return Verdict.STEPS_CHANGED

    @property
    def is_wary(self) -> bool:
        return self.retreats >= MOST_RETREATS

    def _shorten_steps(self, most_shift: float) -> None:
        self.shift = min(max(10 * self.shift, FIRST_SHIFT / 10), most_shift)
        self.caution = min(max(10 * self.caution, CAUTION / 10), CAUTION)
        self.effort = max(self.least_effort, min(self.effort, len(SWEEPS) - 1))
        self.retreats += 1
        if self.is_wary:  # or the reviews would go back and forth for ever
            self.least_shift = min(self.shift, SWINGING_SHIFT) / 5

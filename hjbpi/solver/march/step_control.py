"""Chooses the length and the kind of each step in time."""

import math
from dataclasses import dataclass

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.grid.grid import Grid
from hjbpi.solver.march.stage import COURANT
from hjbpi.solver.march.steps import Attempt

# An implicit step costs about as much as this many explicit ones. Below the second figure it is given up.
_WORTH_IMPLICIT, _BACK_TO_EXPLICIT = 20.0, 6.0
_FIRST_STEPS = 4  # of either kind, which give the next one its levels, and let dt grow
_TRIAL_PATIENCE = 50
_BRIEF_COURANT, _BRIEF_SHARE, _FADING = 0.5, 1 / 8, 0.9
_SAFETY, _MOST_GROWTH, _RETREAT = 0.85, 2.0, 0.25  # BDF2 is stable while its steps grow by less than 2.41


def resolution(grid: Grid) -> float:
    """A cell's share of the box. Every error in time is tied to it, so that comparing grids reveals them."""
    return grid.cell_share


@dataclass
class StepControl:
    """The usual controller for an error of third order in dt. All fields are numbers, for checkpoints."""

    tolerance: float  # on a step's error
    longest: float
    shortest: float  # whatever the error, since at a jump in time no step would be short enough
    dt: float
    is_implicit: bool = False
    patience: float = (
        _FIRST_STEPS  # explicit steps that must pass before the next try. It doubles at each return.
    )
    waited: float = 0
    haste: float = 0  # the fastest rate of late

    @classmethod
    def starting(cls, grid: Grid, horizon: float, longest: float | None, exits_move: bool) -> "StepControl":
        """Exits that move cross a node in most steps, and each crossing is a jump in time."""
        cell = resolution(grid)
        longest = min(2 * cell * horizon, horizon, longest or math.inf)
        return cls((2 * cell) ** 3, longest, longest * (1 / 4 if exits_move else 1e-4), longest / 16)

    def next_time(self, time: float, events: Floats) -> float:
        """The last two steps before an event share what is left, so that neither is tiny."""
        event = float(events[np.searchsorted(events, time) - 1])
        left = time - event
        return event if self.dt >= left else time - min(self.dt, left / 2)

    def is_brief(self, dt: float) -> bool:
        """Whether the step is so much shorter than the grid needs that two stages may do."""
        return dt * self.haste <= _BRIEF_COURANT and dt <= _BRIEF_SHARE * self.longest

    def trusts_brief(self, attempt: Attempt, dt: float) -> bool:
        """If not, none is tried for a while."""
        is_trusted = attempt.error <= self.tolerance / 2 and dt * attempt.fastest_rate <= _BRIEF_COURANT
        self.haste = self.haste if is_trusted else max(self.haste, COURANT / dt)
        return is_trusted

    def judge(self, attempt: Attempt, dt: float) -> bool:
        """Whether the attempt is accepted. It also sets the next step."""
        stable = COURANT / attempt.fastest_rate if attempt.fastest_rate > 0 else math.inf
        has_failed, floor = not attempt.error < math.inf, min(self.shortest, stable / 2)
        is_accepted = not has_failed and (attempt.error <= self.tolerance or dt <= 1.01 * floor)
        if has_failed:
            accurate = dt if dt > stable and not self.is_implicit else _RETREAT * dt
        else:
            accurate = max(_SAFETY * dt * (self.tolerance / max(attempt.error, 1e-300)) ** (1 / 3), floor)
        accurate = min(accurate, self.longest)
        self.waited, self.haste = self.waited + is_accepted, max(attempt.fastest_rate, _FADING * self.haste)
        # At the limit of stability, ripples may swell an explicit step's error. So now and then, try anyway.
        is_due = not self.is_implicit and self.waited >= _TRIAL_PATIENCE * self.patience
        self._choose_kind((self.longest if is_due else accurate) / stable if stable > 0 else 0.0, has_failed)
        self.dt = min(accurate, _MOST_GROWTH * dt, math.inf if self.is_implicit else stable)
        return is_accepted

    def _choose_kind(self, stiffness: float, has_failed: bool) -> None:
        """`stiffness` counts the explicit steps that an accurate one would span."""
        if not self.is_implicit:
            if stiffness > _WORTH_IMPLICIT and self.waited >= self.patience:
                self.is_implicit, self.waited = True, 0
        elif stiffness < _BACK_TO_EXPLICIT and (has_failed or self.waited >= _FIRST_STEPS):
            self.is_implicit, self.patience, self.waited = False, 2 * self.patience, 0

"""The Runge-Kutta step SSPRK(4,3) of Kraaijevanger: third order, from four Euler steps of half its length."""

from typing import Protocol

import numpy as np

from hjbpi.solver.march.by_improvement import ImprovingEvaluator
from hjbpi.solver.march.fused.eligibility import can_fuse
from hjbpi.solver.march.fused.evaluator import FusedEvaluator
from hjbpi.solver.march.hamiltonian import TimedHamiltonian
from hjbpi.solver.march.stage import UNSTABLE, Outcome, Stage
from hjbpi.solver.march.steps import Attempt, Level, negligible_value

# The Euler step's weight, and the share of dt done.
_STAGES = ((1.0, 0.5), (1.0, 1.0), (1 / 3, 0.5), (1.0, 1.0))


class Evaluator(Protocol):
    def take(self, stage: Stage, time: float) -> Outcome:
        """With the right-hand side at the Hamiltonian's present time, which then moves to the stage's end."""


class ExplicitStep:
    def __init__(self, hamiltonian: TimedHamiltonian) -> None:
        self.hamiltonian, problem = hamiltonian, hamiltonian.problem
        self._evaluator: Evaluator = (FusedEvaluator if can_fuse(problem) else ImprovingEvaluator)(
            hamiltonian
        )
        self._spare = np.empty(problem.grid.size)

    def attempt(self, start: Level, time: float) -> Attempt:
        """The error is the distance from the second-order step that the first three stages give."""
        hamiltonian, iterate, dt = self.hamiltonian, self.hamiltonian.iterate, start.time - time
        value, negligible = start.value, negligible_value(start.value, iterate.equation.stencil.free)
        rooms, fastest, change = (self._spare, np.empty_like(value)), 0.0, 0.0
        hamiltonian.move_to(start.time)
        for number, (weight, share) in enumerate(_STAGES):
            has_exits = len(iterate.equation.dirichlet.nodes) > 0 or bool(hamiltonian.problem.exits)
            stage = Stage(
                value,
                start.value,
                rooms[number % 2],
                iterate.stops,
                dt / 2,
                weight,
                hamiltonian.least_value,
                negligible,
                is_last=number == len(_STAGES) - 1,
                has_exits=has_exits,
                measures=has_exits or number % 2 == 0,
            )
            rate, moved, error = self._evaluator.take(stage, time if share == 1 else start.time - share * dt)
            value, fastest, change = stage.out, max(rate, fastest), max(change, moved)
            if not dt * fastest <= UNSTABLE:
                return Attempt(start.value, np.inf, fastest, change)
            iterate.equation.impose(value)
        return Attempt(value, error / len(value), fastest, change)

"""Algorithms 1 and 2 of Kundu and Kunisch, and two ways to take their implicit step."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.solver.evaluation.evaluator import PolicyEvaluator
from hjbpi.solver.records import Iteration
from hjbpi.solver.scheme.equation import DiscreteEquation

NEWTON_SWEEPS, SLOW_STEPS = 10, 3


class Steps(Protocol):
    def advance(self, value: Floats, residual: float) -> float:
        """Move V, in place, towards the value of the current policy; returns its largest change."""


def iterate_policies(
    equation: DiscreteEquation,
    value: Floats,
    steps: Steps,
    tolerance: float,
    *,
    keep_first_control: bool = False,
) -> Iterator[Iteration]:
    """Yields each iteration until the HJB residual is within the tolerance. `value` is updated in place."""
    residual, _ = equation.improve(value, keep_control=keep_first_control)
    while True:
        # Evaluate: (Vⁿ - Vⁿ⁻¹)/dt + λVⁿ = ∇Vⁿ·(f + g u) + ½ tr(g1ᵀ ∇²Vⁿ g1) + c(x, u).
        value_change = steps.advance(value, residual)
        # Improve: u = P_U(-½ R⁻¹ (gᵀ∇Vⁿ + q)), with upwind slopes.
        residual, control_change = equation.improve(value)
        yield Iteration(equation.terms.discount, residual, value_change, control_change)
        if residual <= tolerance:
            return


def least_shift(equation: DiscreteEquation) -> float:
    """Keeps the linear system regular at λ = 0, even for a policy that never comes to rest."""
    return 1e-9 / equation.landscape.time


class FixedSteps:
    """The paper's step with a fixed dt. For dt = ∞ it is refined to rounding, so that V never rises."""

    def __init__(self, equation: DiscreteEquation, dt: float) -> None:
        self.equation, self.shift = equation, 1 / dt
        self.evaluator = PolicyEvaluator(equation)
        self.leak = equation.terms.discount + max(self.shift, least_shift(equation))

    def advance(self, value: Floats, residual: float) -> float:
        equation, before = self.equation, value.copy()
        self.evaluator.follow_policy(self.leak)
        if self.shift > 0:
            value += self.evaluator.solve(equation.policy.residual, 1e-2)
            return float(abs(value - before).max())
        previous = np.inf
        for _ in range(8):
            correction = self.evaluator.solve(equation.policy.residual, 1e-5)
            value += correction
            size = abs(correction).max()
            if size <= 1e-9 * abs(value).max() or not size < previous / 2:
                break
            equation.improve(value, keep_control=True)
            previous = size
        return float(abs(value - before).max())


class NewtonSteps:
    """Rough solves, with a dt that grows until this is plain policy iteration, which is Newton's method.

    A few sweeps stand in for the solve for as long as the residual falls fast.
    """

    def __init__(self, equation: DiscreteEquation) -> None:
        self.equation, self.evaluator = equation, PolicyEvaluator(equation)
        # A discount keeps the cost of a bad policy finite. Without one, a finite dt has to.
        self.shift = max(1 / equation.landscape.time - 10 * equation.terms.discount, least_shift(equation))
        self.accuracy, self.previous_residual = 0.05, np.inf
        self.slow_steps = 0 if equation.noise is None else SLOW_STEPS

    def advance(self, value: Floats, residual: float) -> float:
        equation, evaluator = self.equation, self.evaluator
        self.slow_steps += not residual < self.previous_residual / 3
        if not residual < self.previous_residual:  # exact evaluations cannot cycle
            self.accuracy = max(0.5 * self.accuracy, 1e-4)
        policy_is_new = residual > 0.1 or self.previous_residual == np.inf
        evaluator.follow_policy(equation.terms.discount + self.shift, reorder=policy_is_new)
        self.shift, self.previous_residual = max(0.2 * self.shift, least_shift(equation)), residual
        if self.slow_steps < SLOW_STEPS:
            step = evaluator.relax(equation.policy.residual, NEWTON_SWEEPS)
        else:
            step = evaluator.solve(equation.policy.residual, self.accuracy)
        value += step
        if equation.landscape.costs_are_nonnegative:
            np.maximum(value, 0, out=value)  # a rough solve may overshoot
        return float(abs(step).max())

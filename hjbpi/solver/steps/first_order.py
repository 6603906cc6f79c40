"""Two ways to take the implicit step of the paper's monotone scheme."""

import numpy as np

from hjbpi.solver.evaluation.evaluator import PolicyEvaluator
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.policy_iteration import Steps
from hjbpi.solver.scheme.equation import DiscreteEquation

INEXACT_SWEEPS, SLOW_STEPS = 10, 3


def least_shift(equation: DiscreteEquation) -> float:
    """Keeps the linear system regular at λ = 0, even for a policy that never comes to rest."""
    if equation.is_relative:  # then none comes to rest, and steps must fit into single precision
        return 1e-4 / equation.analysis.time
    return 1e-9 / equation.analysis.time


class FixedSteps(Steps):
    """The paper's step with a fixed dt. For dt = ∞ it is refined to rounding, so that V never rises."""

    def __init__(self, iterate: Iterate, dt: float) -> None:
        equation = iterate.equation
        self.iterate, self.shift = iterate, 1 / dt
        self.evaluator = PolicyEvaluator(equation, iterate.policy)
        self.diagonal_shift = equation.terms.discount + max(self.shift, least_shift(equation))

    def advance(self) -> float:
        iterate, value, before = self.iterate, self.iterate.value, self.iterate.value.copy()
        self.evaluator.follow_policy(self.diagonal_shift)
        if self.shift > 0:
            value += self.evaluator.solve(iterate.policy.residual, 1e-2)
            return float(abs(value - before).max())
        previous = np.inf
        for _ in range(8):
            correction = self.evaluator.solve(iterate.policy.residual, 1e-5)
            value += correction
            size = abs(correction).max()
            if size <= 1e-9 * abs(value).max() or not size < previous / 2:
                break
            iterate.improve(keep_control=True)
            previous = size
        return float(abs(value - before).max())


class InexactSteps(Steps):
    """Rough solves, with a dt that grows until this is plain policy iteration, which is Newton's method.

    A few sweeps stand in for the solve for as long as the residual falls fast.
    """

    def __init__(self, iterate: Iterate) -> None:
        equation = iterate.equation
        self.iterate, self.evaluator = iterate, PolicyEvaluator(equation, iterate.policy)
        # A discount keeps the cost of a bad policy finite. Without one, a finite dt has to.
        self.shift = max(1 / equation.analysis.time - 10 * equation.terms.discount, least_shift(equation))
        self.accuracy, self.previous_residual = 0.05, np.inf
        self.least_value = equation.least_value
        self.slow_steps = 0 if equation.noise is None else SLOW_STEPS

    def advance(self) -> float:
        iterate, evaluator = self.iterate, self.evaluator
        equation, value, residual = iterate.equation, iterate.value, iterate.residual
        self.slow_steps += not residual < self.previous_residual / 3
        if not residual < self.previous_residual:  # exact evaluations cannot cycle
            self.accuracy = max(0.5 * self.accuracy, 1e-4)
        policy_is_new = residual > 0.1 or self.previous_residual == np.inf
        evaluator.follow_policy(equation.terms.discount + self.shift, reorder=policy_is_new)
        self.shift, self.previous_residual = max(0.2 * self.shift, least_shift(equation)), residual
        if self.slow_steps < SLOW_STEPS:
            step = evaluator.relax(iterate.policy.residual, INEXACT_SWEEPS)
        else:
            step = evaluator.solve(iterate.policy.residual, self.accuracy)
        value += step
        np.maximum(value, self.least_value, out=value)  # a rough solve may overshoot
        return float(abs(step).max())

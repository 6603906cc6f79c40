"""Solves the third-order scheme with the first-order operator as its preconditioner."""

import os

import numpy as np
import scipy.ndimage

from hjbpi.arrays import Floats
from hjbpi.solver.acceleration import AndersonMixing
from hjbpi.solver.discretisation import DiscreteEquation
from hjbpi.solver.evaluation import PolicyEvaluator


def P(name, default):
    return float(os.environ.get(name, default))


class DefectCorrectionSteps:
    def __init__(self, equation: DiscreteEquation, value: Floats, dt: float | None) -> None:
        self.equation, self.evaluator = equation, PolicyEvaluator(equation)
        landscape = equation.landscape
        self.least_shift = max(1 / dt if dt else 0, P("LS", 0.1) / landscape.time)
        size = np.median(abs(value[:: max(1, len(value) // 5000)])) + 1e-6 * landscape.scales.cost * landscape.time
        weight = np.float32(size) / (abs(value.astype(np.float32)) + np.float32(size))
        self.mixing = AndersonMixing(weight / np.float32(size), int(P("DEPTH", 5)), P("DAMP", 0.7))
        self.number, self.residuals = 0, []

    def advance(self, value: Floats, residual: float) -> float:
        equation, evaluator = self.equation, self.evaluator
        self.residuals.append(residual)
        W = int(P("W", 10))
        if len(self.residuals) >= 2 * W and min(self.residuals[-W:]) > P("RED", 0.5) * min(self.residuals[:-W]):
            rel = abs(equation.policy.relative).reshape(equation.grid.shape)
            bad = scipy.ndimage.maximum_filter(rel > P("FR", 0.1) * residual, 3).ravel()
            equation.blend[bad] //= int(P("DIV", 2))
            equation.improve(value)
            self.mixing.restart()
            self.residuals = self.residuals[:0]
        if self.number % int(P("RE", 4)) == 0:
            evaluator.reorder()
        self.number += 1
        leak = equation.terms.discount + self.least_shift
        if P("LM", 0):
            leak = leak + P("LM", 0) * np.minimum(abs(equation.policy.relative), 1) * abs(equation.policy.rates).sum(0)
        evaluator.set_leak(leak)
        if equation.noise is not None or P("SOLVE", 0) or equation.grid.dimension == 1:
            step = evaluator.solve(equation.policy.residual, P("ACC", 0.1))
        else:
            step, _ = evaluator.relax(equation.policy.residual, int(P("SW", 3)))
        return self.mixing.advance(value, step)

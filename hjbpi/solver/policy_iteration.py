"""Algorithms 1 and 2 of Kundu and Kunisch."""

from collections.abc import Iterator
from typing import Protocol

from hjbpi.solver.iterate import Iterate
from hjbpi.solver.records import Iteration


class Steps(Protocol):
    """A way to take the implicit step. `steps/` has the paper's own, and two faster ones."""

    def advance(self) -> float:
        """Move the iterate's V towards the value of its policy; returns the largest change."""

    def review(self) -> None:
        """Judge the step by the residual that it led to, and perhaps take it back."""
        return None


def iterate_policies(
    iterate: Iterate, steps: Steps, tolerance: float, *, keep_first_control: bool = False
) -> Iterator[Iteration]:
    """Yields each iteration until the HJB residual is within the tolerance."""
    iterate.improve(keep_control=keep_first_control)
    while True:
        # Evaluate: (Vⁿ - Vⁿ⁻¹)/dt + λVⁿ = ∇Vⁿ·(f + g u) + ½ tr(g1ᵀ ∇²Vⁿ g1) + c(x, u).
        value_change = steps.advance()
        # Improve: u = P_U(-½ R⁻¹ (gᵀ∇Vⁿ + q)), with upwind slopes.
        control_change = iterate.improve()
        steps.review()
        yield Iteration(iterate.equation.terms.discount, iterate.residual, value_change, control_change)
        if iterate.residual <= tolerance:
            return

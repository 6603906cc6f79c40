"""Stopping as one more action at each node: V = max(theirs, min(ours, going on))."""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas import evaluate
from hjbpi.grid.problem import GridProblem
from hjbpi.runtime.intrinsics import borrowed
from hjbpi.runtime.jit import inline_kernel, kernel
from hjbpi.runtime.lanes import from_bits, magnitude_bits
from hjbpi.solver.records import ADVERSARY_STOPS, CONTROLLER_STOPS, GOES_ON
from hjbpi.solver.scheme.diffusion import Diffusion
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.scheme.residual import PENALTY


class Stops(NamedTuple):
    """Arrays over the nodes. They are empty where nobody may stop."""

    ours: Floats  # the cost of stopping; +∞ where that is not allowed
    theirs: Floats  # the same for the adversary's stop, with -∞
    chosen: Integers  # who does strictly better by stopping

    @classmethod
    def tabulate(cls, problem: GridProblem, time: float | None = None) -> "Stops":
        nodes = problem.grid.size if problem.stopping_costs else 0
        stops = cls(np.full(nodes, np.inf), np.full(nodes, -np.inf), np.zeros(nodes, np.int8))
        stops.update(problem, time)
        return stops

    @classmethod
    def only_at(cls, places: Integers, costs: Floats, nodes: int) -> "Stops":
        stops = cls(np.full(nodes, np.inf), np.full(nodes, -np.inf), np.zeros(nodes, np.int8))
        stops.ours[places] = costs
        return stops

    def update(self, problem: GridProblem, time: float | None) -> None:
        for key, cost in problem.stopping_costs.items():
            costs = self.ours if key == "stopping" else self.theirs
            costs.reshape(problem.grid.shape)[...] = evaluate(cost, problem.grid.mesh(time))

    def clip(self, value: Floats) -> None:
        if len(self.ours):
            np.maximum(np.minimum(value, self.ours, out=value), self.theirs, out=value)

    def offer(
        self, equation: DiscreteEquation, value: Floats, policy: Policy, diagonal_shift: float
    ) -> float:
        """Let the policy stop where that is better. Returns the largest relative residual.

        `diagonal_shift` is the rate at which the chain ends anyway, and must be positive.
        """
        return _offer(self, value, equation.stencil.free, equation.jumps(policy), diagonal_shift, policy)


@inline_kernel
def best_action(going_on: float, ours: float, theirs: float) -> tuple[float, int]:
    """A NaN stays one. On a tie the run goes on."""
    if (theirs > going_on) | (theirs > ours):
        return theirs, ADVERSARY_STOPS
    return (ours, CONTROLLER_STOPS) if ours < going_on else (going_on, GOES_ON)


@kernel
def _offer(
    stops: Stops, value: Floats, free: np.ndarray, diffusion: Diffusion, diagonal_shift: float, policy: Policy
) -> float:
    """Actions are compared by where a Jacobi step would take V. A stop then ends the chain at once."""
    stops, diffusion, policy = borrowed((stops, diffusion, policy))
    worst = np.int64(0)
    for node in range(len(value)):
        diagonal = diagonal_shift + policy.absorption[node]
        for axis in range(len(policy.rates)):
            diagonal += abs(policy.rates[axis, node])
        for axis in range(len(policy.opposing_rates)):
            diagonal += abs(policy.opposing_rates[axis, node])
        if len(diffusion.source):
            for link in range(diffusion.starts[node], diffusion.starts[node + 1]):
                diagonal += abs(diffusion.rates[link])
        here = value[node]
        move, chosen = best_action(
            policy.residual[node] / diagonal, stops.ours[node] - here, stops.theirs[node] - here
        )
        stops.chosen[node] = chosen if free[node] else GOES_ON
        if free[node] and chosen != GOES_ON:
            policy.relative[node] = move * diagonal * policy.inverse_size[node]
            policy.residual[node], policy.absorption[node] = PENALTY * diagonal * move, PENALTY * diagonal
            policy.inverse_size[node] /= PENALTY
        worst = max(worst, magnitude_bits(policy.relative[node]))
    return from_bits(worst)

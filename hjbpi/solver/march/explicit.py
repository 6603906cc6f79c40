"""The Runge-Kutta step SSPRK(4,3) of Kraaijevanger: third order, from four Euler steps of half its length."""

from typing import Protocol

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.runtime.jit import fused_kernel, use_widest_vectors
from hjbpi.runtime.team import side_by_side
from hjbpi.solver.improvement.stopping import Stops, best_action
from hjbpi.solver.march.by_improvement import ImprovingEvaluator
from hjbpi.solver.march.fused.eligibility import can_fuse
from hjbpi.solver.march.fused.evaluator import FusedEvaluator
from hjbpi.solver.march.hamiltonian import TimedHamiltonian
from hjbpi.solver.march.steps import Attempt, Level, negligible_value
from hjbpi.solver.partition import node_ranges
from hjbpi.solver.records import GOES_ON
from hjbpi.solver.scheme.block import BLOCK
from hjbpi.solver.scheme.slopes import larger

# In units of the time that the chain stays at a node. Fifth-order slopes are stable up to 1.74, and the noise
# up to 2.5. A step aims for the first, and fails if the control makes it pass the second.
COURANT, UNSTABLE = 1.7, 2.2
# The Euler step's weight, and the share of dt done.
_STAGES = ((1.0, 0.5), (1.0, 1.0), (1 / 3, 0.5), (1.0, 1.0))


class Evaluator(Protocol):
    """The right-hand side at the Hamiltonian's present time."""

    @property
    def residual(self) -> Floats: ...

    @property
    def rates(self) -> Floats:
        """All that leaves each node, as last measured."""

    def evaluate(self, value: Floats, *, measures: bool) -> tuple[float, float]:
        """Fill `residual`. If it `measures`, it returns the fastest rate and the largest change of control.

        Moves into an exit do not count in that rate: see `_stage`.
        """


class ExplicitStep:
    def __init__(self, hamiltonian: TimedHamiltonian) -> None:
        self.hamiltonian, problem = hamiltonian, hamiltonian.problem
        self._evaluator: Evaluator = (FusedEvaluator if can_fuse(problem) else ImprovingEvaluator)(
            hamiltonian
        )
        self._pieces = [
            (np.zeros((2, BLOCK), np.float32), *nodes) for nodes in node_ranges(problem.grid.size)
        ]

    def attempt(self, start: Level, time: float) -> Attempt:
        """The error is the distance from the second-order step that the first three stages give."""
        hamiltonian, iterate, dt = self.hamiltonian, self.hamiltonian.iterate, start.time - time
        value, negligible = start.value, negligible_value(start.value, iterate.equation.stencil.free)
        evaluator, fastest, change, error = self._evaluator, 0.0, 0.0, 0.0
        hamiltonian.move_to(start.time)
        for number, (weight, share) in enumerate(_STAGES):
            stencil, dirichlet = iterate.equation.stencil, iterate.equation.dirichlet
            has_exits = len(dirichlet.nodes) > 0 or bool(hamiltonian.problem.exits)
            rate, moved = evaluator.evaluate(value, measures=has_exits or number % 2 == 0)
            fastest, change = max(rate, fastest), max(change, moved)
            if not dt * fastest <= UNSTABLE:
                return Attempt(value, np.inf, fastest, change)
            hamiltonian.move_to(time if share == 1 else start.time - share * dt)
            rates = evaluator.rates[: None if has_exits else 0]
            value = value if number else np.empty_like(value)
            work = (value, start.value, evaluator.residual, rates, stencil.free, iterate.stops)
            numbers = (dt / 2, weight, hamiltonian.least_value, negligible, number)
            error = sum(side_by_side(_stage, work + numbers, self._pieces))
            iterate.equation.impose(value)
        return Attempt(value, error / len(value), fastest, change)


@fused_kernel
def _stage(
    value: Floats,
    start: Floats,
    residual: Floats,
    rates: Floats,
    free: Mask,
    stops: Stops,
    dt: float,
    weight: float,
    least: float,
    negligible: float,
    number: int,
    lanes: Floats,
    begin: int,
    end: int,
) -> float:
    """The last stage notes who stops, and returns the sum of the relative errors.

    An exit's rim may lie so close to a node that no dt would do. Given `rates`, such a node only moves as far
    as is stable.
    """
    use_widest_vectors()
    sums, errors = lanes[0], lanes[1]
    for lane in range(BLOCK):
        sums[lane] = 0.0
    for first in range(begin, end, BLOCK):
        here = value[first : min(first + BLOCK, end)]
        old, slope, is_free, rate = start[first:], residual[first:], free[first:], rates[first:]
        ours, theirs, chosen = stops.ours[first:], stops.theirs[first:], stops.chosen[first:]
        stoppable = len(here) if len(stops.chosen) else 0
        for lane in range(len(here) if len(rates) else 0):
            slope[lane] /= max(np.float32(1), np.float32(2 * dt / UNSTABLE) * rate[lane])
        for lane in range(len(here) if number == 0 else 0):
            here[lane] = old[lane]
        if number < len(_STAGES) - 1:
            for lane in range(len(here)):
                here[lane] = larger(least, old[lane] + weight * (here[lane] + dt * slope[lane] - old[lane]))
            for lane in range(stoppable):
                here[lane] = best_action(here[lane], ours[lane], theirs[lane])[0]
            continue
        for lane in range(len(here)):
            new = here[lane] + dt * slope[lane]
            error = np.float32(abs(new - 2 * here[lane] + old[lane])) / np.float32(abs(new) + negligible)
            here[lane], errors[lane] = larger(least, new), error if is_free[lane] else np.float32(0)
        for lane in range(stoppable):
            new, action = best_action(here[lane], ours[lane], theirs[lane])
            # An earlier stage may have met a last chance to stop, which then looks like a tie.
            before, last_chance = best_action(old[lane], ours[lane], theirs[lane])
            action = last_chance if (action == GOES_ON) & (before == new) else action
            here[lane], chosen[lane] = new, action if is_free[lane] else GOES_ON
        for lane in range(stoppable):
            error = errors[lane]
            sums[lane] += error if chosen[lane] == GOES_ON else np.float32(0)
        for lane in range(0 if stoppable else len(here)):
            sums[lane] += errors[lane]
    total = 0.0
    for lane in range(BLOCK):
        total += sums[lane]
    return total

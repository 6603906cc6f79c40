"""The third-order Runge-Kutta step of Shu and Osher (1988). Each stage is one policy improvement."""

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.runtime.jit import fused_kernel, inline_kernel, use_widest_vectors
from hjbpi.runtime.threads import parallel_map
from hjbpi.solver.improvement.stopping import Stops, best_action
from hjbpi.solver.march.hamiltonian import TimedHamiltonian
from hjbpi.solver.march.steps import Attempt, Level, negligible_value
from hjbpi.solver.partition import node_ranges
from hjbpi.solver.records import GOES_ON
from hjbpi.solver.scheme.block import BLOCK
from hjbpi.solver.scheme.diffusion import Diffusion
from hjbpi.solver.scheme.policy import Policy

# In units of the time that the chain stays at a node. Fifth-order slopes are stable up to 1.43, and the noise
# up to 1.25. A step aims for the first, and fails if the control makes it pass the second.
COURANT, UNSTABLE = 0.9, 1.2
_STAGES = ((1.0, 1.0), (1 / 4, 1 / 2), (2 / 3, 1.0))  # the weight of the Euler step, and the share of dt done


class ExplicitStep:
    def __init__(self, hamiltonian: TimedHamiltonian) -> None:
        self.hamiltonian, size = hamiltonian, hamiltonian.problem.grid.size
        self._pieces = [(np.zeros((3, BLOCK)), *nodes) for nodes in node_ranges(size)]
        self._rates = np.empty(size, np.float32)

    def attempt(self, start: Level, time: float) -> Attempt:
        """The error is the distance from Heun's step, which the first two stages give."""
        hamiltonian, iterate, dt = self.hamiltonian, self.hamiltonian.iterate, start.time - time
        value, negligible = start.value.copy(), negligible_value(start.value, iterate.equation.stencil.free)
        fastest = change = error = 0.0
        hamiltonian.move_to(start.time)
        for weight, share in _STAGES:
            change = max(change, hamiltonian.improve(value))
            fastest = max(fastest, self.fastest_rate())
            if not dt * fastest <= UNSTABLE:
                return Attempt(value, np.inf, fastest, change)
            free = iterate.equation.stencil.free
            hamiltonian.move_to(time if share == 1 else start.time - share * dt)
            work = (value, start.value, iterate.policy.residual, self._rates, free, iterate.stops)
            numbers = (dt, weight, negligible, hamiltonian.least_value)
            error = sum(parallel_map(lambda piece: _stage(*work, *numbers, *piece), self._pieces))  # noqa: B023
            iterate.equation.impose(value)
        return Attempt(value, error / len(value), fastest, change)

    def fastest_rate(self) -> float:
        """Under the present policy. Moves into an exit do not count: see `_stage`."""
        equation, policy = self.hamiltonian.iterate.equation, self.hamiltonian.iterate.policy
        work = (policy, equation.jumps(policy), equation.stencil.free, self._rates)
        rates = parallel_map(lambda piece: _total_rates(*work, *piece), self._pieces)
        return float(np.max(rates)) + equation.terms.discount


@fused_kernel
def _total_rates(
    policy: Policy, diffusion: Diffusion, free: Mask, totals: Floats, lanes: Floats, begin: int, end: int
) -> float:
    """Fill `totals` with all that leaves each node. Returns the largest of the parts that stay in play."""
    use_widest_vectors()
    largest = np.int32(0)
    for first in range(begin, end, BLOCK):
        out, absorption = totals[first : min(first + BLOCK, end)], policy.absorption[first:]
        ending = lanes[0]
        for lane in range(len(out)):
            out[lane], ending[lane] = 0.0, absorption[lane]
        _add_sizes(policy.rates, first, out)
        _add_sizes(policy.opposing_rates, first, out)
        for lane in range(len(out) if len(diffusion.source) else 0):
            for link in range(diffusion.starts[first + lane], diffusion.starts[first + lane + 1]):
                if free[np.uint64(diffusion.targets[link])]:
                    out[lane] += abs(diffusion.rates[link])
                else:
                    ending[lane] += abs(diffusion.rates[link])
        for lane in range(len(out)):
            largest = max(largest, np.float32(abs(out[lane])).view(np.int32))
            out[lane] += ending[lane]
    return float(np.int32(largest).view(np.float32))


@inline_kernel
def _add_sizes(rates: Floats, first: int, out: Floats) -> None:
    for axis in range(len(rates)):
        row = rates[axis, first:]
        for lane in range(len(out)):
            out[lane] += abs(row[lane])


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
    negligible: float,
    least: float,
    lanes: Floats,
    begin: int,
    end: int,
) -> float:
    """Returns the sum of the relative errors, which means something after the last stage.

    An exit's rim may lie so close to a node that no dt would do. Such a node only moves as far as is stable.
    """
    use_widest_vectors()
    errors, sums = lanes[1], lanes[2]
    for lane in range(BLOCK):
        sums[lane] = 0.0
    for first in range(begin, end, BLOCK):
        here = value[first : min(first + BLOCK, end)]
        old, slope, rate, is_free = start[first:], residual[first:], rates[first:], free[first:]
        for lane in range(len(here)):
            euler = here[lane] + dt * slope[lane] / max(np.float32(1), np.float32(dt / UNSTABLE) * rate[lane])
            new, heun = old[lane] + weight * (euler - old[lane]), 2 * here[lane] - old[lane]
            error = np.float32(abs(new - heun)) / np.float32(abs(new) + negligible)
            here[lane], errors[lane] = least if new < least else new, error if is_free[lane] else 0.0
        if len(stops.chosen):
            ours, theirs, chosen = stops.ours[first:], stops.theirs[first:], stops.chosen[first:]
            for lane in range(len(here)):
                here[lane], action = best_action(here[lane], ours[lane], theirs[lane])
                chosen[lane] = action if is_free[lane] else GOES_ON
                errors[lane] = errors[lane] if action == GOES_ON else 0.0
        for lane in range(len(here)):
            sums[lane] += errors[lane]
    total = 0.0
    for lane in range(BLOCK):
        total += sums[lane]
    return total

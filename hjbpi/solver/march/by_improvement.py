"""The march's right-hand side as the residual of a policy improvement, which serves any problem."""

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.runtime.jit import fused_kernel, inline_kernel, use_widest_vectors
from hjbpi.runtime.team import side_by_side
from hjbpi.solver.march.hamiltonian import TimedHamiltonian
from hjbpi.solver.march.stage import Outcome, Stage, collect_error, take_stage
from hjbpi.solver.partition import largest, node_ranges
from hjbpi.solver.scheme.block import BLOCK
from hjbpi.solver.scheme.diffusion import Diffusion
from hjbpi.solver.scheme.policy import Policy


class ImprovingEvaluator:
    def __init__(self, hamiltonian: TimedHamiltonian) -> None:
        self.hamiltonian, size = hamiltonian, hamiltonian.problem.grid.size
        self.rates = np.empty(size, np.float32)  # all that leaves each node, as last measured
        self._pieces = [(np.zeros(BLOCK), *nodes) for nodes in node_ranges(size)]
        self._sums = [(np.zeros((2, BLOCK), np.float32), *nodes) for nodes in node_ranges(size)]

    def take(self, stage: Stage, time: float) -> Outcome:
        iterate, change = self.hamiltonian.iterate, self.hamiltonian.improve(stage.value)
        fastest = self.fastest_rate() if stage.measures else 0.0
        work = (stage, iterate.policy.residual, self.rates, iterate.equation.stencil.free)
        self.hamiltonian.move_to(time)
        return Outcome(fastest, change, sum(side_by_side(_stage_nodes, work, self._sums)))

    def fastest_rate(self) -> float:
        """Under the present policy."""
        equation, policy = self.hamiltonian.iterate.equation, self.hamiltonian.iterate.policy
        work = (policy, equation.jumps(policy), equation.stencil.free, self.rates)
        return largest(side_by_side(_total_rates, work, self._pieces)) + equation.terms.discount


@fused_kernel
def _stage_nodes(
    stage: Stage, residual: Floats, rates: Floats, free: Mask, sums: Floats, begin: int, end: int
) -> float:
    for first in range(begin, end, BLOCK):
        take_stage(stage, residual[first : min(first + BLOCK, end)], rates[first:], free, first, sums)
    return collect_error(stage, sums)


@fused_kernel
def _total_rates(
    policy: Policy, diffusion: Diffusion, free: Mask, totals: Floats, ending: Floats, begin: int, end: int
) -> float:
    """Fill `totals` with all that leaves each node. Returns the largest of the parts that stay in play."""
    use_widest_vectors()
    largest = np.int32(0)
    for first in range(begin, end, BLOCK):
        out, absorption = totals[first : min(first + BLOCK, end)], policy.absorption[first:]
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

"""Solves the high-order scheme by Newton steps in pseudo-time (Kelley and Keyes, 1998).

One rule sets dt: a step is judged by how well it solved its own implicit equation. The scheme is not
monotone, so it may have no solution that steps can reach. Its `troubled_nodes` then turn first order.
"""

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.runtime.jit import fused_kernel, use_widest_vectors
from hjbpi.runtime.threads import parallel_map
from hjbpi.solver.evaluation.newton_krylov import NewtonKrylov
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.monitor import take
from hjbpi.solver.partition import node_ranges
from hjbpi.solver.policy_iteration import Steps
from hjbpi.solver.records import Checkpoint
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.steps.first_order import least_shift
from hjbpi.solver.steps.troubled_nodes import without_false_gains, without_stall

FIRST_SHIFT = 0.3  # 1/dt, in units of the problem's slowest rate
# Of the mean residual, a good step leaves less than the first share. Over the second, it is taken back.
GOOD, BAD = 0.9, 1.05
PATIENCE = 12  # steps that are not good, while the residual fails to halve
LANES = 512


class NewtonSteps(Steps):
    def __init__(self, iterate: Iterate, dt: float | None) -> None:
        """Also switches the iterate to the high-order scheme. A finite `dt` caps the pseudo-time step."""
        analysis = iterate.equation.analysis
        iterate.equation = iterate.equation.at_high_order().with_terms(least_value=analysis.least_value)
        self.iterate, self.solver = iterate, NewtonKrylov(iterate.equation, iterate.policy)
        self.before = np.zeros(len(iterate.value))
        self.least_shift = max(1 / dt if dt else 0.0, least_shift(iterate.equation))
        self.shift = max(FIRST_SHIFT / analysis.time, self.least_shift)
        self.size = self.milestone = np.inf  # the mean relative residual: now, and when it was last halved
        self.has_penalty = False
        self.steps = self.failures = self.stalls = 0

    def advance(self) -> float:
        iterate, solver = self.iterate, self.solver
        if (blend := without_false_gains(iterate, self.has_penalty)) is not None:
            self.has_penalty = True
            self._set_blend(blend)
        solver.jacobian.freeze(iterate.equation, iterate.value)
        if self.size == np.inf:
            self.size = self._measure()[0]
        terms = iterate.equation.terms
        # The sweeps' order soon settles, so it is renewed ever more rarely.
        solver.solve(terms.discount + self.shift, reorder=self.steps & (self.steps + 1) == 0)
        self.steps += 1
        return solver.gmres.add_solution(iterate.value, self.before, terms.least_value)

    def review(self) -> None:
        iterate = self.iterate
        size, implicit_size, move = self._measure()
        left = min(size, implicit_size)
        if left <= GOOD * self.size:
            self.shift = max(self.shift / 2, self.least_shift)
        else:
            # A dt longer than the time that this step stood for would only repeat it.
            self.shift = max(4 * self.shift, self.size / move if move > 0 else 0.0)
            self.failures += 1
        if left <= BAD * self.size:
            self.size = size
        else:
            iterate.value[:] = self.before
            iterate.improve()
        if self.size < self.milestone / 2:
            self.milestone, self.failures = self.size, 0
        elif self.failures >= PATIENCE:
            self._set_blend(without_stall(iterate, self.stalls))
            self.stalls += 1

    def _set_blend(self, blend: Mask) -> None:
        self.iterate.equation = self.iterate.equation.at_high_order(blend)
        self.iterate.improve()
        self.size = self.milestone = self._measure()[0]
        self.failures = 0

    def _measure(self) -> list[float]:
        """The means of the relative residual, of the implicit step's, and of the move on their scale."""
        iterate = self.iterate

        def sums(nodes: tuple[int, int]) -> Floats:
            lanes = np.zeros((3, LANES))
            _add_sizes(iterate.value, self.before, iterate.policy, self.shift, lanes, *nodes)
            return lanes.sum(axis=1)

        return (np.sum(parallel_map(sums, node_ranges(len(self.before))), axis=0) / len(self.before)).tolist()

    def state(self) -> Checkpoint:
        """All that is needed to take the very same steps after a restart."""
        return self._arrays() | {"step_control": self._numbers(), "blend": self.iterate.equation.blend}

    def restore(self, checkpoint: Checkpoint) -> None:
        for name, array in self._arrays().items():
            array[...] = take(checkpoint, name, array)
        self.shift, self.size, self.milestone, *counts = take(
            checkpoint, "step_control", self._numbers()
        ).tolist()
        self.steps, self.failures, self.stalls, has_penalty = map(int, counts)
        self.has_penalty = bool(has_penalty)
        equation = self.iterate.equation
        self.iterate.equation = equation.at_high_order(take(checkpoint, "blend", equation.blend))

    def _numbers(self) -> Floats:
        return np.array(
            [self.shift, self.size, self.milestone, self.steps, self.failures, self.stalls, self.has_penalty]
        )

    def _arrays(self) -> Checkpoint:
        ranks = {f"ranks_{number}": slab.ranks for number, slab in enumerate(self.solver.first_order.slabs)}
        return {"control": self.iterate.policy.control, **ranks}


@fused_kernel
def _add_sizes(
    value: Floats, before: Floats, policy: Policy, shift: float, lanes: Floats, begin: int, end: int
) -> None:
    use_widest_vectors()
    sizes, implicit_sizes, moves = lanes[0], lanes[1], lanes[2]
    for first in range(begin, end, LANES):
        new, old = value[first:], before[first:]
        relative, inverse_size = policy.relative[first:], policy.inverse_size[first:]
        for lane in range(min(LANES, end - first)):
            move = (new[lane] - old[lane]) * inverse_size[lane]
            sizes[lane] += abs(relative[lane])
            implicit_sizes[lane] += abs(relative[lane] - shift * move)
            moves[lane] += abs(move)

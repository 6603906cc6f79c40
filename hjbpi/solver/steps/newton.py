"""Solves the high-order scheme by Newton steps in pseudo-time (Kelley and Keyes, 1998).

The scheme is not monotone, so it may have no solution that steps can reach. Its troubled nodes then turn
first order.
"""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas.derivatives import jumps_in
from hjbpi.solver.evaluation.newton_krylov import NewtonKrylov
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.monitor import take
from hjbpi.solver.policy_iteration import Steps
from hjbpi.solver.records import Checkpoint
from hjbpi.solver.steps.forcing import loosest_forcing, next_forcing
from hjbpi.solver.steps.step_control import StepControl
from hjbpi.solver.steps.troubled_nodes import LARGE_GAIN, SMALL_GAIN, stalled_nodes, troubled_nodes

PATIENCE = 12  # failed steps while the residual does not halve: a stall
SETTLED = 1e-4  # a relative residual
NEAR = 0.03  # a mean one. Further off, the smoothness changes too erratically for its derivative to help.


class NewtonSteps(Steps):
    def __init__(self, iterate: Iterate, dt: float | None, first_shift: float = 0.0) -> None:
        """Also switches the iterate to the high-order scheme. A finite `dt` caps the pseudo-time step."""
        iterate.equation = iterate.equation.at_high_order().with_terms(
            least_value=iterate.equation.least_value
        )
        # Every step lifts V to its bound, however short. If that did harm, all would be taken back.
        np.maximum(iterate.value, iterate.equation.terms.least_value, out=iterate.value)
        self.iterate, self.solver = iterate, NewtonKrylov(iterate.equation, iterate.policy)
        self.control = StepControl(iterate, dt, first_shift, self.solver.gmres.spare)
        self.first_shift = first_shift  # or, if the first step is taken back, the one that follows it
        self.forcing = self.loosest = loosest_forcing(iterate.equation.analysis)
        self.residual = self.milestone = np.inf  # the mean relative one: now, and when it was last halved
        self.steps = self.stalls = self.failures_at_milestone = 0
        self.has_penalty, self.looked_at = iterate.equation.analysis.bounds.has_steep_exit, np.inf

    def advance(self) -> float:
        iterate, solver, control = self.iterate, self.solver, self.control
        self._look_for_false_gains()
        if self.residual == np.inf:
            self.residual = control.measure().residual
        terms = iterate.equation.terms
        # The sweeps' order soon settles, so it is renewed ever more rarely.
        reorder = self.steps & (self.steps + 1) == 0
        if self.steps == 0 or (reorder and control.failures):
            solver.look_for_tight_loops(terms.discount)
        if control.failures:
            iterate.policy.absorption[:] += control.own_shifts
        solver.jacobian.freeze(iterate.equation, iterate.value, is_exact=self.residual < NEAR)
        solver.solve(terms.discount + control.shift, reorder=reorder, forcing=self.forcing)
        self.steps += 1
        return solver.gmres.add_solution(iterate.value, control.before, terms.least_value)

    def review(self) -> None:
        iterate, control = self.iterate, self.control
        if (residual := control.judge(self.residual)) is None:
            iterate.value[:] = control.before
            iterate.improve()
            self.first_shift = control.shift if self.steps == 1 else self.first_shift
            self.forcing = self.loosest
        else:
            if self.residual > 0:
                self.forcing = next_forcing(self.loosest, residual / self.residual, self.solver.gmres.left)
            self.residual = residual
        if self.residual < self.milestone / 2:
            self.milestone, self.failures_at_milestone = self.residual, control.failures
        elif control.failures - self.failures_at_milestone >= PATIENCE:
            iterate.lower_order(stalled_nodes(iterate, self.stalls))
            self._start_afresh()
            self.stalls, self.looked_at = self.stalls + 1, np.inf

    def _look_for_false_gains(self) -> None:
        """Each time the residual has fallen tenfold, or at every step beside a penalty, until V settles."""
        iterate = self.iterate
        is_wary = self.has_penalty or jumps_in(iterate.equation.problem.running_cost)
        if iterate.residual < SETTLED or not (is_wary or iterate.residual < self.looked_at / 10):
            return
        if 0.3 < iterate.residual < 30 and not self.has_penalty:  # the last look comes soon
            return
        self.looked_at = iterate.residual if iterate.residual > 0.3 else 0.0
        limit = SMALL_GAIN if self.has_penalty else LARGE_GAIN * max(1.0, iterate.residual)
        if iterate.lower_order(troubled_nodes(iterate, limit)):
            self.has_penalty = True
            self._start_afresh()

    def _start_afresh(self) -> None:
        self.iterate.improve()
        self.residual = self.milestone = self.control.measure().residual
        self.failures_at_milestone = self.control.failures

    def state(self) -> Checkpoint:
        """All that is needed to take the very same steps after a restart."""
        return self._arrays() | {
            "step_control": self._numbers(),
            "high_order_mask": self.iterate.equation.high_order_mask,
        }

    def restore(self, checkpoint: Checkpoint) -> None:
        for name, array in self._arrays().items():
            array[...] = take(checkpoint, name, array)
        numbers, equation = take(checkpoint, "step_control", self._numbers()).tolist(), self.iterate.equation
        self.control.shift, self.residual, self.milestone = numbers[:3]
        self.control.failures, self.failures_at_milestone, self.steps, self.stalls = map(int, numbers[3:7])
        self.has_penalty, self.looked_at = bool(numbers[7]), numbers[8]
        self.solver.solves_loops, self.forcing = bool(numbers[9]), numbers[10]
        self.iterate.equation = equation.at_high_order(
            take(checkpoint, "high_order_mask", equation.high_order_mask)
        )

    def _numbers(self) -> Floats:
        counts = (self.control.failures, self.failures_at_milestone, self.steps, self.stalls)
        residuals = (self.control.shift, self.residual, self.milestone)
        return np.array(
            [*residuals, *counts, self.has_penalty, self.looked_at, self.solver.solves_loops, self.forcing]
        )

    def _arrays(self) -> Checkpoint:
        ranks = {f"ranks_{number}": slab.ranks for number, slab in enumerate(self.solver.first_order.slabs)}
        return {"control": self.iterate.policy.control, "own_shifts": self.control.own_shifts, **ranks}

"""One march by finite differences, from a final cost back to t = 0."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, replace
from functools import partial

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.exits import in_obstacles
from hjbpi.problem.model import Exit
from hjbpi.solver.march.events import event_times
from hjbpi.solver.march.explicit import TWO_STAGES, ExplicitStep
from hjbpi.solver.march.hamiltonian import TimedHamiltonian
from hjbpi.solver.march.implicit import ImplicitStep
from hjbpi.solver.march.kept_levels import KeptLevels
from hjbpi.solver.march.step_control import StepControl
from hjbpi.solver.march.steps import Attempt, Level, largest_change
from hjbpi.solver.march.troubled_steps import TroubledSteps
from hjbpi.solver.monitor import Monitor, take
from hjbpi.solver.records import Checkpoint, Iteration, SolverOptions, Tables, Timeline
from hjbpi.solver.results.tables import tables_of

_SINGULAR_STEP = 1e-3  # of an ordinary first step
_STALLED = 1e-13  # a step this short, as a share of the horizon, is lost to rounding
_INSTANT, _MOST_INSTANTS = 100 * _STALLED, 100  # shorter first steps take no time; their number for each cell
_FEW_EVENTS = 100


class March:
    def __init__(
        self, problem: GridProblem, options: SolverOptions, final: Floats, is_penalty: bool = False
    ) -> None:
        assert problem.horizon is not None
        self.problem, self.horizon, grid = problem, problem.horizon.time, problem.grid
        self.hamiltonian = TimedHamiltonian(problem, options.scheme)
        self.iterate = self.hamiltonian.iterate
        self.control = StepControl.starting(grid, self.horizon, options.dt, self.hamiltonian.exits_move)
        self.events = event_times(problem, self.control.longest)
        self.explicit = ExplicitStep(self.hamiltonian, self.events)
        self.implicit = ImplicitStep(self.hamiltonian, self.control.tolerance)
        self.hamiltonian.least_value += min(final.min(), 0)  # a penalty may be negative within its set
        self.hamiltonian.settle(final)
        self.troubled = TroubledSteps(self.hamiltonian, final, is_penalty)
        self.levels, self.kept = [Level(self.horizon, final)], KeptLevels.starting(problem)
        self.instants = 0

    def finish(self, monitor: Monitor, more_state: Callable[[], Checkpoint] = dict) -> KeptLevels:
        if stored := monitor.state():
            self.restore(stored)
        monitor.state = lambda: self.state() | more_state()
        try:
            while self.levels[-1].time > 0:
                if (iteration := self.step()) is not None:
                    monitor.record_step(iteration, self.levels[-1].time, self.horizon)
        finally:
            monitor.state = dict
        return self.kept

    def step(self) -> Iteration | None:
        """None if the step was rejected."""
        start, control = self.levels[-1], self.control
        time = control.next_time(start.time, self.events)
        if start.time == self.horizon and control.dt < _INSTANT * self.horizon:
            self._step_in_no_time()
            return None
        if start.time == self.horizon and self.hamiltonian.lacks_minimum(start.value):
            time = start.time - _SINGULAR_STEP * control.dt
            attempt = self.implicit.attempt_euler(start, time)
        else:
            attempt = self._checked(time, partial(self._attempt, start, time))
        is_accepted = control.judge(attempt, start.time - time)
        if start.time < self.horizon and not control.dt > _STALLED * self.horizon:
            raise self.breakdown()
        if not is_accepted:
            return None
        self.hamiltonian.restore_order()
        if not self.kept.times:  # who stops at the very end is known only now
            self.kept.add(start, self.iterate.stops.chosen)
        self.levels = [*self.levels[-2:], Level(time, attempt.value)]
        self.kept.add(self.levels[-1], self.iterate.stops.chosen)
        change = largest_change(start.value, attempt.value)
        return Iteration(self.problem.discount, 0.0, change, attempt.control_change)

    def _checked(self, time: float, attempt: Callable[[], Attempt]) -> Attempt:
        """A step that leads to troubled nodes is taken again, with first order round them."""
        first = attempt()
        return (
            attempt()
            if first.error < np.inf and self.troubled.lower_order(Level(time, first.value))
            else first
        )

    def _attempt(self, start: Level, time: float) -> Attempt:
        if self.control.is_implicit:
            return self.implicit.attempt(self.levels, time)
        # Most steps through a long table run from one event to the next, and are brief.
        dt, place = start.time - time, self.events.searchsorted(time)
        is_row = self.events[place : place + 2].tolist() == [time, start.time]
        if is_row and len(self.events) > _FEW_EVENTS and not self.problem.exits and self.control.is_brief(dt):
            attempt = self.explicit.attempt(start, time, dt, TWO_STAGES)
            if self.control.trusts_brief(attempt, dt):
                return attempt
        return self.explicit.attempt(start, time, dt)

    def _step_in_no_time(self) -> None:
        """A very steep final cost falls in steps too short for the clock, which meanwhile stands still."""
        start, control = self.levels[-1], self.control
        self.instants, dt = self.instants + 1, control.dt
        if not dt > 0 or self.instants > _MOST_INSTANTS * sum(self.problem.grid.shape):
            raise self.breakdown()
        attempt = self._checked(start.time, partial(self.explicit.attempt, start, start.time, dt))
        if control.judge(attempt, dt):
            self.hamiltonian.restore_order()
            if not self.kept.times:
                self.kept.add(start, self.iterate.stops.chosen)
            self.levels = [Level(start.time, attempt.value)]
        control.is_implicit, control.waited = False, 0

    def timeline(self, given: GridProblem, exits: Sequence[Exit] = ()) -> Timeline:
        """The laws keep clear of those `exits` whose cost is infinite."""
        kept, count = self.kept, len(self.kept.times)
        stacks: list[Floats | None] = []
        for number, time in enumerate(reversed(kept.times)):
            self.hamiltonian.move_to(time)
            self.hamiltonian.prepare_tables(kept.values.pop())
            self.iterate.stops.chosen[:] = kept.stops.pop()
            blocked = in_obstacles(exits, self.problem.grid.mesh(time))
            self.iterate.equation = replace(self.iterate.equation, blocked=blocked if blocked.any() else None)
            tables = tables_of(self.iterate, given.at(time) if given.varies_in_time else given)
            stacks = stacks or [None if t is None else np.empty((count, *t.shape), t.dtype) for t in tables]
            for stack, table in zip(stacks, tables, strict=True):
                if stack is not None:
                    stack[number] = table
        return Timeline(np.array(kept.times[::-1]), Tables._make(stacks))

    def breakdown(self) -> InputError:
        problem, (time, value) = self.problem, self.levels[-1]
        self.hamiltonian.move_to(time)
        self.hamiltonian.improve(value)
        rates = np.nan_to_num(abs(self.iterate.policy.residual), nan=np.inf, posinf=np.inf)
        place = f"t = {time:.6g}, {problem.grid.describe_node(int(rates.argmax()))}"
        if problem.opposing_controls:
            return InputError(
                f"The game has no finite value: V blows up at {place}. Penalise or bound the adversary's "
                "controls more, or shorten the horizon. If a formula is undefined there, guard it.",
                key="adversary",
            )
        return InputError(
            f"V is not finite before {place}. Check that the formulas are defined there, and that no control "
            "can gain without limit.",
            key="final",
        )

    def state(self) -> Checkpoint:
        if not self.kept.times:
            return {}
        return {
            "times": np.array([level.time for level in self.levels]),
            "levels": np.array([level.value for level in self.levels]),
            "numbers": np.array(astuple(self.control)),
            **self.kept.state(),
            **self._controls(),
        }

    def restore(self, stored: Checkpoint) -> None:
        times = take(stored, "times", np.empty(np.size(stored.get("times", 0)))).tolist()
        values = take(stored, "levels", np.empty((len(times), self.problem.grid.size)))
        self.levels = list(map(Level, times, values))
        self.kept.restore(stored, self.problem)
        self.control = StepControl(*take(stored, "numbers", np.empty(len(astuple(self.control)))))
        for name, control in self._controls().items():
            control[...] = take(stored, name, control)

    def _controls(self) -> Checkpoint:
        players = zip(("control", "opposing_control"), self.iterate.players, strict=False)
        return {name: player.policy.control for name, player in players}

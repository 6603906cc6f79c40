"""Runge-Kutta steps, as blends of Euler steps (Shu and Osher)."""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.problem.breaks import jump_width
from hjbpi.solver.march.hamiltonian import TimedHamiltonian
from hjbpi.solver.march.precision import working_precision
from hjbpi.solver.march.stage import UNSTABLE, Stage, take_stage
from hjbpi.solver.march.steps import Attempt, Level
from hjbpi.solver.partition import largest

# Each stage's Euler step as a share of dt, its weight, and the share of dt that is then done.
Method = tuple[tuple[float, float, float], ...]
# SSPRK(4,3) of Kraaijevanger.
THIRD_ORDER: Method = ((0.5, 1.0, 0.5), (0.5, 1.0, 1.0), (0.5, 1 / 3, 0.5), (0.5, 1.0, 1.0))
# Ralston's, for steps that events cut short. It still integrates a course in time at third order.
TWO_STAGES: Method = ((2 / 3, 1.0, 2 / 3), (2.0, 3 / 8, 1.0))


class ExplicitStep:
    def __init__(self, hamiltonian: TimedHamiltonian, events: Floats) -> None:
        self.hamiltonian, self._spare = hamiltonian, np.empty(hamiltonian.problem.grid.size)
        self._jump_width = jump_width(hamiltonian.problem)
        self._horizon = hamiltonian.time
        starts, ends = events[1:], events[:-1]  # on a long table, most steps run from one row to the next
        inner = (starts - share * (starts - ends) for share in (0.5, 2 / 3))
        hamiltonian.foresee(np.concatenate([starts - self._jump_width, *inner, ends]))
        precision = working_precision(hamiltonian.problem)
        self._pieces = hamiltonian.iterate.make_pieces(None, precision)
        # The plain problems that take single precision have rates that change little within a step.
        self._measured = [-2] if precision is np.float32 else range(-4, 0)

    def attempt(self, start: Level, time: float, dt: float, method: Method = THIRD_ORDER) -> Attempt:
        """The error is the distance from the step of one order less that all but the last stage give."""
        hamiltonian, iterate = self.hamiltonian, self.hamiltonian.iterate
        value, negligible = start.value, hamiltonian.negligible(start.value)
        rooms, fastest, change = (self._spare, np.empty_like(value)), 0.0, 0.0
        hamiltonian.move_to(start.time - self._jump_width)
        is_first = start.time == self._horizon  # the final cost may be too steep for a single stage
        for number, (length, weight, share) in enumerate(method, start=-len(method)):
            has_exits = len(iterate.equation.dirichlet.nodes) > 0 or bool(hamiltonian.problem.exits)
            stage = Stage(
                start.value,
                rooms[number % 2],
                iterate.stops,
                iterate.policy.opposing_rates,
                length * dt,
                weight,
                method[-2][2],
                hamiltonian.least_value,
                negligible,
                is_last=number == -1,
                has_exits=has_exits,
                measures=has_exits or is_first or number in self._measured,
            )
            reached = time if share == 1 else start.time - share * dt
            hamiltonian.take(value)
            hamiltonian.move_stops_to(reached)
            rates, changes, errors = zip(
                *iterate.pass_over_nodes(take_stage, (stage,), self._pieces), strict=True
            )
            for player in iterate.players:
                player.lacks_minimum(value)  # refuses the problem if that has lasted
            hamiltonian.move_to(reached)
            value, fastest, change = stage.out, largest([*rates, fastest]), largest([*changes, change])
            if not dt * fastest <= UNSTABLE:
                return Attempt(start.value, np.inf, fastest, change)
            iterate.equation.impose(value)
        return Attempt(value, sum(errors) / len(value) * hamiltonian.lasting_share(time), fastest, change)

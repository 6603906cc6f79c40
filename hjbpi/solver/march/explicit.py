"""The Runge-Kutta step SSPRK(4,3) of Kraaijevanger: third order, from four Euler steps of half its length."""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.problem.breaks import jump_width
from hjbpi.solver.march.hamiltonian import TimedHamiltonian
from hjbpi.solver.march.precision import working_precision
from hjbpi.solver.march.stage import UNSTABLE, Stage, take_stage
from hjbpi.solver.march.steps import Attempt, Level
from hjbpi.solver.partition import largest

# The Euler step's weight, and the share of dt done.
_STAGES = ((1.0, 0.5), (1.0, 1.0), (1 / 3, 0.5), (1.0, 1.0))


class ExplicitStep:
    def __init__(self, hamiltonian: TimedHamiltonian, events: Floats) -> None:
        self.hamiltonian, self._spare = hamiltonian, np.empty(hamiltonian.problem.grid.size)
        self._jump_width = jump_width(hamiltonian.problem)
        self._horizon = hamiltonian.time
        starts, ends = events[1:], events[:-1]  # on a long table, most steps run from one row to the next
        hamiltonian.foresee(np.concatenate([starts - self._jump_width, starts - 0.5 * (starts - ends), ends]))
        precision = working_precision(hamiltonian.problem)
        self._pieces = hamiltonian.iterate.make_pieces(None, precision)
        # The plain problems that take single precision have rates that change little within a step.
        self._measured = [2] if precision is np.float32 else range(len(_STAGES))

    def attempt(self, start: Level, time: float, dt: float) -> Attempt:
        """The error is the distance from the second-order step that the first three stages give."""
        hamiltonian, iterate = self.hamiltonian, self.hamiltonian.iterate
        value, negligible = start.value, hamiltonian.negligible(start.value)
        rooms, fastest, change = (self._spare, np.empty_like(value)), 0.0, 0.0
        hamiltonian.move_to(start.time - self._jump_width)
        is_first = start.time == self._horizon  # the final cost may be too steep for a single stage
        for number, (weight, share) in enumerate(_STAGES):
            has_exits = len(iterate.equation.dirichlet.nodes) > 0 or bool(hamiltonian.problem.exits)
            stage = Stage(
                start.value,
                rooms[number % 2],
                iterate.stops,
                iterate.policy.opposing_rates,
                dt / 2,
                weight,
                hamiltonian.least_value,
                negligible,
                is_last=number == len(_STAGES) - 1,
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

"""Collects the paths of one controller as the threads finish them."""

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.formulas import evaluate
from hjbpi.problem.model import Problem
from hjbpi.simulation.plan import Plan
from hjbpi.simulation.records import Trajectories

# A path's ending is one of these, or the number of an exit.
HORIZON, BLOW_UP, UNFINISHED = -1, -2, -3


class Ledger:
    """Paths are numbered start by start. Each is entered once, so threads need no lock."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.plan = problem, plan
        signals = problem.domain.dimension + len(problem.controls) + 1
        self._records = np.empty((len(plan.starts), plan.kept_paths, plan.intervals + 1, signals))
        count = len(plan.starts) * plan.paths
        self._cost, self._stop_time = np.empty(count), np.empty(count)
        self._ending = np.empty(count, dtype=np.int64)
        self._left_grid, self._broke_constraint = np.empty(count, dtype=bool), np.empty(count, dtype=bool)

    def enter_endings(
        self,
        numbers: Integers,
        ending: Integers,
        stop_time: Floats,
        states: Floats,
        cost: Floats,
        mishaps: Mask,
    ) -> None:
        """`cost` is without the exit's. `states` and the plant's `mishaps` have a column for each path."""
        total = np.where(ending == BLOW_UP, np.inf, cost)
        for number, region in enumerate(self.problem.exits):
            here = ending == number
            fee = evaluate(region.cost, list(states[:, here]))
            with np.errstate(invalid="ignore"):  # an infinite fee stays so, however strongly discounted
                total[here] += np.where(
                    np.isinf(fee), fee, fee * np.exp(-self.problem.discount * stop_time[here])
                )
        self._cost[numbers], self._ending[numbers], self._stop_time[numbers] = total, ending, stop_time
        self._left_grid[numbers], self._broke_constraint[numbers] = mishaps

    def is_kept(self, numbers: Integers) -> Mask:
        return numbers % self.plan.paths < self.plan.kept_paths

    def enter_records(self, numbers: Integers, records: Floats) -> None:
        """For kept paths, after their endings. Shaped (path, time, signal): states, controls, cost so far."""
        exited = (self._ending[numbers, None] >= 0) & (self.plan.time >= self._stop_time[numbers, None])
        np.copyto(records[..., -1], self._cost[numbers, None], where=exited)
        self._records[np.divmod(numbers, self.plan.paths)] = records

    def trajectories(self) -> Trajectories:
        dimension, shape = self.problem.domain.dimension, (len(self.plan.starts), self.plan.paths)
        ending, stop_time = self._ending.reshape(shape), self._stop_time.reshape(shape)
        return Trajectories(
            time=self.plan.time,
            states=self._records[..., :dimension],
            controls=self._records[..., dimension:-1],
            accrued_cost=self._records[..., -1],
            cost=self._cost.reshape(shape),
            exit_index=np.maximum(ending, -1),
            exit_time=np.where(ending >= 0, stop_time, np.nan),
            blow_up_time=np.where(ending == BLOW_UP, stop_time, np.nan),
            left_grid=self._left_grid.reshape(shape),
            broke_constraint=self._broke_constraint.reshape(shape),
        )

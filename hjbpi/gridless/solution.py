"""The solution that the gridless solver returns: a law, and as V the cost of its closed loop."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats
from hjbpi.config import Config
from hjbpi.errors import InputError
from hjbpi.formulas import state_symbol, terms
from hjbpi.grid.problem import GridProblem
from hjbpi.gridless.costs import closed_loop_costs
from hjbpi.gridless.law import RidgeLaw
from hjbpi.gridless.paths import Integrator
from hjbpi.gridless.records import PATHS, GridlessResult, Stream
from hjbpi.gridless.task import Task
from hjbpi.problem.control_sets import Box
from hjbpi.problem.minimisers.hamiltonian import choose_minimiser
from hjbpi.problem.minimisers.quadratic import QuadraticMinimiser
from hjbpi.runtime.threads import single_threaded_blas
from hjbpi.solution import GridSolution, Solution
from hjbpi.solution.wording import percent, point

_NOISY_PATHS, _IMPROVED_NOISY_PATHS = 64, 8  # from each point
_REMEMBERED = 10_000  # points
_FEWEST_STABILISED, _LARGEST_GAP = 0.95, 0.05  # without a warning


class Laws(NamedTuple):
    law: RidgeLaw
    opposing_law: None = None
    stop_rule: None = None


class GridlessSolution(Solution):
    """V is the cost of the closed loop from a point, and `error` how far that may lie above the optimum.

    Both follow paths, so they take far longer than `control`. All three hold beyond the ranges too.
    """

    problem: GridProblem
    result: GridlessResult
    request = None

    def __init__(self, config: Config, task: Task, result: GridlessResult) -> None:
        super().__init__(config, task.problem, result)
        self.task, self._integrator = task, Integrator(task)
        self._known: dict[tuple[str, bytes], Floats] = {}

    @property
    def trial(self) -> dict[str, Any]:
        """From fresh starts: the shares that the law and clipped LQR stabilise, their totals, and the gap."""
        figures = self.result.trial.figures()
        return figures | {key: self.problem.sign * figures[key] for key in ("mean_cost", "lqr_mean_cost")}

    @property
    def times(self) -> Floats:
        return np.zeros(1)

    @property
    def residual(self) -> float:
        """Of the last policy's cost in the HJB equation, along a path, over that path's cost, on average."""
        return self.history[-1].residual

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        trial, doubts = self.trial, [self.doubt_at(self.starts)]
        if trial["stabilised"] < _FEWEST_STABILISED:
            doubts.append(
                f"The law stabilises only {percent(trial['stabilised'])} of the starts. The rest may be "
                "beyond the controls, or cheaper to let go. Narrow the ranges, or widen the constraints."
            )
        if trial["mean_gap"] > _LARGEST_GAP:
            doubts.append(
                f"The law's {self.problem.objective} is some {percent(trial['mean_gap'])} from the optimum. "
                "Narrow the ranges, or give the starts that matter in `solver.sample`."
            )
        return tuple(filter(None, doubts))

    def doubt_at(self, x: ArrayLike) -> str | None:
        points, _ = self._as_points(x)
        if not len(lost := points[np.isinf(self._costs(points, 0.0))]):
            return None
        return (
            f"The law does not stabilise {point(lost[0])}, so its total from there is infinite. Another "
            "control may. Let the ranges or `solver.sample` cover that point, and solve again."
        )

    @property
    def average_error(self) -> None:
        return None

    @property
    def has_estimate(self) -> bool:
        return True

    @property
    def resolution(self) -> str:
        return f"{len(self.result.ridges.biases)} ridge functions"

    @property
    def shortfall(self) -> str:
        return "stabilises none of its fresh starts"

    @property
    def is_iterated(self) -> bool:
        return self.converged

    @property
    def law(self) -> RidgeLaw:
        return self.evaluator.law

    @cached_property
    def evaluator(self) -> Laws:
        return Laws(RidgeLaw.of(self.problem, choose_minimiser(self.problem), self.result.ridges))

    def comparison(self, name: str) -> RidgeLaw:
        """For hjbpi's own use: "lqr" or "uncontrolled"."""
        minimiser, count = self.law.minimiser, len(self.controls)
        if name == "uncontrolled":
            inputs, zero = [*map(state_symbol, range(2 * len(self.states)))], np.zeros(count)
            minimiser = QuadraticMinimiser(inputs, np.eye(count), Box(zero, zero), [terms.ZERO] * count)
        return RidgeLaw.of(self.problem, minimiser, self.task.riccati)

    def cost_to_go(self, points: Floats) -> Floats:
        """For hjbpi's own use: Riccati's V, which is enough to tell whether a run was cut short."""
        return self.task.resting_value + self.task.riccati.value(self.task.system.offsets(points))

    def ensure_estimate(self) -> None:
        """The trial is part of the solve."""

    def changed(self, *, config: Config) -> "GridlessSolution":
        return GridlessSolution(config, self.task, self.result)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (self.config, self.result)

    def _costs(self, points: Floats, time: float) -> Floats:
        return self._remembered(self._follow, points, _NOISY_PATHS)[:, 0]

    def _errors(self, points: Floats, time: float) -> Floats:
        """What improving the paths saves, what longer steps change, and two standard errors."""
        cost, scatter = self._remembered(self._follow, points, _NOISY_PATHS).T
        rougher, savings = self._remembered(self._improve, points, _IMPROVED_NOISY_PATHS).T
        with np.errstate(invalid="ignore"):
            bias = 0 if self.task.system.processes else abs(cost - rougher)
            return np.where(np.isfinite(cost + rougher), savings + bias + 2 * scatter, np.inf)

    def _follow(self, starts: Floats, count: int) -> list[Floats]:
        first, second = (np.repeat(leg / 2, 2) for leg in self.result.steps)
        totals = self._paths(starts, count, (first, second), improve=False)[0]
        return [totals.mean(axis=1), totals.std(axis=1) / np.sqrt(totals.shape[1])]

    def _improve(self, starts: Floats, count: int) -> list[Floats]:
        return [each.mean(axis=1) for each in self._paths(starts, count, self.result.steps, improve=True)]

    def _paths(self, starts: Floats, count: int, steps: tuple[Floats, Floats], improve: bool) -> list[Floats]:
        seed, law = (self.config.solver.seed or 0, Stream.VALUE), self.result.ridges
        costs = closed_loop_costs(self._integrator, law, starts, steps, seed, copies=count, improve=improve)
        return [each.reshape(count, -1) for each in (costs.totals + self.task.resting_value, costs.savings)]

    @np.errstate(all="ignore")
    def _remembered(
        self, measure: Callable[[Floats, int], list[Floats]], points: Floats, paths: int
    ) -> Floats:
        """Two figures for each point. With noise, all points meet the same paths of it."""
        keys, paths = (
            [(measure.__name__, x.tobytes()) for x in points],
            paths if self.task.system.processes else 1,
        )
        known, found = self._known, np.full((len(points), 2), np.nan)
        new = [k for k, key in enumerate(keys) if key not in known and np.isfinite(points[k]).all()]
        with single_threaded_blas():
            for first in range(0, len(new), PATHS // paths):
                rows = new[first : first + PATHS // paths]
                starts = self.task.system.offsets(np.repeat(points[rows], paths, axis=0))
                known |= zip(
                    map(keys.__getitem__, rows), np.transpose(measure(starts, len(rows))), strict=True
                )
        for row, key in enumerate(keys):
            found[row] = known.get(key, np.nan)
        self._known = known if len(known) < _REMEMBERED else {}
        return found

    def _undetermined(self, points: Floats) -> Floats:
        return points[:0]

    def _controls(self, points: Floats, time: float) -> Floats:
        system, controls = self.task.system, np.empty((len(points), len(self.controls)))
        for first in range(0, len(points), PATHS):
            with np.errstate(all="ignore"):
                offsets = system.offsets(points[first : first + PATHS])
                switching = system.switching(offsets, self.result.ridges.gradient(offsets))
                controls[first : first + PATHS] = (system.controls(switching) + 0 * offsets.sum(axis=0)).T
        return controls

    def _opposing_controls(self, points: Floats, time: float) -> Floats:
        return np.empty((len(points), 0))

    def _stop_margins(self, points: Floats, time: float) -> Floats:
        return np.empty((len(points), 0))


AnySolution = GridSolution | GridlessSolution


def restore(config: Config, result: GridlessResult) -> GridlessSolution:
    return GridlessSolution(config, Task(config), result)


def need_grid(config: Config, what: str, remedy: str) -> None:
    if config.is_gridless:
        raise InputError(f"{what} needs a grid, and this problem is solved without one. {remedy}")

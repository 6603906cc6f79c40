"""The solution that the grid solver returns: V and its derivatives on the nodes, and interpolated between."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.config import Config
from hjbpi.grid.problem import GridProblem, grid_problem
from hjbpi.runtime.threads import thread_budget, thread_count
from hjbpi.solution.actions import Action, ChainEvaluator
from hjbpi.solution.evaluation import Evaluator, controls_at, controls_on_nodes
from hjbpi.solution.jets import jets, time_derivatives
from hjbpi.solution.law import Law
from hjbpi.solution.safety import SafetyFilter
from hjbpi.solution.solution import Solution
from hjbpi.solution.wording import grid_size
from hjbpi.solver.records import GridResult

if TYPE_CHECKING:
    from xarray import Dataset

    from hjbpi.sensitivity.analysis import Sensitivities

INVALID = "No valid V:"  # begins the note of a solve that failed though it converged; files store only that


class Estimate(NamedTuple):
    errors: Floats  # of V: absolute, with the grid's shape, and +∞ where unknown
    warnings: tuple[str, ...]
    average_error: float = np.inf  # absolute
    failure: str | None = None  # why V is no answer, though the iteration converged; and the remedy
    parts: Floats | None = None  # [..., 2]: the grid's errors, and what a path could gain beyond the box


class GridSolution(Solution):
    problem: GridProblem
    result: GridResult

    def __init__(
        self,
        config: Config,
        problem: GridProblem,
        result: GridResult,
        estimate: Estimate | None = None,
        request: Config | None = None,
    ) -> None:
        super().__init__(config, problem, result)
        self.request = request  # the config with `solver.accuracy`, where that chose the grid of `config`
        self._estimate: Estimate | None = None
        self._analysis: Sensitivities | None = None
        self._threads = thread_count()  # a later estimate keeps to these threads
        if estimate is not None:
            self._accept(estimate)

    def to_xarray(self) -> Dataset:
        """V, the controls, the residual and the error estimate on the nodes, labelled as in solution.h5."""
        from hjbpi.solution.labelled import label_solution

        self.ensure_estimate()
        self.warn_of_doubts()
        return label_solution(self)

    @property
    def times(self) -> Floats:
        """Those at which V is kept: from 0 to the horizon, or without one only 0."""
        return _read_only(np.zeros(1) if self.result.timeline is None else self.result.timeline.times)

    @property
    def axes(self) -> tuple[Floats, ...]:
        """The nodes' coordinates along each axis."""
        return tuple(axis.nodes for axis in self.problem.grid.axes)

    @property
    def node_values(self) -> Floats:
        """V, with the grid's shape."""
        return _read_only(self.result.value if self.problem.sign > 0 else -self.result.value)

    @cached_property
    def node_controls(self) -> Floats:
        """The feedback at the nodes, with the grid's shape and a last axis over the controls."""
        return _read_only(controls_on_nodes(self.law, 0.0))

    @property
    def node_residuals(self) -> Floats:
        """The relative residual of the discrete HJB equation, with the grid's shape."""
        return _read_only(self.result.residual)

    @property
    def residual(self) -> float:
        return abs(float(np.maximum(self.result.residual.max(), -self.result.residual.min())))

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.estimate.warnings

    @property
    def average_error(self) -> float | None:
        return None if self.result.average is None else self.estimate.average_error

    @property
    def is_invalid(self) -> bool:
        """For hjbpi's own use: failed, though the iteration converged."""
        return bool(self.notes) and self.notes[0].startswith(INVALID)

    @property
    def shortfall(self) -> str:
        if self.is_invalid:
            return "has no valid V"
        if self.is_iterated:
            return "did not reach the accuracy that was asked for"
        return f"did not converge (residual {self.residual:.2g})"

    @property
    def has_estimate(self) -> bool:
        return self._estimate is not None

    @property
    def resolution(self) -> str:
        return f"{grid_size(self.problem.grid.shape)} nodes"

    @property
    def estimate(self) -> Estimate:
        """For hjbpi's own use."""
        return self.ensure_estimate()

    def ensure_estimate(self) -> Estimate:
        """For hjbpi's own use: make the error estimate unless there is one. That may change `converged`."""
        if self._estimate is not None:
            return self._estimate
        from hjbpi.accuracy.estimate import estimate_error  # which solves, and so needs this class

        with thread_budget(min(self._threads, thread_count())):
            return self._accept(estimate_error(self))

    def _accept(self, estimate: Estimate) -> Estimate:
        if estimate.failure is not None and estimate.failure not in self.notes:
            self.result = replace(self.result, converged=False, notes=(estimate.failure, *self.notes))
        self._estimate = estimate
        return estimate

    def cost_to_go(self, points: Floats) -> Floats:
        """For hjbpi's own use: V as a cost, at rows of points, or at the nearest points of the box."""
        return self.evaluator.values(points)

    def changed(
        self,
        *,
        config: Config | None = None,
        result: GridResult | None = None,
        estimate: Estimate | None = None,
    ) -> GridSolution:
        """For hjbpi's own use: a copy with these in place of its own, for the same V."""
        config, result = config or self.config, result or self.result
        copy = GridSolution(config, self.problem, result, estimate or self._estimate, self.request)
        copy._threads, copy._has_warned = self._threads, self._has_warned and estimate is None
        return copy

    @property
    def law(self) -> Law:
        """For hjbpi's own kernels."""
        return self.evaluator.law

    @property
    def is_iterated(self) -> bool:
        """For hjbpi's own use: converged on its grid, though that may fall short of `solver.accuracy`."""
        return self.converged or (self.request is not None and self.residual <= self.config.solver.tolerance)

    @cached_property
    def evaluator(self) -> Evaluator:
        """For hjbpi's own use."""
        return (ChainEvaluator if self.problem.moves else Evaluator)(self.problem, self.result)

    @cached_property
    def safety_filter(self) -> SafetyFilter:
        """For hjbpi's own use."""
        return SafetyFilter(self)

    @property
    def average_sensitivities(self) -> dict[str, float] | None:
        """With `discount: average`, its derivative by each parameter."""
        if self.average is None:
            return None
        return {
            name: self.problem.sign * each + 0.0 for name, each in self.analysis(0.0).of_average().items()
        }

    def analysis(self, time: float) -> Sensitivities:
        """For hjbpi's own use."""
        from hjbpi.sensitivity.analysis import Sensitivities  # which solves, and so needs this class

        if self._analysis is None or self._analysis.time != time:
            self._analysis = Sensitivities(self, time)
        return self._analysis

    def __reduce__(self) -> tuple[Any, ...]:
        """Leaves out the packed law, valid only in this process, and all else that the config gives."""
        return _restore, (self.config, self.result, self._estimate, self.request, self.problem.margin)

    def _costs(self, points: Floats, time: float) -> Floats:
        return np.where(self.problem.grid.is_outside(points), np.nan, self.evaluator.values(points, time))

    def _errors(self, points: Floats, time: float) -> Floats:
        from hjbpi.accuracy.estimate import errors_at  # which solves, and so needs this class

        grid, errors = self.problem.grid, np.full(len(points), np.inf)
        known = np.isfinite(points).all(axis=1) & ~grid.is_outside(points)
        errors[known] = errors_at(self, points[known], time)
        return errors

    def _undetermined(self, points: Floats) -> Floats:
        if not self.has_unknown_errors:
            return points[:0]
        points = points[np.isinf(self._errors(points, 0.0))]
        return points[np.isfinite(self._costs(points, 0.0))]

    @cached_property
    def has_unknown_errors(self) -> bool:
        """For hjbpi's own use: whether V is finite at some node that has no finite error bar."""
        return bool(np.any(np.isinf(self.estimate.errors) & np.isfinite(self.result.value)))

    def _controls(self, points: Floats, time: float) -> Floats:
        return controls_at(self.law, points, time)

    def _derivatives(self, kind: str, points: Floats, time: float) -> Floats:
        if kind == "time_derivative":
            found = time_derivatives(self.evaluator, points, time)
        else:
            found = getattr(jets(self.evaluator, points, time, curved=kind == "hessian"), kind)
        found[~np.isfinite(self._costs(points, time))] = np.nan
        return found

    def _sensitivities(self, points: Floats, time: float) -> dict[str, Floats]:
        return self.analysis(time).at(points)

    def _safe_controls(self, points: Floats, nominal: Floats, sample_time: float, time: float) -> Floats:
        return self.safety_filter.controls(points, nominal, sample_time, time)

    def _action(self, points: Floats, time: float) -> Action:
        if isinstance(self.evaluator, ChainEvaluator):
            return self.evaluator.action(points, time)
        return super()._action(points, time)

    def _opposing_controls(self, points: Floats, time: float) -> Floats:
        return controls_at(self.evaluator.opposing_law, points, time)

    def _stop_margins(self, points: Floats, time: float) -> Floats:
        return controls_at(self.evaluator.stop_rule, points, time)


def _restore(
    config: Config, result: GridResult, estimate: Estimate | None, request: Config | None, margin: float
) -> GridSolution:
    return GridSolution(config, grid_problem(config, margin), result, estimate, request)


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view

"""What a solve returns."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats, Mask
from hjbpi.errors import InputError, NotConvergedWarning, SolutionWarning
from hjbpi.problem.build import build_problem
from hjbpi.problem.model import Problem
from hjbpi.runtime.threads import thread_budget, thread_count
from hjbpi.solution.display import display_solution, give_or_take
from hjbpi.solution.multilinear import interpolate
from hjbpi.solution.wording import grid_size, point
from hjbpi.solver.records import GridResult, Iteration

if TYPE_CHECKING:
    from xarray import Dataset

    from hjbpi.config import Config
    from hjbpi.solution.evaluation import Evaluator
    from hjbpi.solution.law import Law

INVALID = "No valid V:"  # begins the note of a solve that failed though it converged; files store only that
_STARTS_SHOWN = 3


class Estimate(NamedTuple):
    errors: Floats  # of V: absolute, with the grid's shape, and +∞ where unknown
    warnings: tuple[str, ...]
    average_error: float = np.inf  # absolute
    failure: str | None = None  # why V is no answer, though the iteration converged; and the remedy


class Solution:
    """The value function V and the feedback law of one problem, on the nodes and at any point.

    Periodic axes wrap. Outside the box V is NaN, and the law is that of the nearest point. A point with a NaN
    coordinate gives NaN. `time` matters only with a `final`, and what takes none is at t = 0.
    """

    def __init__(
        self,
        config: Config,
        problem: Problem,
        result: GridResult,
        estimate: Estimate | None = None,
        request: Config | None = None,
    ) -> None:
        self.config = config
        self.problem = problem
        self.result = result
        self.request = request  # the config with `solver.accuracy`, where that chose the grid of `config`
        self._estimate: Estimate | None = None
        self._threads, self._has_warned = thread_count(), False  # a later estimate keeps to these threads
        if estimate is not None:
            self._accept(estimate)

    def value(self, x: ArrayLike, time: float = 0) -> Floats:
        """V at states of shape (..., states). Infinite where no control has a finite cost, NaN outside."""
        self.warn_of_doubts()
        return self._value(x, time)

    def error(self, x: ArrayLike) -> Floats:
        """An estimate of the absolute error of `value(x)`. It is infinite where it is unknown."""
        points, shape = self._as_points(x)
        grid, errors = self.problem.grid, np.full(len(points), np.inf)
        known = np.isfinite(points).all(axis=1) & ~grid.is_outside(points)
        errors[known] = interpolate(grid, self.estimate.errors, points[known])
        errors[np.isnan(points).any(axis=1)] = np.nan
        return errors.reshape(shape)[()]

    def control(self, x: ArrayLike, time: float = 0) -> Floats:
        """The feedback at states of shape (..., states), with shape (..., controls). It is always in U."""
        self.warn_of_doubts()
        return self._apply(self.law, x, time)

    def stops(self, x: ArrayLike, time: float = 0) -> Mask:
        """Whether the controller stops at these states. Without `stopping` it never does."""
        return self._stops("stopping", x, time)

    def adversary_control(self, x: ArrayLike, time: float = 0) -> Floats:
        """The worst disturbance, with shape (..., the adversary's controls)."""
        return self._apply(self.evaluator.opposing_law, x, time)

    def adversary_stops(self, x: ArrayLike, time: float = 0) -> Mask:
        """Whether the adversary ends the game at these states."""
        return self._stops("adversary.stopping", x, time)

    def as_io_system(self, *, name: str | None = None) -> Any:
        """The feedback as a static python-control system from the states to the controls, by their names.

        With a `final` it follows the system's time, and keeps to its first or last law outside the horizon.
        """
        try:
            import control
        except ImportError as error:
            raise ImportError("This needs python-control. Install it with: pip install control") from error
        self.warn_before_use()
        horizon = float(self.times[-1])
        return control.nlsys(
            None,
            lambda time, memory, state, parameters: self.control(state, min(max(time or 0, 0), horizon)),
            inputs=list(self.states),
            outputs=list(self.controls),
            dt=None,  # fits continuous and discrete plants alike
            name=name,
        )

    def to_xarray(self) -> Dataset:
        """V, the controls, the residual and the error estimate on the nodes, labelled as in solution.h5."""
        from hjbpi.solution.labelled import label_solution

        self.ensure_estimate()
        self.warn_of_doubts()
        return label_solution(self)

    @property
    def states(self) -> tuple[str, ...]:
        """The states' names, in the order of the axes."""
        return self.problem.states

    @property
    def controls(self) -> tuple[str, ...]:
        """The controls' names."""
        return self.problem.controls

    @property
    def adversary_controls(self) -> tuple[str, ...]:
        """The names of the adversary's controls."""
        return self.problem.opposing_controls

    @property
    def times(self) -> Floats:
        """Those at which V is kept: from 0 to the horizon, or without one only 0."""
        return _read_only(np.zeros(1) if self.result.timeline is None else self.result.timeline.times)

    @property
    def axes(self) -> tuple[Floats, ...]:
        """The nodes' coordinates along each axis."""
        return tuple(axis.nodes for axis in self.problem.grid.axes)

    @property
    def average(self) -> float | None:
        """With `discount: average`, the best long-run average of the cost or the reward."""
        return None if self.result.average is None else self.problem.sign * self.result.average

    @property
    def average_error(self) -> float | None:
        """An estimate of the absolute error of `average`. It is infinite where it is unknown."""
        return None if self.result.average is None else self.estimate.average_error

    @property
    def node_values(self) -> Floats:
        """V, with the grid's shape."""
        return _read_only(self.result.value if self.problem.sign > 0 else -self.result.value)

    @cached_property
    def node_controls(self) -> Floats:
        """The feedback at the nodes, with the grid's shape and a last axis over the controls."""
        from hjbpi.solution.evaluation import controls_on_nodes

        return _read_only(controls_on_nodes(self.law, 0.0))

    @property
    def node_residuals(self) -> Floats:
        """The relative residual of the discrete HJB equation, with the grid's shape."""
        return _read_only(self.result.residual)

    @property
    def residual(self) -> float:
        """The largest magnitude among `node_residuals`."""
        return float(np.maximum(self.result.residual.max(), -self.result.residual.min()))

    @property
    def converged(self) -> bool:
        return bool(self.result.converged)

    @property
    def history(self) -> tuple[Iteration, ...]:
        """The discount, residual, and changes in V and u of each iteration."""
        return self.result.history

    @property
    def iterations(self) -> int:
        return len(self.result.history)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the solver has to say about this result, in sentences."""
        return self.result.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        """Each reason to doubt V, with its remedy. A well-resolved problem has none."""
        return self.estimate.warnings

    @property
    def seconds(self) -> float:
        """The time spent setting up the grid and solving, without compilation or the error estimate."""
        return self.result.seconds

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

    @property
    def starts(self) -> Floats:
        """For hjbpi's own use: the config's initial states, as rows."""
        return np.array(self.config.simulation.initial_states, dtype=float).reshape(-1, len(self.states))

    def cost_to_go(self, points: Floats) -> Floats:
        """For hjbpi's own use: V as a cost, at rows of points, or at the nearest points of the box."""
        return self.evaluator.values(points)

    def changed(
        self,
        *,
        config: Config | None = None,
        result: GridResult | None = None,
        estimate: Estimate | None = None,
    ) -> Solution:
        """For hjbpi's own use: a copy with these in place of its own, for the same V."""
        config, result = config or self.config, result or self.result
        copy = Solution(config, self.problem, result, estimate or self._estimate, self.request)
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

    @property
    def shortfall(self) -> str:
        """For hjbpi's own messages: what an unconverged solution lacks."""
        if self.notes and self.notes[0].startswith(INVALID):
            return "has no valid V"
        if self.is_iterated:
            return "did not reach the accuracy that was asked for"
        return f"did not converge (residual {self.residual:.2g})"

    def warn_of_doubts(self, depth: int = 1) -> None:
        """For hjbpi's own use: issue `warnings`, once. They point at the caller of the public function."""
        if self._estimate is not None and not self._has_warned:
            self._has_warned = True
            for doubt in self.warnings:
                category = SolutionWarning if self.converged else NotConvergedWarning
                warnings.warn(doubt, category, stacklevel=2 + depth)

    def warn_before_use(self) -> None:
        """For hjbpi's own functions that put the law to use. A failed solve is named every time."""
        if not self.converged:
            message = f"The solution {self.shortfall}, so it may be wrong."
            warnings.warn(message, NotConvergedWarning, stacklevel=3)
        self.warn_of_doubts(depth=2)

    def __repr__(self) -> str:
        status = "converged" if self.converged else "not converged"
        head = f"{self.config.name!r}: {grid_size(self.problem.grid.shape)} nodes, {status}"
        lines = [f"Solution {head}, residual {self.residual:.2g}"]
        if self._estimate is None:
            return f"<{lines[0]}, error not yet estimated>"
        starts = self.starts[:_STARTS_SHOWN]
        for start, value, error in zip(starts, self._value(starts, 0), self.error(starts), strict=True):
            lines.append(f"V{point(start)} = {give_or_take(value, error)}")
        return "<" + "\n  ".join([*lines, *(f"Warning: {doubt}" for doubt in self.warnings)]) + ">"

    def _repr_html_(self) -> str:
        return display_solution(self).html()

    def __reduce__(self) -> tuple[Any, ...]:
        """Leaves out the packed law, valid only in this process, and all else that the config gives."""
        return _restore, (self.config, self.result, self._estimate, self.request)

    def checked_time(self, time: float) -> float:
        """For hjbpi's own use. A stationary solution is the same at all times."""
        try:
            time = float(time)
        except (TypeError, ValueError):
            raise InputError(f"The time is {time!r}. Give one real number.") from None
        if self.problem.horizon is None:
            return 0.0
        horizon = self.problem.horizon.time
        if not -1e-9 * horizon <= time <= (1 + 1e-9) * horizon:
            raise InputError(f"The time {time:g} lies outside the horizon. Give one from 0 to {horizon:g}.")
        return min(max(time, 0.0), horizon)

    def _value(self, x: ArrayLike, time: float) -> Floats:
        points, shape = self._as_points(x)
        values = self.problem.sign * self.evaluator.values(points, self.checked_time(time))
        return np.where(self.problem.grid.is_outside(points), np.nan, values).reshape(shape)[()]

    def _apply(self, law: Law | None, x: ArrayLike, time: float) -> Floats:
        from hjbpi.solution.evaluation import controls_at

        points, shape = self._as_points(x)
        controls = controls_at(law, points, self.checked_time(time))
        return controls.reshape(*shape, controls.shape[1])

    def _stops(self, key: str, x: ArrayLike, time: float) -> Mask:
        margins = self._apply(self.evaluator.stop_rule, x, time)
        is_own = np.array([each == key for each in self.problem.stopping_costs], dtype=bool)
        return np.asarray((margins[..., is_own] < 0).any(axis=-1))[()]

    @cached_property
    def evaluator(self) -> Evaluator:
        """For hjbpi's own use."""
        from hjbpi.solution.evaluation import Evaluator  # Numba is slow to import

        return Evaluator(self.problem, self.result)

    def _as_points(self, x: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        """The states as rows, and the shape that they were arranged in."""
        dimension = len(self.states)
        remedy = f"Give real numbers in the shape (..., {dimension}), ordered as {', '.join(self.states)}."
        try:
            if np.iscomplexobj(x):
                raise TypeError("it is complex")
            points = np.atleast_1d(np.asarray(x, dtype=float))
        except (TypeError, ValueError) as error:
            raise InputError(f"x is not an array of states: {error}. {remedy}") from None
        if points.shape[-1] != dimension:
            hint = " For many points of a single state, pass x[:, None]." if dimension == 1 else ""
            raise InputError(f"x has the shape {np.shape(x)}. {remedy}{hint}")
        self.problem.grid.check_values(points.reshape(-1, dimension))
        return points.reshape(-1, dimension), points.shape[:-1]


def _restore(
    config: Config, result: GridResult, estimate: Estimate | None, request: Config | None
) -> Solution:
    return Solution(config, build_problem(config), result, estimate, request)


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view

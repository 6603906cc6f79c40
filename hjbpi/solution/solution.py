"""What a solve returns, whichever solver made it."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats, Mask
from hjbpi.config import Config
from hjbpi.errors import InputError, NotConvergedWarning, SolutionWarning
from hjbpi.problem.model import Problem
from hjbpi.solution.actions import Action
from hjbpi.solution.display import display_solution, give_or_take
from hjbpi.solution.wording import point
from hjbpi.solver.records import Iteration, Outcome

_STARTS_SHOWN = 3


class Solution(ABC):
    """The value function V and the feedback law of one problem, at any point.

    Periodic axes wrap. Outside the box V is NaN, and the law is that of the nearest point. A point with a NaN
    coordinate gives NaN. `time` matters only with a `final`, and what takes none is at t = 0.

    Each solver has a subclass. The methods that it supplies take checked points, as rows, and a checked time.
    """

    def __init__(self, config: Config, problem: Problem, result: Outcome) -> None:
        self.config, self.problem, self.result = config, problem, result
        self._has_warned = False

    def value(self, x: ArrayLike, time: float = 0) -> Floats:
        """V at states of shape (..., states). Infinite where no control has a finite cost, NaN outside."""
        self.warn_of_doubts()
        if doubt := self.doubt_at(x):
            warnings.warn(doubt, SolutionWarning, stacklevel=2)
        return self._value(x, time)

    def error(self, x: ArrayLike, time: float = 0) -> Floats:
        """An estimate of the absolute error of `value(x, time)`. It is infinite where it is unknown."""
        points, shape = self._as_points(x)
        errors = self._errors(points, self.checked_time(time))
        return np.where(np.isnan(points).any(axis=1), np.nan, errors).reshape(shape)[()]

    def gradient(self, x: ArrayLike, time: float = 0) -> Floats:
        """∇V, with the shape (..., continuous states). It is NaN where V is not finite."""
        return self._derivative("gradient", x, time)

    def hessian(self, x: ArrayLike, time: float = 0) -> Floats:
        """∇²V, with the shape (..., continuous states, continuous states)."""
        return self._derivative("hessian", x, time)

    def time_derivative(self, x: ArrayLike, time: float = 0) -> Floats:
        """∂V/∂t, which is zero without a `final`."""
        return self._derivative("time_derivative", x, time)

    def sensitivities(self, x: ArrayLike, time: float = 0) -> dict[str, Floats]:
        """∂V/∂p by the name of each parameter. The parameters that are written in terms of p follow it."""
        points, shape = self._as_points(x)
        self.warn_of_doubts()
        found = self._sensitivities(points, self.checked_time(time))
        return {name: (self.problem.sign * each + 0.0).reshape(shape)[()] for name, each in found.items()}

    def control(self, x: ArrayLike, time: float = 0) -> Floats:
        """The feedback at states of shape (..., states), with shape (..., controls). It is always in U."""
        self.warn_of_doubts()
        return self._apply(self._controls, x, time)

    def safe_control(
        self, x: ArrayLike, nominal: ArrayLike, sample_time: float = 0, time: float = 0
    ) -> Floats:
        """The control in U nearest to `nominal` that keeps V below 0 until the next sample, at the worst.

        It allows for the error of V. Where no control is safe, it is the safest.
        """
        (points, shape), count = self._as_points(x), len(self.controls)
        try:
            wanted = np.broadcast_to(np.asarray(nominal, dtype=float), (*shape, count))
            if not 0 <= float(sample_time) < np.inf:
                raise ValueError
        except (TypeError, ValueError):
            raise InputError(
                f"Give `nominal` in the shape {(*shape, count)}, and a `sample_time` of 0 or more."
            ) from None
        rows = wanted.reshape(len(points), count)
        safe = self._safe_controls(points, rows, float(sample_time), self.checked_time(time))
        self.warn_of_doubts()
        return safe.reshape(wanted.shape)

    def stops(self, x: ArrayLike, time: float = 0) -> Mask:
        """Whether the controller stops at these states. Without `stopping` it never does."""
        return self._stops("stopping", x, time)

    def action(self, x: ArrayLike, time: float = 0) -> Action:
        """The impulse or the singular control that is due at these states, and where it takes them."""
        points, shape = self._as_points(x)
        number, sizes, to = self._action(points, self.checked_time(time))
        self.warn_of_doubts()
        sizes = {name: size.reshape(shape)[()] for name, size in sizes.items()}
        return Action(number.reshape(shape)[()], sizes, to.reshape(*shape, len(self.states)))

    def adversary_control(self, x: ArrayLike, time: float = 0) -> Floats:
        """The worst disturbance, with shape (..., the adversary's controls)."""
        return self._apply(self._opposing_controls, x, time)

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
        horizon = self.problem.horizon.time if self.problem.horizon else 0.0
        return control.nlsys(
            None,
            lambda time, memory, state, parameters: self.control(state, min(max(time or 0, 0), horizon)),
            inputs=list(self.states),
            outputs=list(self.controls),
            dt=None,  # fits continuous and discrete plants alike
            name=name,
        )

    @property
    def states(self) -> tuple[str, ...]:
        """The states' names, in the order of the axes."""
        return self.problem.states

    @property
    def controls(self) -> tuple[str, ...]:
        """The controls' names."""
        return self.problem.controls

    @property
    def actions(self) -> tuple[str, ...]:
        """The names of the impulses, and then of each direction of a singular control."""
        return self.problem.action_names

    @property
    def adversary_controls(self) -> tuple[str, ...]:
        """The names of the adversary's controls."""
        return self.problem.opposing_controls

    @property
    def average(self) -> float | None:
        """With `discount: average`, the best long-run average of the cost or the reward."""
        return None if self.result.average is None else self.problem.sign * self.result.average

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
    def seconds(self) -> float:
        """The time spent setting up the grid and solving, without compilation or the error estimate."""
        return self.result.seconds

    @property
    def starts(self) -> Floats:
        """For hjbpi's own use: the config's initial states, as rows."""
        return np.array(self.config.simulation.initial_states, dtype=float).reshape(-1, len(self.states))

    @property
    @abstractmethod
    def residual(self) -> float:
        """The largest relative residual of the HJB equation."""

    @property
    @abstractmethod
    def warnings(self) -> tuple[str, ...]:
        """Each reason to doubt V, with its remedy. A well-resolved problem has none."""

    @property
    @abstractmethod
    def average_error(self) -> float | None:
        """An estimate of the absolute error of `average`. It is infinite where it is unknown."""

    @property
    @abstractmethod
    def has_estimate(self) -> bool:
        """For hjbpi's own use: whether `error` and `warnings` are known without further work."""

    @property
    @abstractmethod
    def resolution(self) -> str:
        """For hjbpi's own messages: what V is computed on, such as '61 × 61 nodes'."""

    @property
    @abstractmethod
    def shortfall(self) -> str:
        """For hjbpi's own messages: what an unconverged solution lacks."""

    @abstractmethod
    def _costs(self, points: Floats, time: float) -> Floats:
        """V as a cost. It is NaN where the solution does not reach."""

    @abstractmethod
    def _errors(self, points: Floats, time: float) -> Floats: ...

    @abstractmethod
    def _undetermined(self, points: Floats) -> Floats:
        """Those at which V is given as a number, but has no finite error bar."""

    @abstractmethod
    def _controls(self, points: Floats, time: float) -> Floats: ...

    @abstractmethod
    def _opposing_controls(self, points: Floats, time: float) -> Floats: ...

    @abstractmethod
    def _stop_margins(self, points: Floats, time: float) -> Floats:
        """A column for each of the problem's `stopping_costs`, negative where that stop is taken."""

    def _action(self, points: Floats, time: float) -> Action:
        return Action(np.full(len(points), -1), {}, points)

    def _derivatives(self, kind: str, points: Floats, time: float) -> Floats:
        """Of V as a cost, by the name of the public method."""
        raise InputError(f"`{kind}` needs V on a grid. Take differences of `value`.")

    def _sensitivities(self, points: Floats, time: float) -> dict[str, Floats]:
        raise InputError("`sensitivities` needs V on a grid. Simulate with `simulation.plant.parameters`.")

    def _safe_controls(self, points: Floats, nominal: Floats, sample_time: float, time: float) -> Floats:
        raise InputError("`safe_control` needs V on a grid. Solve with `solver.scheme: high_order`.")

    def warn_of_doubts(self, depth: int = 1) -> None:
        """For hjbpi's own use: issue `warnings`, once. They point at the caller of the public function."""
        if self.has_estimate and not self._has_warned:
            self._has_warned = True
            for doubt in self.warnings:
                category = SolutionWarning if self.converged else NotConvergedWarning
                warnings.warn(doubt, category, stacklevel=2 + depth)

    def doubt_at(self, x: ArrayLike) -> str | None:
        """For hjbpi's own use. `warnings` judge the starts, and V may be undetermined at other points."""
        points, _ = self._as_points(x)
        if not (self.converged and self.has_estimate and len(points := self._undetermined(points))):
            return None
        return (
            f"The error of V at {point(points[0])} is unknown, so V may be far off there, or infinite. "
            "Add that point to `simulation.initial_states` and solve again, to learn why."
        )

    def warn_before_use(self) -> None:
        """For hjbpi's own functions that put the law to use. A failed solve is named every time."""
        if not self.converged:
            message = f"The solution {self.shortfall}, so it may be wrong."
            warnings.warn(message, NotConvergedWarning, stacklevel=3)
        self.warn_of_doubts(depth=2)

    def __repr__(self) -> str:
        status = "converged" if self.converged else "not converged"
        head = f"{self.config.name!r}: {self.resolution}, {status}"
        lines = [f"Solution {head}, residual {self.residual:.2g}"]
        if not self.has_estimate:
            return f"<{lines[0]}, error not yet estimated>"
        starts = self.starts[:_STARTS_SHOWN]
        for start, value, error in zip(starts, self._value(starts, 0), self.error(starts), strict=True):
            lines.append(f"V{point(start)} = {give_or_take(value, error)}")
        return "<" + "\n  ".join([*lines, *(f"Warning: {doubt}" for doubt in self.warnings)]) + ">"

    def _repr_html_(self) -> str:
        return display_solution(self).html()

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
        return self.problem.sign * self._costs(points, self.checked_time(time)).reshape(shape)[()]

    def _derivative(self, kind: str, x: ArrayLike, time: float) -> Floats:
        points, shape = self._as_points(x)
        self.warn_of_doubts(depth=2)
        found = self.problem.sign * self._derivatives(kind, points, self.checked_time(time)) + 0.0
        return np.where(np.isfinite(found), found, np.nan).reshape(shape + found.shape[1:])[()]

    def _apply(self, law: Callable[[Floats, float], Floats], x: ArrayLike, time: float) -> Floats:
        points, shape = self._as_points(x)
        columns = law(points, self.checked_time(time))
        return columns.reshape(*shape, columns.shape[1])

    def _stops(self, key: str, x: ArrayLike, time: float) -> Mask:
        margins = self._apply(self._stop_margins, x, time)
        is_own = np.array([each == key for each in self.problem.stopping_costs], dtype=bool)
        return np.asarray((margins[..., is_own] < 0).any(axis=-1))[()]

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
        self.problem.domain.check_values(points.reshape(-1, dimension))
        return points.reshape(-1, dimension), points.shape[:-1]

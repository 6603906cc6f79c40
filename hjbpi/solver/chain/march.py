"""A finite horizon: backward induction in discrete time, and implicit steps of second order otherwise."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.errors import InputError
from hjbpi.formulas import evaluate, terms
from hjbpi.formulas.derivatives import is_smooth
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.breaks import NEARBY
from hjbpi.problem.moves import shock_symbol
from hjbpi.solver.chain.equation import Equation
from hjbpi.solver.chain.howard import Howard
from hjbpi.solver.chain.links import HUGE, INFINITE
from hjbpi.solver.chain.mesh import Mesh
from hjbpi.solver.chain.policy import GO_ON, Stage
from hjbpi.solver.monitor import Monitor
from hjbpi.solver.records import Iteration, SolverOptions

_GAMMA = 1 - math.sqrt(0.5)  # of Alexander's two-stage SDIRK method, which is L-stable
_STEPS_WITHOUT_CELLS = (32, 4000)  # between these they follow the tolerance
_KEPT_NUMBERS = 8e6  # of the law's arrays over the times
_CELL_POINTS = 128


class Level(NamedTuple):
    time: float
    value: Floats
    choice: Integers


class _UnsettledError(Exception):
    """A step's iteration did not converge."""


def march(
    problem: GridProblem, mesh: Mesh, options: SolverOptions, monitor: Monitor
) -> tuple[Howard, list[Level]]:
    """The last iterate, and the levels that are kept, from t = 0 on."""
    assert problem.horizon is not None and problem.moves is not None
    end, choice = problem.horizon.time, np.full(mesh.size, GO_ON)
    howard = Howard(Equation(problem, mesh, options.effort), is_monotone=options.scheme == "upwind")
    stepper, levels = _Stepper(howard, options), []
    final = np.broadcast_to(evaluate(problem.horizon.cost, list(mesh.states)), mesh.size)
    try:
        stepper.settle(end, final)
        levels.append(Level(end, howard.value, howard.choice))
        if problem.has_diffusion and not is_smooth(problem.horizon.cost):
            stepper.settle(end, _cell_means(problem, mesh, final))
        steps = stepper.in_discrete_time if problem.moves.step else stepper.in_continuous_time
        for time, is_kept in steps(problem):
            monitor.record_step(stepper.latest, time, end)
            if levels[-1].time == time:  # a date: the level after the jump moves a hair later
                later = levels.pop()._replace(time=time + NEARBY * end)
                levels += [later] * (time < end)
            if is_kept:
                levels.append(Level(time, howard.value, howard.choice))
    except _UnsettledError:
        monitor.record_step(stepper.latest, 0.0, end)
        levels = [*(levels or [Level(end, final, choice)]), Level(0.0, howard.value, howard.choice)]
    return howard, levels[::-1]


class _Stepper:
    def __init__(self, howard: Howard, options: SolverOptions) -> None:
        self.howard, self.options, self.latest = howard, options, Iteration(0.0, 0.0, 0.0, 0.0)

    def settle(self, time: float, target: Floats) -> None:
        """Let the controller stop or act, where going on is worth the target."""
        howard, target = self.howard, np.where(target < INFINITE, target, HUGE)
        howard.value, howard.choice = np.where(target < INFINITE, target, 0.0), np.full(len(target), GO_ON)
        self._solve(time, target, np.inf)

    def in_discrete_time(self, problem: GridProblem) -> Iterator[tuple[float, bool]]:
        assert problem.horizon is not None
        for time in map(float, reversed(range(round(problem.horizon.time)))):
            target = self.howard.explicit_step(time)
            if self.howard.is_held.any():
                raise _UnsettledError
            self.settle(time, target)
            yield time, True

    def in_continuous_time(self, problem: GridProblem) -> Iterator[tuple[float, bool]]:
        howard, equation = self.howard, self.howard.equation
        times, dated = (
            _times(problem, self.options),
            [(move, equation.links(move, 0)) for move in equation.moves.dated],
        )
        numbers = len(times) * equation.mesh.data_size * 2
        every = math.ceil(numbers / _KEPT_NUMBERS) if len(times) > 10 else 1
        for number, (later, time) in enumerate(pairwise([times[-1], *times[::-1]])):
            start, is_date = howard.value, any(time in move.dates for move, _ in dated)
            if time < later:
                step = _GAMMA * (later - time)
                self._solve(later - step, start, 1 / step)
                is_finite = (start < INFINITE) & (howard.value < INFINITE)
                self._solve(
                    time,
                    np.where(is_finite, start + (howard.value - start) * (1 / _GAMMA - 1), howard.value),
                    1 / step,
                )
                yield time, is_date or time == 0 or number % min(every, len(times) // 5 or 1) == 0
            for move, links in reversed(dated):
                for _ in range(move.dates.count(time)):
                    data = equation.differences(time).limited(howard.value)
                    self.settle(time, links.matrix(time) @ data)
            if is_date:
                yield time, True

    def _solve(self, time: float, target: Floats, inertia: float) -> None:
        howard, mesh = self.howard, self.howard.equation.mesh
        iterations = howard.iterate(self.options.tolerance, Stage(time, target, inertia))
        *_, self.latest = islice(iterations, self.options.max_iterations + max(mesh.shape))
        if self.latest.residual > self.options.tolerance:
            raise _UnsettledError
        is_lost = (howard.value > INFINITE) & ~howard.equation.differences(time).in_exit
        if howard.equation.moves.step is None and is_lost.any():
            raise InputError(
                f"At t = {time:g}, an infinite cost or a `constrain` edge cannot be avoided for sure from "
                f"{mesh.describe(is_lost)}. With `final`, that does not work with "
                f"{howard.equation.moves.reason}. Use a steep finite cost instead.",
                key="final",
            )


def _times(problem: GridProblem, options: SolverOptions) -> list[float]:
    """Ascending. The steps shrink with the cells, and are shortest just before the end and each date."""
    assert problem.horizon is not None and problem.moves is not None
    end, axes = problem.horizon.time, problem.grid.continuous_axes
    count = options.effort * float(np.clip(0.1 / math.sqrt(options.tolerance), *_STEPS_WITHOUT_CELLS))
    if axes:
        count = max(axis.cells for axis in axes) / (6 if len(axes) == 1 else 3)
    count = max(count, 2 * end / (options.dt or np.inf))
    dates = sorted({0.0, end, *(date for move in problem.moves.dated for date in move.dates)})
    times = set(dates)
    for first, last in pairwise(dates):
        shares = np.linspace(0, 1, 1 + max(math.ceil(count * math.sqrt((last - first) / end)), 2))[1:-1]
        times |= set((last - (last - first) * shares**2).tolist())
    if problem.varies_in_time:
        from hjbpi.solver.march.events import event_times  # slow to import

        means = {
            shock_symbol(problem.grid.dimension, k): terms.constant(shock.mean)
            for k, shock in enumerate(problem.moves.shocks)
        }
        timed = problem.timed.with_formulas(lambda each: terms.substitute(each, means))
        events = event_times(replace(problem, horizon=replace(problem.horizon, timed=timed)), 2 * end / count)
        known = np.array(sorted(times))
        is_apart = known.searchsorted(events - 3 * NEARBY * end) == known.searchsorted(
            events + 3 * NEARBY * end
        )
        times |= set(events[is_apart].tolist())
    return sorted(times)


def _cell_means(problem: GridProblem, mesh: Mesh, final: Floats) -> Floats:
    """Along the noisy axes, or the error would depend on where a kink lies in its cell (Kreiss et al.)."""
    assert problem.horizon is not None
    noisy = [k for k in mesh.continuous if problem.timed.covariance(k, k) != 0]
    widths = np.zeros(mesh.states.shape)
    for k in noisy:
        is_inner = mesh.indices[k] % (mesh.shape[k] - 1) > 0
        widths[k] = np.minimum(mesh.spacings(k, -1), mesh.spacings(k, 1)) * is_inner
    # A lattice rule, which is symmetric about the node.
    shares = (np.outer(np.arange(_CELL_POINTS) + 0.5, [1, 49, 27, 19, 37, 11]) / _CELL_POINTS) % 1 - 0.5
    total = np.zeros(mesh.size)
    for share in shares[:, : len(widths), None]:
        total += evaluate(problem.horizon.cost, mesh.states + share * widths)
    means = total / _CELL_POINTS
    for k in noisy:  # take out the mean's own diffusion
        below, above = ((means[mesh.neighbours(k, way)] - means) / mesh.spacings(k, way) for way in (-1, 1))
        means = means - widths[k] ** 2 / 12 * (below + above) / (mesh.spacings(k, -1) + mesh.spacings(k, 1))
    return np.where(np.isfinite(means), means, final)

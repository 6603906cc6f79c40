"""Nested iteration: each grid is solved roughly, and starts the next finer one."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.grid.filling import fill_from_nearest
from hjbpi.grid.grid import Grid
from hjbpi.solver.analysis.a_priori import ProblemAnalysis
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.monitor import Monitor
from hjbpi.solver.policy_iteration import Steps, iterate_policies
from hjbpi.solver.records import GridValues, SolverOptions
from hjbpi.solver.scheme.equation import DiscreteEquation, discretise
from hjbpi.solver.start.levels import first_guess, nested_grids, resample
from hjbpi.solver.start.obstacles import with_outer_layer
from hjbpi.solver.start.probes import without_beaten_anchors
from hjbpi.solver.start.reachability import Probe, may_have_barriers, wall_off
from hjbpi.solver.steps.first_order import InexactSteps
from hjbpi.solver.steps.newton import NewtonSteps

# A start need not be much better than the discretisation error of the grid that it comes from.
# But from a much rougher one, a lightly damped orbit can settle on a false solution.
START_TOLERANCE, START_ITERATIONS = 0.03, 60


class Level(NamedTuple):
    """The equation on one grid, and what the coarser grids found for it."""

    equation: DiscreteEquation
    probe: Probe | None
    coarser: GridValues | None
    first_shift: float  # 1/dt. A step that was too long for one interpolated start is so for the next.

    @property
    def has_good_start(self) -> bool:
        """Whether the high-order scheme can begin at once."""
        analysis = self.equation.analysis
        has_good_guess = self.probe is None and analysis.model is not None and not analysis.problem.exits
        return self.coarser is not None or has_good_guess

    def starting_value(self) -> Floats:
        equation, probe, coarser, _ = self
        if coarser is None:
            value = first_guess(equation)
        else:
            finite = fill_from_nearest(coarser.values, ~np.isfinite(coarser.values))
            value = resample(finite.ravel(), coarser.grid, equation.grid)
        if probe is not None and probe.grid == equation.grid:
            if coarser is None and equation.analysis.must_rest:
                value[:] = probe.value  # the first policy should come to rest, and the probe's does
            elif equation.blocked is not None:
                np.copyto(value, probe.value, where=equation.blocked.ravel())
        equation.impose(value)
        return value


def finest_level(
    analysis: ProblemAnalysis, options: SolverOptions, monitor: Monitor, *, solve: bool
) -> Level:
    """Works up to the problem's own grid. Without `solve`, the coarser grids only find the barriers."""
    solve = solve and _gains_from_coarse_start(analysis, options)
    *coarse_grids, grid = nested_grids(analysis.problem.grid, _refinement(analysis, options))
    probe, start, first_shift = None, None, 0.0
    restless: GridValues | None = None

    def walled(grid: Grid) -> tuple[DiscreteEquation, Probe | None]:
        nonlocal restless
        equation, report = (
            with_outer_layer(discretise(analysis, grid)),
            monitor.preparing("reachability", grid),
        )
        equation, restless = without_beaten_anchors(equation, restless, report)
        return wall_off(equation, probe, report)

    for coarse in coarse_grids if solve or may_have_barriers(analysis) else ():
        equation, probe = walled(coarse)
        if solve:
            level = Level(equation, probe, start, first_shift)
            iterate, first_shift = _solve_roughly(level, options, monitor)
            start = GridValues(coarse, continued_over_barriers(iterate).reshape(coarse.shape))
            start = None if iterate.has_runaways else start  # a finer grid would not recover from those
            del equation, level, iterate  # the next grid can use their memory
    return Level(*walled(grid), start, first_shift)


def _refinement(analysis: ProblemAnalysis, options: SolverOptions) -> int:
    """From one grid to the next. On a line a step costs less than setting a grid up, so fewer grids pay.

    But a crude start spoils V's curvature. High order and controlled noise rely on that, and may run away.
    """
    problem = analysis.problem
    return (
        8 if problem.grid.is_line and options.scheme == "upwind" and not problem.has_controlled_noise else 2
    )


def _gains_from_coarse_start(analysis: ProblemAnalysis, options: SolverOptions) -> bool:
    if options.initial_control is not None:
        return False
    if options.scheme == "high_order":
        return not analysis.model_is_exact
    # With a set dt the iterates are the paper's. From the quadratic, Newton's method needs few anyway.
    is_quick = analysis.model is not None and analysis.problem.grid.size < 100_000
    return options.dt is None and (may_have_barriers(analysis) or not is_quick)


def _solve_roughly(level: Level, options: SolverOptions, monitor: Monitor) -> tuple[Iterate, float]:
    """Also returns the next level's `first_shift`."""
    grid, iterate = level.equation.grid, Iterate(level.equation, level.starting_value())
    report, tolerance = monitor.preparing("coarse start", grid), max(START_TOLERANCE, options.tolerance)

    def run(steps: Steps) -> None:
        for iteration in islice(iterate_policies(iterate, steps, tolerance), START_ITERATIONS):
            report(iteration)

    if level.coarser is None or options.scheme == "upwind":
        run(InexactSteps(iterate))
    if options.scheme == "upwind":
        return iterate, 0.0
    if level.coarser is None:
        prefer_quadratic_if_better(iterate)
    run(newton := NewtonSteps(iterate, None, level.first_shift))
    return iterate, 0.0 if level.coarser is None else newton.first_shift


def prefer_quadratic_if_better(iterate: Iterate) -> None:
    """Stiff or lightly damped dynamics spoil the first-order V, and the quadratic may be far closer."""
    equation = iterate.equation
    if equation.analysis.model is None:
        return
    guess = first_guess(equation)
    equation.impose(guess)

    def mean_residual(value: Floats) -> float:
        trial = Iterate(equation.at_high_order(), value)
        trial.improve()
        return float(abs(trial.policy.relative).mean())

    if mean_residual(guess) < mean_residual(iterate.value):
        iterate.value[:] = guess


def continued_over_barriers(iterate: Iterate) -> Floats:
    """V as a start for a solve whose barriers may lie elsewhere."""
    equation = iterate.equation
    if equation.blocked is None:
        return iterate.value
    return fill_from_nearest(iterate.value.reshape(equation.grid.shape), equation.blocked).ravel()

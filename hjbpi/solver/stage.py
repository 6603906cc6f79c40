"""Solves one stage of the discount schedule: walls off doomed nodes, finds a start, and iterates."""

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.formulas import evaluate
from hjbpi.problem.filling import fill_from_nearest
from hjbpi.problem.grid import Grid
from hjbpi.problem.projection import minimise_over_controls
from hjbpi.solver.analysis.estimates import Landscape
from hjbpi.solver.monitor import Journal, take
from hjbpi.solver.policy_iteration import FixedSteps, NewtonSteps, Steps, iterate_policies
from hjbpi.solver.records import Checkpoint, SolverOptions
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.start.levels import coarse_to_fine, first_guess, resample
from hjbpi.solver.start.reachability import Probe, may_have_barriers, wall_off
from hjbpi.solver.steps.defect_correction import DefectCorrectionSteps

# A start need not be much better than the discretisation error of the grid that it comes from.
START_TOLERANCE, START_ITERATIONS = 0.03, 60


class Start(NamedTuple):
    grid: Grid
    value: Floats


def solve_stage(
    landscape: Landscape, options: SolverOptions, journal: Journal
) -> tuple[DiscreteEquation, Floats]:
    stored, budget = journal.state(), len(journal.history) + options.max_iterations
    equation, value, is_rough = _prepare(landscape, options, journal)
    follows_user = "value" not in stored and options.initial_control is not None
    if follows_user:
        _set_initial_control(equation, value, options)

    def run(
        steps: Steps, tolerance: float, keep_control: bool, state: Callable[[], Checkpoint] = dict
    ) -> None:
        journal.state = lambda: {"value": value} | state()
        iterations = iterate_policies(equation, value, steps, tolerance, keep_first_control=keep_control)
        for iteration in islice(iterations, budget - len(journal.history)):
            journal.record(iteration, value.reshape(equation.grid.shape))

    if options.scheme == "upwind":
        steps = NewtonSteps(equation) if options.dt is None else FixedSteps(equation, options.dt)
        run(steps, options.tolerance, follows_user)
    else:
        if is_rough or follows_user:
            run(NewtonSteps(equation), START_TOLERANCE, follows_user)
        corrections = DefectCorrectionSteps(equation, value, options.dt)
        if "blend" in stored:
            corrections.restore(stored)
        run(corrections, options.tolerance, False, corrections.state)
    journal.state = dict  # frees the work arrays
    return equation, value


def _prepare(
    landscape: Landscape, options: SolverOptions, journal: Journal
) -> tuple[DiscreteEquation, Floats, bool]:
    """The equation on the problem's grid, a start, and whether that is too rough for high order."""
    stored = journal.state()
    wants_coarse_start = "value" not in stored and _gains_from_coarse_start(landscape, options)
    *coarse_grids, grid = coarse_to_fine(landscape.problem.grid)
    probe, start = None, None
    for coarse in coarse_grids if wants_coarse_start or may_have_barriers(landscape) else ():
        equation, probe = _discretise(landscape, coarse, probe, journal)
        if wants_coarse_start:
            start = _solve_coarse(equation, start, probe, options, journal)
    equation, probe = _discretise(landscape, grid, probe, journal)
    _check_some_cost_is_finite(equation)
    if "value" in stored:
        value = take(stored, "value", np.empty(grid.size))
        equation.impose(value)
        return equation, value, False
    has_good_guess = probe is None and landscape.model is not None and not landscape.problem.exits
    return equation, _starting_value(equation, start, probe), start is None and not has_good_guess


def _gains_from_coarse_start(landscape: Landscape, options: SolverOptions) -> bool:
    if options.initial_control is not None:
        return False
    if options.scheme == "high_order":
        return not landscape.model_is_exact
    # With a set dt the iterates are the paper's. From the quadratic, Newton's method needs few anyway.
    is_quick = landscape.model is not None and landscape.problem.grid.size < 100_000
    return options.dt is None and (may_have_barriers(landscape) or not is_quick)


def _discretise(
    landscape: Landscape, grid: Grid, coarser: Probe | None, journal: Journal
) -> tuple[DiscreteEquation, Probe | None]:
    equation = DiscreteEquation(landscape, grid)
    return equation, wall_off(equation, coarser, journal.preparing("reachability", grid))


def _starting_value(equation: DiscreteEquation, coarser: Start | None, probe: Probe | None) -> Floats:
    value = first_guess(equation) if coarser is None else resample(coarser.value, coarser.grid, equation.grid)
    if probe is not None and probe.grid == equation.grid:
        if coarser is None and equation.landscape.discount == 0:
            value[:] = probe.value  # the first policy should come to rest, and the probe's does
        elif equation.barred is not None:
            np.copyto(value, probe.value, where=equation.barred.ravel())
    equation.impose(value)
    return value


def _solve_coarse(
    equation: DiscreteEquation,
    coarser: Start | None,
    probe: Probe | None,
    options: SolverOptions,
    journal: Journal,
) -> Start:
    value, report = (
        _starting_value(equation, coarser, probe),
        journal.preparing("coarse start", equation.grid),
    )

    def run(steps: Steps) -> None:
        tolerance = max(START_TOLERANCE, options.tolerance)
        for iteration in islice(iterate_policies(equation, value, steps, tolerance), START_ITERATIONS):
            report(iteration)

    if coarser is None or options.scheme == "upwind":
        run(NewtonSteps(equation))
    if options.scheme == "high_order":
        run(DefectCorrectionSteps(equation, value, None))
    return Start(equation.grid, continued_over_barriers(equation, value))


def continued_over_barriers(equation: DiscreteEquation, value: Floats) -> Floats:
    """V as a start for a solve whose barriers may lie elsewhere."""
    if equation.barred is None:
        return value
    return fill_from_nearest(value.reshape(equation.grid.shape), equation.barred).ravel()


def _set_initial_control(equation: DiscreteEquation, value: Floats, options: SolverOptions) -> None:
    """The user's control, projected on U. Where it would break a state constraint, the greedy one stays."""
    problem, control = equation.problem, equation.policy.control
    equation.improve(value)
    greedy, mesh = control.copy(), equation.grid.mesh()
    for row, formula in zip(control, options.initial_control or (), strict=True):
        row.reshape(equation.grid.shape)[...] = evaluate(formula, mesh)
    control[...] = minimise_over_controls(np.eye(len(control)), problem.control_set, -2 * control.T).T
    equation.improve(value, keep_control=True)
    np.copyto(control, greedy, where=equation.breaks_constraint())


def _check_some_cost_is_finite(equation: DiscreteEquation) -> None:
    if equation.hopeless is not None and not equation.free.any():
        raise InputError(
            "No control has finite cost from any node: every path breaks a state constraint, ends in an "
            "exit of infinite cost or, with discount 0, never comes to rest. Check `dynamics`, widen the "
            "control bounds, or use a positive discount.",
            key="discount",
        )

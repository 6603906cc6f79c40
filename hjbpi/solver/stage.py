"""Solves one stage of the discount schedule: walls off doomed nodes, finds a start, and iterates."""

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np

from hjbpi.errors import InputError
from hjbpi.formulas import evaluate
from hjbpi.grid.filling import fill_from_nearest
from hjbpi.grid.problem import GridProblem
from hjbpi.solver.analysis.a_priori import ProblemAnalysis
from hjbpi.solver.analysis.box import KnownBoxes
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.monitor import Monitor, take
from hjbpi.solver.policy_iteration import Steps, iterate_policies
from hjbpi.solver.records import Checkpoint, GridValues, SolverOptions
from hjbpi.solver.scheme.dirichlet import obstacle_nodes
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.start.coarse_to_fine import (
    START_TOLERANCE,
    finest_level,
    prefer_quadratic_if_better,
)
from hjbpi.solver.steps.first_order import FixedSteps, InexactSteps
from hjbpi.solver.steps.newton import NewtonSteps
from hjbpi.solver.steps.retry import retry_at_high_order


class StageResult(NamedTuple):
    iterate: Iterate
    barriers_are_settled: bool


def analyse(
    problem: GridProblem, discount: float, options: SolverOptions, boxes: KnownBoxes
) -> ProblemAnalysis:
    analysis = ProblemAnalysis(problem, discount, boxes.analysis(problem, discount))
    if options.narrow_grid is not None:
        narrow = problem.on(options.narrow_grid.even)
        analysis.typical_slopes = boxes.analysis(narrow, discount).typical_slopes
    return analysis


def solve_stage(
    analysis: ProblemAnalysis, options: SolverOptions, monitor: Monitor, start: GridValues | None = None
) -> StageResult:
    stored, budget = monitor.state(), len(monitor.history) + options.max_iterations
    is_resumed = "value" in stored
    if start is not None and analysis.problem.exits:  # an obstacle's cost must not seep into free nodes
        obstacles = obstacle_nodes(analysis, start.grid)
        start = start._replace(values=fill_from_nearest(start.values, obstacles))
    level = finest_level(analysis, options, monitor, solve=not is_resumed and start is None)
    equation = level.equation
    _check_some_cost_is_finite(equation)
    if is_resumed:
        value = take(stored, "value", np.empty(equation.grid.size))
        equation.impose(value)
    else:
        level = level._replace(coarser=level.coarser or start)
        value = level.starting_value()
    iterate = Iterate(equation, value)
    follows_user = not is_resumed and start is None and options.initial_control is not None
    if follows_user:
        _set_initial_control(iterate, options)

    def run(
        steps: Steps, tolerance: float, keep_control: bool, state: Callable[[], Checkpoint] = dict
    ) -> None:
        monitor.state = lambda: {"value": value} | state()
        iterations = iterate_policies(iterate, steps, tolerance, keep_first_control=keep_control)
        for iteration in islice(iterations, budget - len(monitor.history)):
            monitor.record(iteration, value.reshape(equation.grid.shape))

    if options.scheme == "upwind":
        steps = InexactSteps(iterate) if options.dt is None else FixedSteps(iterate, options.dt)
        run(steps, options.tolerance, follows_user)
    else:
        if follows_user or not (is_resumed or level.has_good_start):
            run(InexactSteps(iterate), START_TOLERANCE, follows_user)
            if not follows_user:
                prefer_quadratic_if_better(iterate)
        newton = NewtonSteps(iterate, options.dt, level.first_shift)
        if "step_control" in stored:
            newton.restore(stored)
        run(newton, options.tolerance, False, newton.state)
        if newton.stalls and not newton.has_penalty and iterate.residual <= options.tolerance:
            del newton  # frees its work arrays
            retry_at_high_order(iterate, options, monitor, budget)
    if len(monitor.history) == budget:  # the last steps may have had no turn, and the verdict must be theirs
        iterate.improve()
    monitor.state = dict  # frees the work arrays
    return StageResult(iterate, level.probe is None or level.probe.is_settled)


def _set_initial_control(iterate: Iterate, options: SolverOptions) -> None:
    """The user's control, projected on U. Where it would break a state constraint, the greedy one stays."""
    problem, control = iterate.equation.problem, iterate.policy.control
    iterate.improve()
    greedy, mesh = control.copy(), problem.grid.mesh()
    for row, formula in zip(control, options.initial_control or (), strict=True):
        row.reshape(problem.grid.shape)[...] = evaluate(formula, mesh)
    iterate.set_control(control)
    iterate.improve(keep_control=True)
    np.copyto(control, greedy, where=iterate.breaks_constraint())


def _check_some_cost_is_finite(equation: DiscreteEquation) -> None:
    if equation.infinite is not None and not equation.free.any():
        raise InputError(
            "No control has finite cost from any node: every path breaks a state constraint, ends in an "
            "exit of infinite cost or, with discount 0, never comes to rest. Under noise, the least chance "
            "of that is enough. Check `dynamics`, widen the control bounds, make the exit's cost finite, or "
            "use a positive discount.",
            key="discount",
        )

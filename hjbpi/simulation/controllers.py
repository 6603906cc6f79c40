"""The HJB feedback, and the controllers that it is compared with.

Each is a `Law`, so one kernel serves for all. The others have no table, and minimise something of their own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, control_symbol, state_symbol, terms
from hjbpi.grid.grid import Axis, Grid
from hjbpi.problem.control_sets import Box, ControlSet
from hjbpi.problem.linearisation import linearise, quadratic_model
from hjbpi.problem.minimisers.quadratic import QuadraticMinimiser
from hjbpi.problem.minimisers.search import GlobalSearch
from hjbpi.solution import GridSolution
from hjbpi.solution.law import Law

Controller = Law


class Laws(NamedTuple):
    """All who act in a closed loop, in the order of the controls of `joint_problem`."""

    controller: Controller
    adversary: Law | None
    stop_rule: Law | None


def feedback(solution: GridSolution) -> Controller:
    return solution.law


def no_control(solution: GridSolution) -> Controller:
    return zeros(solution.problem.grid, len(solution.controls))


def zeros(grid: Grid, controls: int) -> Law:
    zero = np.zeros(controls)
    return _without_table(grid, np.eye(controls), Box(zero, zero), [terms.ZERO] * controls)


def clipped_lqr(solution: GridSolution) -> Controller | None:
    """The regulator of the linearised problem, projected on U in the R inner product, if there is one."""
    problem = solution.problem
    model = (
        quadratic_model(problem, problem.discount)
        if problem.controls and not problem.varies_in_time
        else None
    )
    if model is None:
        return None
    offsets = [_offset(k, axis, float(model.center[k])) for k, axis in enumerate(problem.grid.axes)]
    weight = linearise(problem, model.center).control_weight
    pull = -2 * weight
    linear = [
        terms.dot(row, offsets) + at for row, at in zip(pull @ model.gain, pull @ model.control, strict=True)
    ]
    if problem.general is None:
        return _without_table(problem.grid, weight, problem.control_set, linear)
    controls = [control_symbol(j) for j in range(len(linear))]
    distance = terms.add(
        u * (terms.dot(row, controls) + q) for u, row, q in zip(controls, weight, linear, strict=True)
    )
    states = [state_symbol(k) for k in range(problem.domain.dimension)]
    return Law(problem.grid, GlobalSearch(states, problem.general.ranges, distance), np.empty(0))


def _offset(number: int, axis: Axis, center: float) -> Formula:
    """From the center to a wrapped state, the short way round on a periodic axis."""
    if not axis.periodic:
        return state_symbol(number) - center
    offset = state_symbol(number) - axis.lower - (center - axis.lower) % axis.width
    half = terms.constant(axis.width / 2)
    is_over, is_under = terms.compare(">=", offset, half), terms.compare("<", offset, -half)
    return offset + terms.choose(is_over, -2 * half, terms.choose(is_under, 2 * half, terms.ZERO))


def _without_table(grid: Grid, weight: Floats, control_set: ControlSet, linear: Sequence[Formula]) -> Law:
    states = [state_symbol(k) for k in range(grid.dimension)]
    return Law(grid, QuadraticMinimiser(states, weight, control_set, linear), np.empty(0))

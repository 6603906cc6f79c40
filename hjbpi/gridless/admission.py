"""Which problems can be solved without a grid: the paper's class, with a state to stabilise."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hjbpi.config import Config
from hjbpi.errors import InputError
from hjbpi.grid.problem import GridProblem, grid_problem
from hjbpi.problem.linearisation import Linearisation, QuadraticModel, linearise, solve_riccati
from hjbpi.problem.model import Problem
from hjbpi.solution.wording import point

_ROUNDING = 1e-6  # of what a term changes by over the ranges
_ON_A_GRID = "Restate the problem without it, or with up to six states use a grid."


class Admitted(NamedTuple):
    problem: GridProblem  # whose nodes only give the simulator its scales
    local: Linearisation
    model: QuadraticModel
    can_rest: bool  # the regulator holds the state exactly at the equilibrium, noise and all


def admit(config: Config) -> Admitted:
    for key, what in _foreign_keys(config):
        raise InputError(f"The gridless solver does not take {what}. {_ON_A_GRID}", key=key)
    for key in ("accuracy", "absolute_accuracy", "max_nodes", "initial_control"):
        if getattr(config.solver, key) is not None:
            raise InputError(
                "The gridless solver starts from LQR, and reports the gap that it reaches. Remove the key.",
                key=f"solver.{key}",
            )
    problem = grid_problem(config)
    if problem.general is not None or not problem.controls or not problem.has_definite_weight:
        reason = problem.general.reason if problem.general else "not every control has a square in the cost"
        reason = reason if problem.controls else "there are no controls"
        raise InputError(
            "The gridless solver needs controls that enter the dynamics linearly, with a strictly convex "
            f"quadratic cost and a fixed convex set. Here {reason}. "
            "Restate the problem, or with up to six states use a grid.",
            key=config.objective[0] if problem.controls else "controls",
        )
    local = linearise(problem, problem.equilibrium)
    obstacle = next(_obstacles_to_rest(problem, local), None)
    if problem.discount == 0 and (obstacle or _costs_at_rest(problem, local)):
        raise InputError(
            f"Without a discount the gridless solver needs a state to rest in for free. At the equilibrium "
            f"{point(local.center)}, {obstacle or f'the {problem.objective} is not zero'}. Give another "
            "`equilibrium`, or a `discount` above 0.",
            key="equilibrium" if config.equilibrium else "discount",
        )
    if (model := solve_riccati(local, problem.discount)) is None:
        raise InputError(
            "The gridless solver starts from LQR, and the problem linearised at its equilibrium has no "
            "stabilising Riccati solution. Check that the controls can move each unstable or drifting state "
            "to first order, and that the cost has a square of it.",
            key="equilibrium" if config.equilibrium else "dynamics",
        )
    return Admitted(problem, local, model, obstacle is None)


def _foreign_keys(config: Config) -> Iterator[tuple[str, str]]:
    for key in ("final", "exits", "stopping", "adversary", "switching", "jumps", "impulses", "next"):
        if getattr(config, key):
            yield key, f"`{key}`"
    if config.is_average:
        yield "discount", "`discount: average`"
    for state, axis in config.grid.items():
        if any(end not in ("open", "periodic") for _, end in axis.ends()):
            yield f"grid.{state}.edge", "an `edge` that is neither open nor periodic"
        if axis.uniform_in is not None:
            yield f"grid.{state}.uniform_in", "`uniform_in`, for which `solver.sample` stands in"


def _obstacles_to_rest(problem: Problem, local: Linearisation) -> Iterator[str]:
    widths = np.array([axis.width for axis in problem.domain.axes])
    pushes = abs(local.input_matrix) @ abs(local.control)
    if not (abs(local.drift) <= _ROUNDING * (abs(local.jacobian) @ widths + pushes)).all():
        yield "no control holds the state still"
    if problem.control_set.slack(local.control) < -_ROUNDING * abs(local.control).max():
        yield "the control that holds the state is outside the constraints"
    if (abs(local.noise) > _ROUNDING * abs(local.noise_jacobians) @ widths).any():
        yield "the noise does not vanish"
    scale = _ROUNDING * widths @ abs(local.state_weight) @ widths
    pull = local.control_slope @ np.linalg.solve(local.control_weight, local.control_slope)
    if abs(local.state_slope) @ widths > scale or pull > _ROUNDING * scale:
        yield f"the {problem.objective} is better nearby"


def _costs_at_rest(problem: Problem, local: Linearisation) -> bool:
    widths = np.array([axis.width for axis in problem.domain.axes])
    return bool(abs(local.cost) > _ROUNDING**2 * widths @ abs(local.state_weight) @ widths)

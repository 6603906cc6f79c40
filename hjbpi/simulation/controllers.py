"""The HJB feedback, and the controllers that it is compared with."""

import numpy as np

from hjbpi.problem.linearisation import quadratic_model
from hjbpi.simulation.closed_loop import FEEDBACK, LINEAR, ZERO, Controller
from hjbpi.solution import Solution


def feedback(solution: Solution) -> Controller:
    states, controls = len(solution.states), len(solution.controls)
    return Controller(
        FEEDBACK, solution.law, np.zeros(states), np.zeros(controls), np.zeros((controls, states))
    )


def no_control(solution: Solution) -> Controller:
    return feedback(solution)._replace(kind=ZERO)


def clipped_lqr(solution: Solution) -> Controller | None:
    """The regulator of the linearised problem, projected on U in the R inner product, if there is one."""
    problem = solution.problem
    model = quadratic_model(problem, problem.discount) if problem.controls else None
    if model is None:
        return None
    pull = -2 * problem.control_weight
    center, offset, slope = model.center, pull @ model.control, pull @ model.gain
    return Controller(LINEAR, solution.law, *(np.array(a, float, order="C") for a in (center, offset, slope)))

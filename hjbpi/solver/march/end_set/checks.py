"""Whether a problem has such a set, and whether noise leaves it a finite value."""

import numpy as np

from hjbpi.errors import InputError
from hjbpi.formulas import controls_in, evaluate
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.allowed_set import level_function
from hjbpi.solver.analysis.exposure import deciding_axes


def has_end_set(problem: GridProblem) -> bool:
    assert problem.horizon is not None
    mesh, last_stop = problem.grid.mesh(), problem.at(problem.horizon.time).stopping
    can_stop = np.array(False) if last_stop is None else np.isfinite(evaluate(last_stop, mesh))
    return bool((np.isposinf(evaluate(problem.horizon.cost, mesh)) & ~can_stop).any())


def check_noise_can_be_held(problem: GridProblem) -> None:
    """However small the chance of a miss, V is infinite. No grid could show that."""
    assert problem.horizon is not None
    timed = problem.timed
    for k in deciding_axes(timed, [level_function(problem.horizon.cost)], held=False):
        if any(entry != 0 and not controls_in(entry) for entry in timed.noise[k]):
            raise InputError(
                f"The final {problem.objective} is infinite outside a set, and chance moves "
                f"{timed.states[k]} in a way that no control can undo at the last moment. So V is infinite "
                "wherever a path may miss the set. Give a finite penalty, such as 100*max(1 - x, 0)^2.",
                key=f"final.{problem.objective}",
            )

"""Searches U at given states for other objectives than the Hamiltonian, in order to learn about a problem."""

from collections.abc import Callable, Sequence

import numpy as np
import sympy
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate, terms
from hjbpi.problem.minimisers.search import GlobalSearch
from hjbpi.problem.model import Problem


def control_search(problem: Problem, objective: sympy.Expr) -> Callable[[Sequence[ArrayLike]], list[Floats]]:
    """A function from an array for each state to one for each control, which minimises the objective.

    The arrays broadcast. Where there is no minimum, a control is huge.
    """
    assert problem.general is not None
    ranges = problem.general.ranges
    fields = terms.control_free_parts(
        [objective, *(end for each in ranges for end in (each.lower, each.upper))]
    )
    search = GlobalSearch(fields, ranges, objective)

    def best_controls(coordinates: Sequence[ArrayLike]) -> list[Floats]:
        columns = np.broadcast_arrays(0.0, *(evaluate(field, coordinates) for field in fields))
        controls = search.controls(np.stack(columns, axis=-1).reshape(-1, len(columns))[:, 1:])
        return [control.reshape(columns[0].shape) for control in controls.T]

    return best_controls


def undefined_penalty(problem: Problem) -> sympy.Expr:
    """Zero where the dynamics, the noise and the cost are all finite, and otherwise infinite."""
    formulas = [problem.running_cost, *problem.dynamics, *(entry for row in problem.noise for entry in row)]
    parts = [part for formula in formulas for part in terms.summands(formula) if not part.is_Number]
    return terms.add(terms.choose(terms.is_finite(part), terms.ZERO, sympy.oo) for part in parts)

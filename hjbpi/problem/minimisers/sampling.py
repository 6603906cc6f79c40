"""Searches U at given states for other objectives than the Hamiltonian, in order to learn about a problem."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, control_symbol, controls_in, evaluate, state_symbol, terms
from hjbpi.problem.minimisers.search import shared_search
from hjbpi.problem.model import Problem

_TIE_BREAK = 1e-8


def control_search(problem: Problem, objective: Formula) -> Callable[[Sequence[ArrayLike]], list[Floats]]:
    """A function from an array for each state to one for each control, which minimises the objective.

    The arrays broadcast. The objective may have further inputs, as states beyond the problem's own. Where
    there is no minimum, a control is huge.
    """
    assert problem.general is not None
    ranges, objective = problem.general.ranges, terms.add(filter(controls_in, terms.summands(objective)))
    fields = terms.control_free_parts(
        [objective, *(end for each in ranges for end in (each.lower, each.upper, *each.frame))]
    )
    search = shared_search(tuple(fields), ranges, objective)

    def best_controls(coordinates: Sequence[ArrayLike]) -> list[Floats]:
        columns = [evaluate(field, coordinates) for field in fields]
        shape = np.broadcast_shapes(*{column.shape for column in columns})
        inputs = np.empty((*shape, len(columns)))
        for place, column in enumerate(columns):
            inputs[..., place] = column
        controls = search.controls(inputs.reshape(math.prod(shape), len(columns)))
        return [control.reshape(shape) for control in controls.T]

    return best_controls


def nearest_controls(
    problem: Problem, points: Sequence[ArrayLike], wanted: Sequence[ArrayLike]
) -> list[Floats]:
    """The projection on U. There is an array for each state, and one for each control."""
    misses = [terms.subtract(control_symbol(j), state_symbol(len(points) + j)) for j in range(len(wanted))]
    distance = terms.add(terms.power(miss, terms.constant(2)) for miss in misses)
    return control_search(problem, distance)([*points, *wanted])


def steering_search(problem: Problem) -> Callable[..., list[Floats]]:
    """Finds the cheapest of the controls that come nearest to a wanted drift, with the least noise.

    The function takes four lists over the states: the points, the drifts, and typical speeds and lengths.
    """
    dimension, square = problem.domain.dimension, terms.constant(2)
    tamed = [terms.call("asinh", [part]) for part in terms.summands(problem.running_cost)]
    parts = [terms.multiply([terms.constant(_TIE_BREAK), part]) for part in tamed]
    for k in problem.controlled_axes:
        wanted, speed, length = (state_symbol(number * dimension + k) for number in (1, 2, 3))
        miss = terms.multiply([terms.subtract(problem.dynamics[k], wanted), terms.power(speed, -terms.ONE)])
        per_area = terms.power(terms.multiply([speed, length]), -terms.ONE)
        parts += [terms.power(miss, square), terms.multiply([problem.covariance(k, k), per_area])]
    search = control_search(problem, terms.add(parts))
    return lambda *lists: search([array for arrays in lists for array in arrays])


def undefined_penalty(problem: Problem) -> Formula:
    """Zero where the dynamics, the noise and the cost are all finite, and otherwise infinite."""
    formulas = [problem.running_cost, *problem.dynamics, *(entry for row in problem.noise for entry in row)]
    parts = [part for formula in formulas for part in terms.summands(formula) if not part.is_number]
    return terms.add(terms.choose(terms.is_finite(part), terms.ZERO, terms.INFINITY) for part in parts)

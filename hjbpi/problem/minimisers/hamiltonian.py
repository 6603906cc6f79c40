"""The Hamiltonian of a problem at a point, as the feedback law minimises it."""

import sympy

from hjbpi.formulas import state_symbol, terms
from hjbpi.problem.grid import Axis
from hjbpi.problem.minimisers.interface import Minimiser
from hjbpi.problem.minimisers.quadratic import QuadraticMinimiser, Wall
from hjbpi.problem.model import Problem


def choose_minimiser(problem: Problem) -> Minimiser:
    """Its inputs are the states, and then the slopes of V along the controlled axes."""
    states = [state_symbol(k) for k in range(problem.grid.dimension)]
    slopes = {k: sympy.Symbol(f"p{k}", real=True) for k in problem.controlled_axes}
    linear = [
        terms.add(
            [
                _or_zero(cost),
                *(terms.multiply([_or_zero(problem.input_matrix[k][j]), p]) for k, p in slopes.items()),
            ]
        )
        for j, cost in enumerate(problem.linear_cost)
    ]
    walls = [
        Wall(_outward(k, axis), problem.drift[k], problem.input_matrix[k])
        for k, axis in enumerate(problem.grid.axes)
        if k in slopes and "constrain" in axis.edges
    ]
    inputs = [*states, *slopes.values()]
    return QuadraticMinimiser(inputs, problem.control_weight, problem.control_set, linear, walls)


def _or_zero(coefficient: sympy.Expr) -> sympy.Expr:
    """A coefficient counts as zero where it is undefined, as sin(x)/x is at 0, so that u stays in U."""
    if coefficient.is_Symbol or coefficient.is_Number:
        return coefficient
    is_finite = terms.compare("<", terms.call("abs", [coefficient]), sympy.oo)
    return terms.choose(is_finite, coefficient, terms.ZERO)


def _outward(k: int, axis: Axis) -> sympy.Expr:
    """-1 at or beyond a lower end that constrains, 1 at such an upper end, and 0 elsewhere."""
    outward = terms.ZERO
    for direction, sign, end in ((-1, "<=", axis.lower), (1, ">=", axis.upper)):
        if axis.edge_at(direction) == "constrain":
            is_there = terms.compare(sign, state_symbol(k), terms.constant(end))
            outward = terms.choose(is_there, terms.constant(direction), outward)
    return outward

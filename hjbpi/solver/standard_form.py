"""Changes of variable that give a problem even nodes and a constant discount, and leave V as it is.

A graded state x becomes y = φ(x), by Itô's formula. A discount λ(x) becomes a constant λ₀ by a change of
clock, which multiplies the whole HJB equation by λ₀/λ(x).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, evaluate, state_symbol, terms
from hjbpi.formulas.derivatives import derivative
from hjbpi.grid.grid import Axis, Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.grading import VARIABLE, Grading
from hjbpi.problem.model import General, Horizon
from hjbpi.solver.records import SolverOptions


def standard_form(problem: GridProblem) -> GridProblem:
    if problem.horizon is not None:  # whose clock is given, so the march takes the discount as it is
        if not problem.grid.is_graded:
            return problem
        timed, cost = (
            _with_even_nodes(problem.timed),
            _in_even_coordinates(problem.horizon.cost, problem.grid),
        )
        return replace(timed, horizon=Horizon(problem.horizon.time, cost, timed)).at(0.0)
    if problem.varying_discount is not None:
        problem = _with_constant_discount(problem, problem.varying_discount)
    return _with_even_nodes(problem) if problem.grid.is_graded else problem


def options_in_standard_form(problem: GridProblem, options: SolverOptions) -> SolverOptions:
    if options.initial_control is None:
        return options
    formulas = (_in_even_coordinates(formula, problem.grid) for formula in options.initial_control)
    opposing = (terms.ZERO,) * (problem.joint.opposing if problem.joint else 0)
    return replace(options, initial_control=(*formulas, *opposing))


def _in_even_coordinates(formula: Any, grid: Grid) -> Any:
    if formula is None or not grid.is_graded:
        return formula
    graded = {state_symbol(k): axis.grading for k, axis in enumerate(grid.axes) if axis.grading}
    return terms.substitute(formula, {y: _inverse(grading, y) for y, grading in graded.items()})


def in_users_coordinates(problem: GridProblem, table: Floats) -> Floats:
    """The feedback's derivatives of V, from those in the even coordinates: the chain rule."""
    if not problem.grid.is_graded:
        return table
    mesh, axes = problem.grid.mesh(), problem.controlled_axes
    slopes, bends = zip(*(_derivatives(k, axis) for k, axis in enumerate(problem.grid.axes)), strict=True)
    columns = [table[..., column] * evaluate(slopes[k], mesh) for column, k in enumerate(axes)]
    for column, (k, other) in enumerate(problem.controlled_pairs, start=len(axes)):
        columns.append(table[..., column] * evaluate(slopes[k], mesh) * evaluate(slopes[other], mesh))
        if k == other:
            columns[-1] += table[..., axes.index(k)] * evaluate(bends[k], mesh)
    columns += list(np.moveaxis(table, -1, 0)[len(columns) :])  # rises over a switch stay as they are
    return np.stack(columns, axis=-1) if columns else table


@lru_cache(maxsize=64)
def _inverse(grading: Grading, y: Formula) -> Formula:
    """Remembered, so that equal gradings give equal formulas."""
    return Formula("given", (y,), function=grading.inverse)


def _derivatives(k: int, axis: Axis) -> tuple[Formula, Formula]:
    """φ' and φ''."""
    if axis.uniform_in is None:
        return terms.ONE, terms.ZERO
    slope = derivative(terms.substitute(axis.uniform_in, {VARIABLE: state_symbol(k)}), state_symbol(k))
    x, bend = state_symbol(k), derivative(slope, state_symbol(k))
    # Where φ' is infinite at an end, its value half a cell in gives the chord of the first cell.
    for end, position, function in ((axis.lower, 0.5, "max"), (axis.upper, axis.cells - 0.5, "min")):
        if np.isinf(evaluate(slope, [end] * (k + 1))):
            inside = {x: terms.call(function, [x, terms.constant(float(axis.coordinate(position)))])}
            slope, bend = terms.substitute(slope, inside), terms.substitute(bend, inside)
    return slope, bend


def _with_constant_discount(problem: GridProblem, discount: Formula) -> GridProblem:
    pace = terms.multiply([terms.constant(problem.discount), terms.power(discount, -terms.ONE)])
    root = terms.call("sqrt", [pace])

    def paced(formula: Formula) -> Formula:
        return terms.multiply([pace, formula])

    def paced_form(form: General) -> General:
        return replace(form, dynamics=tuple(map(paced, form.dynamics)), running_cost=paced(form.running_cost))

    form, joint = problem.form, problem.joint and paced_form(problem.joint)
    if isinstance(form, General):
        form = paced_form(form)
    else:  # then there are no controls
        form = replace(form, drift=tuple(map(paced, form.drift)), state_cost=paced(form.state_cost))
    noise = tuple(tuple(terms.multiply([root, entry]) for entry in row) for row in problem.noise)
    adversary = problem.opponent and _with_constant_discount(problem.opponent, discount)
    switches = tuple(replace(each, rate=paced(each.rate)) for each in problem.switches)
    return replace(
        problem,
        form=form,
        joint=joint,
        noise=noise,
        switches=switches,
        varying_discount=None,
        adversary=adversary,
    )


def _with_even_nodes(problem: GridProblem) -> GridProblem:
    grid, form = problem.grid, problem.form
    even: Callable[[Any], Any] = partial(_in_even_coordinates, grid=grid)
    derivatives = [_derivatives(k, axis) for k, axis in enumerate(grid.axes)]

    def stretched(rows: tuple[tuple[Formula, ...], ...]) -> tuple[tuple[Formula, ...], ...]:
        pairs = zip(derivatives, rows, strict=True)
        return tuple(
            tuple(even(terms.multiply([slope, entry])) for entry in row) for (slope, _), row in pairs
        )

    def by_ito(k: int, drift: Formula) -> Formula:
        slope, bend = derivatives[k]
        spread = terms.multiply([terms.constant(0.5), bend, problem.covariance(k, k)])
        return even(terms.add([terms.multiply([slope, drift]), spread]))

    def even_form(form: General) -> General:
        return replace(
            form,
            dynamics=tuple(by_ito(k, rate) for k, rate in enumerate(form.dynamics)),
            running_cost=even(form.running_cost),
            ranges=tuple(
                replace(each, lower=even(each.lower), upper=even(each.upper)) for each in form.ranges
            ),
        )

    if isinstance(form, General):
        form = even_form(form)
    else:
        form = replace(
            form,
            drift=tuple(by_ito(k, rate) for k, rate in enumerate(form.drift)),
            input_matrix=stretched(form.input_matrix),
            state_cost=even(form.state_cost),
            linear_cost=tuple(map(even, form.linear_cost)),
        )
    axes = []
    for axis, (slope, _) in zip(grid.axes, derivatives, strict=True):
        lower, upper = (even(terms.multiply([each, terms.power(slope, -terms.ONE)])) for each in axis.slopes)
        axes.append(replace(axis.even, slopes=(lower, upper)))
    return replace(
        problem,
        domain=Grid(tuple(axes)),
        form=form,
        joint=problem.joint and even_form(problem.joint),
        noise=stretched(problem.noise),
        exits=tuple(replace(each, where=even(each.where), cost=even(each.cost)) for each in problem.exits),
        switches=tuple(replace(each, rate=even(each.rate)) for each in problem.switches),
        varying_discount=even(problem.varying_discount),
        stopping=even(problem.stopping),
        adversary=problem.opponent and _with_even_nodes(problem.opponent),
        equilibrium=np.array(list(map(_even_equilibrium, grid.axes, problem.equilibrium))),
    )


def _even_equilibrium(axis: Axis, x: float) -> float:
    """One outside the range, where φ may be undefined, stays outside it."""
    if axis.grading is None or axis.lower <= x <= axis.upper:
        return float(axis.to_even(x))
    return axis.even.lower - axis.even.width if x < axis.lower else axis.even.upper + axis.even.width

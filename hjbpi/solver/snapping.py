"""Moves the nearest nodes onto each flat side of an obstacle that lies across an axis.

Rounding such a side to a node would shift all of it alike. Along a curved rim the roundings cancel.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, evaluate, state_symbol, terms
from hjbpi.formulas.formula import COMPARISONS
from hjbpi.grid.grid import Axis, Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.breaks import crossings
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.grading import VARIABLE
from hjbpi.solver.analysis.a_priori import ProblemAnalysis
from hjbpi.solver.scheme.dirichlet import obstacle_nodes
from hjbpi.solver.standard_form import standard_form

_ROOM = 3  # cells between two nodes that are moved, so that no cell shrinks by more than half
_CLEAR = 1e-8  # of a cell: so far outside the obstacle the node lies


def with_nodes_on_rims(problem: GridProblem) -> GridProblem:
    grid = problem.grid
    axes = tuple(_snapped(axis, _rims(problem, k)) for k, axis in enumerate(grid.axes))
    if axes == grid.axes:
        return problem
    horizon = problem.horizon
    if horizon is not None:
        pairs = zip(axes, problem.timed.grid.axes, strict=True)
        timed = Grid(tuple(replace(axis, slopes=own.slopes) for axis, own in pairs))
        horizon = replace(horizon, timed=problem.timed.on(timed))
    return replace(problem, domain=Grid(axes), horizon=horizon)


def _rims(problem: GridProblem, k: int) -> Floats:
    """As positions on axis k, just outside the obstacles."""
    axis, x, found = problem.grid.axes[k], state_symbol(k), [np.zeros(0)]
    for number, region in enumerate(() if axis.periodic or axis.is_discrete else problem.timed.exits):
        sides = [each for each in region.where.parts() if each.kind in COMPARISONS and each.symbols == {x}]
        for side in sides if sides and _is_obstacle(problem, number) else ():
            holds = terms.substitute(terms.choose(side, terms.ONE, -terms.ONE), {x: VARIABLE})
            places = axis.position(crossings(np.zeros(1), holds, axis.nodes))
            found.append(places - _CLEAR * evaluate(holds, [axis.coordinate(places + _CLEAR)]))
    return np.unique(np.concatenate(found))


def _is_obstacle(problem: GridProblem, number: int) -> bool:
    if problem.exits[number].cost.has_infinity or problem.horizon is not None:
        return problem.exits[number].cost.has_infinity
    even = standard_form(problem)
    is_its = locate_exits(problem.exits, problem.grid.mesh())[0] == number
    return bool((obstacle_nodes(ProblemAnalysis(even, even.discount), even.grid) & is_its).any())


def _snapped(axis: Axis, rims: Floats) -> Axis:
    """Each node's shift fades smoothly into that of the next one that is moved."""
    knots = [(0.0, 0.0)]  # each position, and the way from there to its node
    for place in rims.tolist():
        if knots[-1][0] + _ROOM <= place <= axis.cells - _ROOM:
            knots.append((place, round(place) - place))
    if len(knots) == 1:
        return axis
    even, y = axis.even, axis.uniform_in or VARIABLE
    formula: Formula = y
    for (start, before), (end, after) in pairwise([*knots, (axis.cells, 0.0)]):
        share = (y - (even.lower + start * even.spacing)) / ((end - start) * even.spacing)
        share = terms.call("min", [terms.call("max", [share, terms.ZERO]), terms.ONE])
        formula = formula + (after - before) * even.spacing * share**2 * (-2 * share + 3)
    return replace(axis, uniform_in=formula)

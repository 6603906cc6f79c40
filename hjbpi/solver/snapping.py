"""Moves the nearest nodes onto each flat side of an obstacle that lies across an axis.

Rounding such a side to a node would shift all of it alike. Along a curved rim the roundings cancel.
"""

from dataclasses import replace

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, evaluate, state_symbol, terms
from hjbpi.formulas.formula import COMPARISONS
from hjbpi.formulas.table import Data, Table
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
    grid, sides = problem.grid, _flat_sides(problem)
    axes = tuple(
        _snapped(axis, _rims(axis, state_symbol(k), sides), problem.horizon is None)
        for k, axis in enumerate(grid.axes)
    )
    return problem if axes == grid.axes else problem.on(Grid(axes))


def _flat_sides(problem: GridProblem) -> list[Formula]:
    """The obstacles' comparisons that hold one state alone."""
    states = [{state_symbol(k)} for k, axis in enumerate(problem.grid.continuous_axes) if not axis.periodic]
    sides = [
        [each for each in region.where.parts() if each.kind in COMPARISONS and each.symbols in states]
        for region in problem.timed.exits
    ]
    numbers = {number for number, region in enumerate(problem.exits) if region.cost.has_infinity}
    if problem.horizon is None and any(each for number, each in enumerate(sides) if number not in numbers):
        even = standard_form(problem)
        is_dear = obstacle_nodes(ProblemAnalysis(even, even.discount), even.grid)
        numbers.update(np.unique(locate_exits(even.exits, even.grid.mesh())[0][is_dear]).tolist())
    return [side for number in numbers for side in sides[number]]


def _rims(axis: Axis, x: Formula, sides: list[Formula]) -> Floats:
    """As positions on the axis of the state x, just outside the obstacles."""
    found = [np.zeros(0)]
    for side in (each for each in sides if each.has(x)):
        holds = terms.substitute(terms.choose(side, terms.ONE, -terms.ONE), {x: VARIABLE})
        places = axis.position(crossings(np.zeros(1), holds, axis.nodes))
        found.append(places - _CLEAR * evaluate(holds, [axis.coordinate(places + _CLEAR)]))
    return np.unique(np.concatenate(found))


def _snapped(axis: Axis, rims: Floats, is_stationary: bool) -> Axis:
    """Each node's shift fades smoothly into that of the next one that is moved."""
    knots = [0.0]
    for place in rims.tolist():
        if knots[-1] + _ROOM <= place <= axis.cells - _ROOM:
            knots.append(place)
    # A stationary solve frees the outer layer of an obstacle, and with it any node on the very rim.
    if len(knots) == 1 or (is_stationary and np.allclose(knots, np.rint(knots), rtol=0, atol=2 * _CLEAR)):
        return axis
    places, even, y = np.array([*knots, axis.cells]), axis.even, axis.uniform_in or VARIABLE
    shifts = Data([even.lower + places * even.spacing], (np.rint(places) - places) * even.spacing)
    return replace(axis, uniform_in=y + Formula("table", (y,), function=Table(shifts, "cubic")))

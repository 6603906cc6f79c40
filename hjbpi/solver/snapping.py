"""Moves the nearest nodes onto each flat side of an obstacle, and each jump of a stop's cost, across an axis.

Rounding such a side to a node would shift all of it alike.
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


@np.errstate(invalid="ignore")  # a price may be infinite on both sides
def with_nodes_on_rims(problem: GridProblem) -> GridProblem:
    grid, prices = problem.grid, _prices(problem)
    # A stationary solve frees the outer layer of an obstacle, which serves where a control can stay on it.
    held = problem.controlled_axes if problem.horizon is None and not problem.stopping_costs else ()
    axes = tuple(_snapped(axis, _rims(problem, k, prices), k in held) for k, axis in enumerate(grid.axes))
    return problem if axes == grid.axes else problem.on(Grid(axes))


def _flat_sides(price: Formula, k: int) -> list[Formula]:
    return [each for each in price.parts() if each.kind in COMPARISONS and each.symbols == {state_symbol(k)}]


def _prices(problem: GridProblem) -> list[Formula]:
    """Each stop's cost to its player, and for each obstacle a formula that is greater inside."""
    timed, axes = problem.timed, range(problem.grid.dimension)
    numbers = {number for number, region in enumerate(problem.exits) if region.cost.has_infinity}
    others = [region.where for number, region in enumerate(problem.exits) if number not in numbers]
    if problem.horizon is None and any(_flat_sides(where, k) for where in others for k in axes):
        even = standard_form(problem)
        is_dear = obstacle_nodes(ProblemAnalysis(even, even.discount), even.grid)
        numbers.update(np.unique(locate_exits(even.exits, even.grid.mesh())[0][is_dear]).tolist())
    stops = [cost if key == "stopping" else -cost for key, cost in timed.stopping_costs.items()]
    return [*stops, *(terms.choose(timed.exits[number].where, terms.ONE, terms.ZERO) for number in numbers)]


def _rims(problem: GridProblem, k: int, prices: list[Formula]) -> Floats:
    """As positions on axis k, just on the cheap side of each jump of a price."""
    axis, found = problem.grid.axes[k], []
    times = np.linspace(0, problem.horizon.time if problem.horizon else 0, 9)
    mesh = [*problem.grid.mesh(), times.reshape(-1, *[1] * problem.grid.dimension)]

    def rise(price: Formula, place: float, step: float) -> float:
        ends = axis.coordinate(np.array([place - step, place + step]))
        before, after = (evaluate(price, [*mesh[:k], end, *mesh[k + 1 :]]) for end in ends)
        return float(np.arctan(np.nan_to_num(after - before)).sum())

    for price in prices if not (axis.periodic or axis.is_discrete) else ():
        for side in _flat_sides(price, k):
            holds = terms.substitute(terms.choose(side, terms.ONE, -terms.ONE), {state_symbol(k): VARIABLE})
            for place in axis.position(crossings(np.zeros(1), holds, axis.nodes)).tolist():
                jump = rise(price, place, _CLEAR)
                if abs(jump) > abs(rise(price, place, 4 * _CLEAR)) / 2:  # a slope would grow with the step
                    found.append(place - _CLEAR * np.sign(jump))
    return np.unique(found)


def _snapped(axis: Axis, rims: Floats, may_touch: bool) -> Axis:
    """Each node's shift fades smoothly into that of the next one that is moved."""
    knots = [0.0]
    for place in rims.tolist():
        if (knots[-1] + _ROOM if knots[-1] else _ROOM / 2) <= place <= axis.cells - _ROOM / 2:  # an end stays
            knots.append(place)
    if len(knots) == 1 or (may_touch and np.allclose(knots, np.rint(knots), rtol=0, atol=2 * _CLEAR)):
        return axis
    places, even, y = np.array([*knots, axis.cells]), axis.even, axis.uniform_in or VARIABLE
    shifts = Data([even.lower + places * even.spacing], (np.rint(places) - places) * even.spacing)
    return replace(axis, uniform_in=y + Formula("table", (y,), function=Table(shifts, "cubic")))

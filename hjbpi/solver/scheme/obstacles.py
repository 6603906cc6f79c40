"""Rounds the rim of an obstacle to the nearest nodes.

Paths keep off the nodes in an obstacle, which on its own would always round the rim outwards. So the nodes
that lie only just inside, its *skin*, are solved for like free ones, and take its cost afterwards.
"""

import numpy as np

from hjbpi.arrays import Integers
from hjbpi.formulas import evaluate
from hjbpi.problem.exits import locate_exits
from hjbpi.solver.scheme.equation import DiscreteEquation

DEPTH = 0.5  # in cells


def without_outer_layer(equation: DiscreteEquation) -> DiscreteEquation:
    given = equation.dirichlet
    if given.in_exit is None or not given.is_obstacle.any():
        return equation
    is_skin = np.isin(given.nodes, _skin(equation))
    in_exit = given.in_exit.copy()
    in_exit.ravel()[given.nodes[is_skin]] = False
    rest = given.without(is_skin)._replace(in_exit=in_exit)
    return equation.with_dirichlet(
        rest._replace(outer_layer=given.nodes[is_skin], outer_layer_values=given.values[is_skin])
    )


def _skin(equation: DiscreteEquation) -> Integers:
    problem, grid, given = equation.problem, equation.grid, equation.dirichlet
    inside = np.zeros(grid.shape, dtype=bool)
    inside.ravel()[given.nodes[given.is_obstacle]] = True

    # Only a part with a core may lose its outer layer, lest a thin wall get a hole.
    core = ~grid.dilated(~inside)
    nodes = np.flatnonzero(inside & ~core & ~grid.dilated(inside & ~grid.dilated(core, 2)))
    points = np.stack(grid.coordinates(nodes))
    moves = DEPTH * np.vstack([np.diag(grid.spacing), -np.diag(grid.spacing)])
    is_shallow = [
        locate_exits(problem.exits, list(grid.nearest(points + move[:, None])))[0] < 0 for move in moves
    ]
    keep = np.any(is_shallow, axis=0) & np.isfinite(equation.analysis.state_cost(list(points)))
    for rate in problem.dynamics:  # formulas need not be defined inside an exit
        keep &= np.isfinite(evaluate(rate, list(points), [1.0] * len(problem.controls)))
    return nodes[keep]

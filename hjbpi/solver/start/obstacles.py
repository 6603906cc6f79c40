"""Places the rim of an obstacle between the nodes.

Paths that kept off all nodes in an obstacle would go too far round. So the nodes of its *outer layer* stand
for the nearest points of the rim. They are solved for with the formulas there, and under Nagumo's (1942)
condition that the drift does not point inwards. The obstacle's cost stays on offer, and is their V in the end.
"""

from dataclasses import replace

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.formulas import Formula, evaluate, terms
from hjbpi.problem.allowed_set import depth_in
from hjbpi.problem.exits import locate_exits
from hjbpi.solver.scheme.coefficients import tabulate
from hjbpi.solver.scheme.dirichlet import OuterLayer
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.start.probes import without_allowed_control

_STEPS = 64  # along a cell's diagonal, in search of the rim


def with_outer_layer(equation: DiscreteEquation) -> DiscreteEquation:
    problem, grid, given = equation.problem, equation.grid, equation.dirichlet
    if not given.is_obstacle.any():
        return equation
    inside = np.zeros(grid.shape, dtype=bool)
    inside.ravel()[given.nodes[given.is_obstacle]] = True
    depth = terms.call("max", [depth_in(each.where, grid.spacing.tolist()) for each in problem.exits])
    # Nodes on the very rim need no stand-in. Only a part with a core has a layer, lest a thin wall get a hole.
    core = inside & ~grid.dilated(np.broadcast_to(evaluate(depth, grid.mesh()) < -1 / _STEPS, grid.shape))
    is_outer = (inside & ~core & ~grid.dilated(inside & ~grid.dilated(core, 2))).ravel()[given.nodes]
    nodes = given.nodes[is_outer]
    points = np.stack(grid.coordinates(nodes))
    outward = _outward(depth, points, grid.spacing)
    ways = points[..., np.newaxis] + outward[..., np.newaxis] * np.linspace(0, grid.dimension**0.5, _STEPS)
    is_out = locate_exits(problem.exits, list(ways))[0] < 0
    on_rim = ways[:, np.arange(len(nodes)), is_out.argmax(axis=1)]
    is_usable = is_out.any(axis=1) & np.isfinite(equation.analysis.state_cost(list(on_rim)))
    layer = OuterLayer(nodes, given.values[is_outer], on_rim).only(is_usable)
    if not is_usable.any():
        return equation

    mesh, normals = list(grid.mesh()), [np.zeros(())] * grid.dimension
    for k in np.flatnonzero(outward.any(axis=1)):
        mesh[k], normals[k] = np.broadcast_to(mesh[k], grid.shape).copy(), np.zeros(grid.shape)
        mesh[k].flat[nodes], normals[k].flat[nodes] = on_rim[k], outward[k] / grid.spacing[k] ** 2
    moved = replace(equation, coefficients=tabulate(problem, mesh, normals=normals))
    moved = moved.with_dirichlet(given.with_outer_layer(layer))
    return with_layer_closed(moved, without_allowed_control(moved, inside)[layer.nodes])


def with_layer_closed(equation: DiscreteEquation, closed: Mask) -> DiscreteEquation:
    """Those nodes of the outer layer belong to their obstacle again."""
    given, layer = equation.dirichlet, equation.dirichlet.outer_layer.only(~closed)
    return equation.with_dirichlet(given.with_outer_layer(layer)) if closed.any() else equation


def _outward(depth: Formula, points: Floats, cells: Floats) -> Floats:
    """A step of one cell from each point [state, point], straight out of its exit."""
    steps = np.diag(cells)[..., np.newaxis] / 4
    behind, ahead = (evaluate(depth, list(points[:, np.newaxis] + step)) for step in (-steps, steps))
    return np.nan_to_num((behind - ahead) / np.linalg.norm(behind - ahead, axis=0)) * cells[:, np.newaxis]

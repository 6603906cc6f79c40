"""Places the rim of an obstacle between the nodes.

Paths that kept off all nodes in an obstacle would go too far round. So the nodes of its *outer layer* stand
for the nearest points of the rim. They are solved for with the formulas there, and under Nagumo's (1942)
condition that the drift does not point inwards. The obstacle's cost stays on offer, and is their final V.
"""

from dataclasses import replace

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.formulas import Formula, evaluate, state_symbol, terms
from hjbpi.grid.grid import Grid
from hjbpi.problem.allowed_set import depth_in
from hjbpi.problem.exits import locate_exits
from hjbpi.solver.scheme.coefficients import tabulate
from hjbpi.solver.scheme.dirichlet import OuterLayer
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.stencil import FORBIDDEN
from hjbpi.solver.start.probes import without_allowed_control

_BRINK = 1 / 50  # of a cell: a node so near the rim lies on it


def with_outer_layer(equation: DiscreteEquation) -> DiscreteEquation:
    problem, grid, given = equation.problem, equation.grid, equation.dirichlet
    if not given.is_obstacle.any():
        return equation
    depth, inside = _depth(equation), np.zeros(grid.shape, dtype=bool)
    inside.flat[given.nodes[given.is_obstacle]] = True
    core = inside & ~grid.dilated(np.broadcast_to(evaluate(depth, grid.mesh()) < -_BRINK, grid.shape))
    is_outer = (inside & ~core & grid.dilated(core, 2)).flat[given.nodes]
    nodes = given.nodes[is_outer]
    points = np.stack(grid.coordinates(nodes))
    outward, steps = _outward(depth, points, grid.spacing), np.arange(0, grid.dimension**0.5, _BRINK)
    is_out = locate_exits(problem.exits, list(points[..., None] + outward[..., None] * steps))[0] < 0
    depths = steps[is_out.argmax(axis=1)]
    on_rim = points + depths * outward
    is_usable = is_out.any(axis=1) & np.isfinite(equation.analysis.state_cost(list(on_rim)))
    is_usable &= _has_one_side(grid, inside, nodes, [depth.has(state_symbol(k)) for k in range(len(points))])
    if not is_usable.any():
        return equation
    layer, depths = OuterLayer(nodes, given.values[is_outer], on_rim).only(is_usable), depths[is_usable]
    normals = outward[:, is_usable] / grid.spacing[:, np.newaxis] ** 2

    freed = equation.with_dirichlet(given.with_outer_layer(layer))
    is_stuck = without_allowed_control(_on_rim(freed, normals), inside)[layer.nodes]
    # On the very rim the walls keep the state out, and a corner's normal would bar the way along its sides.
    normals *= (depths > _BRINK) & ~is_stuck
    is_steered = normals[list(problem.controlled_axes)].any()
    # Where no control can meet the condition, the rim goes to the nearest node.
    return with_layer_closed(_on_rim(freed, normals * is_steered), is_stuck & (depths > 0.5))


def with_stuck_rim(equation: DiscreteEquation, nodes: Mask) -> Mask:
    """These nodes of obstacles, flat, and those on the very rim from which every control leads into them.

    The chain would give those a whole cell to turn back in.
    """
    grid, inside = equation.grid, nodes.reshape(equation.grid.shape)
    if not (equation.problem.exits and nodes.any()):
        return nodes
    on_rim = grid.dilated(inside) & (abs(evaluate(_depth(equation), grid.mesh())) <= _BRINK) & equation.free
    if on_rim.any():
        equation = replace(equation, tolls=np.full(grid.size, FORBIDDEN)).with_barriers(None, inside)
    return nodes | without_allowed_control(equation, on_rim)


def _depth(equation: DiscreteEquation) -> Formula:
    cells = equation.grid.spacing.tolist()
    return terms.call("max", [depth_in(each.where, cells) for each in equation.problem.exits])


def with_layer_closed(equation: DiscreteEquation, closed: Mask) -> DiscreteEquation:
    """Those nodes of the outer layer belong to their obstacle again."""
    given, layer = equation.dirichlet, equation.dirichlet.outer_layer.only(~closed)
    return equation.with_dirichlet(given.with_outer_layer(layer)) if closed.any() else equation


def _outward(depth: Formula, points: Floats, cells: Floats) -> Floats:
    """A step of one cell from each point [state, point], straight out of its exit."""
    steps = np.diag(cells)[..., np.newaxis] / 4
    behind, ahead = (evaluate(depth, list(points[:, np.newaxis] + step)) for step in (-steps, steps))
    return np.nan_to_num((behind - ahead) / np.linalg.norm(behind - ahead, axis=0)) * cells[:, np.newaxis]


def _has_one_side(grid: Grid, inside: Mask, nodes: Integers, varies: list[bool]) -> Mask:
    """Whether the nodes outside hang together within two cells of each. Then no thin wall gets a hole."""
    window = np.ix_(*(np.arange(-2, 3) if each else [0] for each in varies))
    places = list(map(np.add.outer, np.unravel_index(nodes, grid.shape), window))
    modes = tuple("wrap" if axis.periodic else "clip" for axis in grid.axes)
    links = scipy.ndimage.generate_binary_structure(grid.dimension + 1, 1)
    links[[0, 2]] = False  # between one node's window and the next
    parts, _ = scipy.ndimage.label(~inside.flat[np.ravel_multi_index(places, grid.shape, modes)], links)  # type: ignore[arg-type]
    along = tuple(range(1, parts.ndim))
    return np.asarray(((parts == 0) | (parts == parts.max(axis=along, keepdims=True))).all(axis=along))


def _on_rim(equation: DiscreteEquation, normals: Floats) -> DiscreteEquation:
    """With the coefficients of the layer's points, and with these normals [state, node] there."""
    grid, layer = equation.grid, equation.dirichlet.outer_layer

    def placed(field: Floats, numbers: Floats) -> Floats:
        whole = np.broadcast_to(field, grid.shape).copy()
        is_same = np.array_equal(whole.flat[layer.nodes], numbers)
        whole.flat[layer.nodes] = numbers
        return field if is_same else whole  # which keeps a table small

    mesh = list(map(placed, grid.mesh(), layer.points))
    fields = [placed(np.zeros(()), each) for each in normals] if normals.any() else []
    return replace(equation, coefficients=tabulate(equation.problem, mesh, normals=fields))

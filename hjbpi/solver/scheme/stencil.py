"""Which neighbours each node may use, and the slope that stands in for the others.

A *wall* lies between a node and a neighbour that it must not use: one off the grid, or one beyond a
barrier. Drifting into a wall moves nothing and costs a given slope, which keeps the scheme monotone.
The rim of an exit is a wall too, whose slope is that from V at the node to the exit's cost.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.grid.grid import Grid
from hjbpi.runtime.jit import inline_kernel
from hjbpi.solver.analysis.a_priori import SlopeRule

# The bits of `Stencil.codes`.
WALL_AHEAD, WALL_BEHIND = 1, 2
ROUGH_AHEAD, ROUGH_BEHIND = 4, 8  # the neighbour's second difference would span a wall or an exit
NARROW = 16  # a second difference within two nodes would, so there is no room for the fifth-order term

FORBIDDEN = 1e60  # the slope of a wall that no control may drift into

# (axis, direction ±1, nodes next to an exit) -> the share of the cell up to its rim, and the cost there
RimRule = Callable[[int, int, Integers], tuple[Floats, Floats]]


class Stencil(NamedTuple):
    shape: Integers
    strides: Integers
    periods: Integers  # after so many flat nodes an axis wraps round; all of them, unless it is periodic
    spacing: Floats
    typical_differences: Floats  # of V over a cell. The limiter takes a larger one for part of a jump.
    periodic: Mask
    free: Mask  # [node]; False where V is prescribed
    codes: Integers  # [axis, node]
    wall_nodes: Integers  # ascending within each side
    wall_slopes: Floats  # into the wall, where V is zero
    wall_conductances: Floats  # how fast that slope falls as V rises
    wall_starts: Integers  # of side 2·axis (ahead) and side 2·axis + 1 (behind), and the end


@inline_kernel
def has(code: int, bits: int) -> bool:
    """Any of them. Numba would test in 64 bits, which halves the lanes of a loop in single precision."""
    return bool(np.uint8(code & bits))


class _Walls(NamedTuple):
    """Some of those on one side."""

    side: int
    nodes: Integers
    slopes: Floats
    conductances: Floats


def build_stencil(
    grid: Grid,
    typical_slopes: Floats,
    free: Mask,
    exits: Mask | None,
    barrier_rank: Integers | None,
    edge: SlopeRule,
    barrier: Callable[[int, Integers], Floats],
    rim: RimRule | None,
) -> Stencil:
    """Walls stand at the edges, at rims, and wherever a node has a neighbour of greater `barrier_rank`."""
    codes = np.empty((grid.dimension, *grid.shape), dtype=np.uint8)
    walls = _walls_at_edges(grid, free, edge)
    for k, axis in enumerate(grid.axes):
        codes[k].swapaxes(k, -1)[...] = _codes_of_edges(axis.points, axis.periodic)
        if barrier_rank is None and exits is None:
            continue
        for side, (direction, wall) in enumerate(((1, WALL_AHEAD), (-1, WALL_BEHIND)), start=2 * k):
            if barrier_rank is not None:  # V may jump near a barrier, so nothing is extrapolated there
                is_barred = _neighbours(barrier_rank, k, axis.periodic, direction) > barrier_rank
                codes[k][is_barred] |= wall | ROUGH_AHEAD | ROUGH_BEHIND
                if len(nodes := np.flatnonzero(is_barred & free)):
                    walls.append(_priced(side, nodes, barrier(k, nodes)))
            if rim is not None and exits is not None:
                is_near = _neighbours(exits, k, axis.periodic, direction) & free & (codes[k] & wall == 0)
                share, cost = rim(k, direction, near := np.flatnonzero(is_near))
                is_between = share < 1  # at a node, the exit's own value serves the high-order slope too
                conductance = 1 / (share[is_between] * axis.spacing)
                walls.append(_Walls(side, near[is_between], cost[is_between] * conductance, conductance))
                codes[k].ravel()[near[is_between]] |= wall
        _mark_rough(codes[k], k, axis.periodic, exits)
    sides, *columns = zip(_priced(0, np.zeros(0, int), np.zeros(0)), *walls, strict=True)
    nodes, slopes, conductances = map(np.concatenate, columns)
    places = np.repeat(sides, [len(each) for each in columns[0]]) * grid.size + nodes
    order = places.argsort(kind="stable")
    return Stencil(
        shape=np.array(grid.shape),
        strides=np.array(grid.strides),
        periods=np.array(
            [n * a.points if a.periodic else grid.size for a, n in zip(grid.axes, grid.strides, strict=True)]
        ),
        spacing=(spacing := grid.spacing),
        typical_differences=typical_slopes * spacing,
        periodic=np.array([axis.periodic for axis in grid.axes]),
        free=free.ravel(),
        codes=codes.reshape(grid.dimension, -1),
        wall_nodes=nodes[order].astype(np.int32),
        wall_slopes=slopes[order],
        wall_conductances=conductances[order],
        wall_starts=places[order].searchsorted(np.arange(2 * grid.dimension + 1) * grid.size),
    )


def _priced(side: int, nodes: Integers, slopes: Floats) -> _Walls:
    return _Walls(side, nodes, np.minimum(slopes, FORBIDDEN), np.zeros(len(nodes)))


def _walls_at_edges(grid: Grid, free: Mask, edge: SlopeRule) -> list[_Walls]:
    walls = []
    for k, (axis, stride) in enumerate(zip(grid.axes, grid.strides, strict=True)):
        for way, end in () if axis.periodic else ((1, axis.points - 1), (-1, 0)):
            (found,) = free.reshape(-1, axis.points, stride)[:, end].ravel().nonzero()
            nodes = found + (found // stride * (axis.points - 1) + end) * stride
            walls.append(_priced(2 * k + (way < 0), nodes, edge(k, way, grid.coordinates(nodes))))
    return walls


@lru_cache
def _codes_of_edges(points: int, is_periodic: bool) -> Integers:
    """Along one line."""
    codes = np.zeros(points, np.uint8)
    if not is_periodic:
        codes[-1] |= WALL_AHEAD
        codes[0] |= WALL_BEHIND
    _mark_rough(codes, 0, is_periodic, None)
    return codes


def _mark_rough(codes: Integers, k: int, is_periodic: bool, exits: Mask | None) -> None:
    """Add the bits of the nodes that lie near a wall or an exit along axis k."""
    rough = (codes & (WALL_AHEAD | WALL_BEHIND)) != 0
    if exits is not None:
        rough |= exits
    narrow = rough.copy()
    for direction, bit in ((1, ROUGH_AHEAD), (-1, ROUGH_BEHIND)):
        beside = _neighbours(rough, k, is_periodic, direction)
        codes |= beside * np.uint8(bit)
        narrow |= beside | _neighbours(beside, k, is_periodic, direction)
    codes |= narrow * np.uint8(NARROW)


def open_walls(grid: Grid, stencil: Stencil) -> Mask:
    """For each wall, whether it is an `open` edge."""
    is_open = np.zeros(len(stencil.wall_nodes), dtype=bool)
    for k, axis in enumerate(grid.axes):
        for side, (direction, end) in enumerate(((1, axis.points - 1), (-1, 0)), start=2 * k):
            if axis.edge_at(direction) == "open":
                walls = slice(*stencil.wall_starts[side : side + 2])
                is_open[walls] = stencil.wall_nodes[walls] // grid.strides[k] % axis.points == end
    return is_open


def _neighbours(field: Integers | Mask, k: int, is_periodic: bool, direction: int) -> np.ndarray:
    """The field at the next node along axis k, and zero beyond an edge."""
    shifted = np.empty_like(field)
    source, target = field.swapaxes(0, k)[::direction], shifted.swapaxes(0, k)[::direction]
    target[:-1], target[-1] = source[1:], source[0] if is_periodic else 0
    return shifted

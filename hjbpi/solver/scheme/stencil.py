"""Which neighbours each node may use, and the slope that stands in for the others.

A *wall* lies between a node and a neighbour that it must not use: one off the grid, or one beyond a
barrier. Drifting into a wall moves nothing and costs a given slope, which keeps the scheme monotone.
The rim of an exit is a wall too, whose slope is that from V at the node to the exit's cost.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.problem.grid import Grid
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
    spacing: Floats
    typical_rises: Floats  # [axis]; of V over a cell. The limiter takes a larger one for part of a jump.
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


@inline_kernel
def walls_between(stencil: Stencil, side: int, begin: int, end: int) -> tuple[int, int]:
    """The range of that side's walls which stand beside the nodes begin..end."""
    first, last = stencil.wall_starts[side], stencil.wall_starts[side + 1]
    stop = last
    while first < stop:  # bisection
        middle = (first + stop) // 2
        first, stop = (middle + 1, stop) if stencil.wall_nodes[middle] < begin else (first, middle)
    while stop < last and stencil.wall_nodes[stop] < end:
        stop += 1
    return first, stop


def build_stencil(
    grid: Grid,
    typical_slopes: Floats,
    free: Mask,
    exits: Mask | None,
    barrier_rank: Integers | None,
    edge: SlopeRule,
    barrier: SlopeRule,
    rim: RimRule | None,
) -> Stencil:
    """Walls stand at the edges, at rims, and wherever a node has a neighbour of greater `barrier_rank`."""
    codes = np.zeros((grid.dimension, *grid.shape), dtype=np.uint8)
    nodes: list[np.ndarray] = []
    slopes: list[np.ndarray] = []
    conductances: list[np.ndarray] = []
    for k, axis in enumerate(grid.axes):
        for direction, wall in ((1, WALL_AHEAD), (-1, WALL_BEHIND)):
            if barrier_rank is not None:  # V may jump near a barrier, so nothing is extrapolated there
                codes[k][_neighbours(barrier_rank, grid, k, direction) > barrier_rank] |= (
                    wall | ROUGH_AHEAD | ROUGH_BEHIND
                )
            if not axis.periodic:
                codes[k].swapaxes(0, k)[-1 if direction > 0 else 0, ...] |= wall
            walled = np.flatnonzero(((codes[k] & wall) != 0) & free)
            side = [(walled, _wall_slopes(grid, k, direction, walled, edge, barrier), np.zeros(len(walled)))]
            if rim is not None and exits is not None:
                near = np.flatnonzero(_neighbours(exits, grid, k, direction) & free & (codes[k] & wall == 0))
                share, cost = rim(k, direction, near)
                is_between = share < 1  # at a node, the exit's own value serves the high-order slope too
                conductance = 1 / (share[is_between] * axis.spacing)
                side.append((near[is_between], cost[is_between] * conductance, conductance))
                codes[k].ravel()[near[is_between]] |= wall
            order = np.argsort(np.concatenate([part[0] for part in side]), kind="stable")
            for column, parts in zip((nodes, slopes, conductances), zip(*side, strict=True), strict=True):
                column.append(np.concatenate(parts)[order])
        rough = (codes[k] & (WALL_AHEAD | WALL_BEHIND)) != 0
        if exits is not None:
            rough |= exits
        ahead, behind = _neighbours(rough, grid, k, 1), _neighbours(rough, grid, k, -1)
        narrow = rough | ahead | behind | _neighbours(ahead, grid, k, 1) | _neighbours(behind, grid, k, -1)
        for marked, bit in ((ahead, ROUGH_AHEAD), (behind, ROUGH_BEHIND), (narrow, NARROW)):
            codes[k] |= marked * np.uint8(bit)
    return Stencil(
        shape=np.array(grid.shape),
        strides=np.array(grid.strides),
        spacing=grid.spacing,
        typical_rises=typical_slopes * grid.spacing,
        periodic=np.array([axis.periodic for axis in grid.axes]),
        free=free.ravel(),
        codes=codes.reshape(grid.dimension, -1),
        wall_nodes=np.concatenate(nodes).astype(np.int32),
        wall_slopes=np.concatenate(slopes),
        wall_conductances=np.concatenate(conductances),
        wall_starts=np.cumsum([0] + [len(side) for side in nodes]),
    )


def open_walls(grid: Grid, stencil: Stencil) -> Mask:
    """For each wall, whether it is an `open` edge."""
    is_open = np.zeros(len(stencil.wall_nodes), dtype=bool)
    for k, axis in enumerate(grid.axes):
        for side, (direction, end) in enumerate(((1, axis.points - 1), (-1, 0)), start=2 * k):
            if axis.edge_at(direction) == "open":
                walls = slice(*stencil.wall_starts[side : side + 2])
                is_open[walls] = stencil.wall_nodes[walls] // grid.strides[k] % axis.points == end
    return is_open


def _neighbours(field: Integers | Mask, grid: Grid, k: int, direction: int) -> np.ndarray:
    """The field at the next node along axis k, and zero beyond an edge."""
    shifted = np.empty_like(field)
    source, target = field.swapaxes(0, k)[::direction], shifted.swapaxes(0, k)[::direction]
    target[:-1], target[-1] = source[1:], source[0] if grid.axes[k].periodic else 0
    return shifted


def _wall_slopes(
    grid: Grid, k: int, direction: int, nodes: Integers, edge: SlopeRule, barrier: SlopeRule
) -> Floats:
    index = np.unravel_index(nodes, grid.shape)
    at_edge = (index[k] == (grid.shape[k] - 1 if direction > 0 else 0)) & (not grid.axes[k].periodic)
    slopes = np.empty(len(nodes))
    for chosen, rule in ((at_edge, edge), (~at_edge, barrier)):
        if chosen.any():
            points = [axis.nodes[i[chosen]] for axis, i in zip(grid.axes, index, strict=True)]
            slopes[chosen] = rule(k, direction, points)
    return np.minimum(slopes, FORBIDDEN)

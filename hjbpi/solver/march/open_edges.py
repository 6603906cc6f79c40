"""Continues V beyond the `open` edges by extrapolation, since no fixed slope suits all times.

The continuation is the chord, bent upwards by the least of a few second differences further in. That is exact
for a convex quadratic. It never bends down, which would invite the control out, and a kink cannot bend it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers
from hjbpi.grid.grid import Grid
from hjbpi.runtime.jit import kernel
from hjbpi.runtime.threads import side_by_side
from hjbpi.solver.partition import node_ranges
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.selling import Weights
from hjbpi.solver.scheme.stencil import open_walls

_DEPTHS = (1, 3, 6)  # of those second differences, in nodes from the edge


class Faces(NamedTuple):
    """An entry for each wall at an open edge, in the order of the nodes."""

    walls: Integers
    nodes: Integers
    axes: Integers
    inward: Integers  # from one node to the next, in the flat V
    depths: Integers  # how many nodes further in are free, and may be read
    spacing: Floats
    bent_by: Integers  # the depth of the second difference that was least, or 0 for none
    slopes: Floats  # [2, entry]: outward at the edge, and how much that grows with each cell


class OpenEdges:
    """It writes into the equation, which must have been built with a zero slope at these edges."""

    def __init__(self, equation: DiscreteEquation) -> None:
        self.equation, self.faces = equation, _find_faces(equation)
        ranges = np.searchsorted(self.faces.nodes, node_ranges(equation.grid.size))
        self._pieces = list(map(tuple, ranges.tolist()))
        self._noises = [
            (source, source.copy(), _overshoots(equation.grid, self.faces, weights))
            for source, weights in _noise_sources(equation)
        ]

    def follow(self, value: Floats) -> None:
        side_by_side(extrapolate, (value, self.faces, self.equation.stencil.wall_slopes), self._pieces)
        self._price_jumps(self.faces.slopes)

    def tilt(self, axis: int, slopes: Floats) -> None:
        """For measuring a response: make the edges of one axis steeper by so much, until `follow`."""
        tilted = self.faces.slopes.copy()
        tilted[0] += np.where(self.faces.axes == axis, slopes, 0.0)
        self.equation.stencil.wall_slopes[self.faces.walls] = tilted[0]
        self._price_jumps(tilted)

    def linearised(self, weights: Floats) -> scipy.sparse.csr_array:
        """The derivative by V of the weights times the slopes half a cell out, in the rows of their nodes."""
        faces, size = self.faces, self.equation.grid.size
        is_bent, has_chord = faces.bent_by > 0, faces.depths > 0
        depths = [0 * has_chord, 1 * has_chord, *((faces.bent_by + step) * is_bent for step in (-1, 0, 1))]
        shares = np.array([has_chord, -1.0 * has_chord, is_bent, -2.0 * is_bent, is_bent])
        rows, columns = np.tile(faces.nodes, 5), (faces.nodes + np.array(depths) * faces.inward).ravel()
        entries = (shares * weights / faces.spacing).ravel()
        return scipy.sparse.csr_array((entries, (rows, columns)), (size, size))

    def _price_jumps(self, slopes: Floats) -> None:
        for source, fixed, overshoots in self._noises:
            np.add(fixed, overshoots @ slopes.ravel(), out=source)


def _find_faces(equation: DiscreteEquation) -> Faces:
    grid, stencil = equation.grid, equation.stencil
    walls = np.flatnonzero(open_walls(grid, stencil))
    walls = walls[np.argsort(stencil.wall_nodes[walls], kind="stable")]
    axes, is_behind = np.divmod(np.searchsorted(stencil.wall_starts, walls, side="right") - 1, 2)
    nodes, inward = stencil.wall_nodes[walls].astype(np.int64), stencil.strides[axes] * (2 * is_behind - 1)
    depths = np.zeros(len(walls), np.int64)
    for depth in range(1, _DEPTHS[-1] + 2):
        reaches = np.flatnonzero((depths == depth - 1) & (depth < stencil.shape[axes]))
        depths[reaches] += stencil.free[nodes[reaches] + depth * inward[reaches]]
    unknown = np.zeros(len(walls), np.int64), np.zeros((2, len(walls)))
    return Faces(walls, nodes, axes, inward, depths, stencil.spacing[axes], *unknown)


def _noise_sources(equation: DiscreteEquation) -> list[tuple[Floats, Weights]]:
    """Each array that holds the cost of jumping over an edge, with the weights of those jumps."""
    noise = equation.noise
    if noise is None:
        return []
    if equation.problem.has_controlled_noise:
        pairs = zip(equation.unit_jumps.sources, noise.weights.items(), strict=True)
        return [(source, {offset: one}) for source, (offset, one) in pairs]
    return [(equation.diffusion.source, noise.without_excess() if equation.is_high_order else noise.weights)]


def _overshoots(grid: Grid, faces: Faces, weights: Weights) -> scipy.sparse.csr_array:
    """From the flat `slopes` to what each node's jumps over the edges cost."""
    count = len(faces.nodes)
    matrix = scipy.sparse.csr_array((grid.size, 2 * count))
    for offset, weight in weights.items():
        lengths = abs(np.array(offset))[faces.axes]
        for depth in range(lengths.max(initial=0)):
            entries = np.flatnonzero((lengths > depth) & (faces.depths >= depth))
            nodes, cells = faces.nodes[entries] + depth * faces.inward[entries], lengths[entries] - depth
            rates = np.broadcast_to(weight, grid.shape)[np.unravel_index(nodes, grid.shape)]
            costs = rates * cells * faces.spacing[entries]
            places = (np.tile(nodes, 2), np.append(entries, entries + count))
            matrix += scipy.sparse.csr_array((np.append(costs, costs * cells / 2), places), matrix.shape)
    return matrix


@kernel
def extrapolate(value: Floats, faces: Faces, wall_slopes: Floats, begin: int, end: int) -> None:
    """Unsigned indices spare the test for negative ones, and there is no branch that depends on V."""
    for entry in range(np.uint64(begin), np.uint64(end)):
        node, inward, depths = (
            np.uint64(faces.nodes[entry]),
            np.uint64(faces.inward[entry]),
            faces.depths[entry],
        )
        first = value[node] - value[node + inward] if depths else 0.0
        curvature, bent_by = np.inf, 0
        for depth in _DEPTHS:
            if depth < depths:
                middle = node + np.uint64(depth) * inward
                second = value[middle - inward] - 2 * value[middle] + value[middle + inward]
                curvature, bent_by = (
                    second if second < curvature else curvature,
                    depth if second < curvature else bent_by,
                )
        is_bent, per_length = (curvature > 0) & (curvature < np.inf), 1 / faces.spacing[entry]
        curvature, faces.bent_by[entry] = curvature if is_bent else 0.0, bent_by * is_bent
        wall_slopes[np.uint64(faces.walls[entry])] = faces.slopes[0, entry] = (
            first + curvature / 2
        ) * per_length
        faces.slopes[1, entry] = curvature * per_length

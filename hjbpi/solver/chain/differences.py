"""The differences of V on the chain's mesh, as sparse matrices.

They act on the nodal data: V, then its curvature along each continuous axis, then the number 1. The slopes
are those of the interpolant, and so of third order. A difference towards an exit ends at its rim (Shortley
and Weller), and an edge has a mirror image beyond it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.formulas import evaluate
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.exits import locate_exits
from hjbpi.solver.chain.links import HUGE, INFINITE
from hjbpi.solver.chain.mesh import Mesh

_SPIKE = 3  # times a neighbour's curvature, from which on a node's own is that of a kink
_RESOLVED = 0.05  # a second difference below this share of the first ones is harmless
_BISECTIONS = 30

Terms = list[tuple[Integers, Floats]]  # of a row for each node: columns and weights


class _Arm(NamedTuple):
    """The way from each node to the next along an axis."""

    nodes: Integers
    length: Floats
    extra: Floats  # V at its end, less V at that node
    is_whole: Mask  # it reaches a node outside the exits


class Differences:
    def __init__(self, problem: GridProblem, mesh: Mesh, time: float) -> None:
        self.problem, self.mesh, self.time = problem, mesh, time
        self._own, self._one = (
            np.arange(mesh.size),
            np.full(mesh.size, (1 + len(mesh.continuous)) * mesh.size),
        )
        which, cost = locate_exits(problem.exits, [*mesh.states, time])
        self.in_exit, self.exit_cost = which >= 0, np.fmin(cost, HUGE)
        self._arms = {(k, way): self._arm(k, way) for k in mesh.continuous for way in (-1, 1)}

    @cached_property
    def on_rim(self) -> Mask:
        """The nodes of the exits that a diffusing path meets first."""
        reached = np.zeros(self.mesh.size, bool)
        for k in self.mesh.continuous if self.problem.exits else ():
            if self.problem.covariance(k, k) != 0:
                for way in (-1, 1):
                    reached[self._arms[k, way].nodes[~self.in_exit]] = True
        return reached & self.in_exit & (self.exit_cost < INFINITE)

    def slope(self, k: int, way: int, *, is_plain: bool = False) -> Terms:
        """One-sided."""
        arm, block = self._arms[k, way], (1 + k) * self.mesh.size
        scale = way / arm.length
        plain: Terms = [(arm.nodes, scale), (self._own, -scale), (self._one, scale * arm.extra)]
        bend = np.where(arm.nodes == self._own, 0, -way * arm.length / 6)
        return plain if is_plain else [*plain, (block + self._own, 2 * bend), (block + arm.nodes, bend)]

    def curvature(self, k: int) -> Terms:
        arms = [self._arms[k, way] for way in (-1, 1)]
        span = sum(np.where(arm.nodes == self._own, 0, arm.length) for arm in arms)
        slopes = ((way, self.slope(k, way, is_plain=True)) for way in (-1, 1))
        return [(columns, 2 * way * weights / span) for way, slope in slopes for columns, weights in slope]

    def mixed(self, k: int, other: int, sign: int) -> Terms:
        """∂²V/∂xₖ∂xₗ along the diagonal that suits this sign of correlation (Kushner and Dupuis)."""
        mesh, rows = self.mesh, []
        for way in (-1, 1):
            first, second = mesh.neighbours(k, way), mesh.neighbours(other, way * sign)
            scale = sign / 2 / mesh.spacings(k, way) / mesh.spacings(other, way * sign)
            rows += [(first[second], scale), (first, -scale), (second, -scale), (self._own, scale)]
        return rows

    def for_law(self, kind: str, k: int, *others: int) -> Terms:
        """For interpolation, so an end or an exit takes the difference from the free side."""
        rows, source = getattr(self, kind)(k, *others), self._inner(k)
        if kind == "slope":
            is_end = self._arms[k, others[0]].nodes == self._own
            pairs = zip(rows, self.slope(k, -others[0]), strict=True)
            rows = [tuple(np.where(is_end, inward, own)) for own, inward in pairs]
            source = np.where(self.in_exit, source, self._own)
        return [(columns[source].astype(np.int64), weights[source]) for columns, weights in rows]

    @cached_property
    def nodal_data(self) -> scipy.sparse.csr_array:
        """From V and 1 to the nodal data, with no curvature set to zero. An end takes its neighbour's."""
        size = self.mesh.size
        blocks: list[Terms] = [[(self._own, np.ones(size))]]
        for k in self.mesh.continuous:
            source = self._inner(k)
            blocks.append([(np.minimum(c[source], size), w[source]) for c, w in self.curvature(k)])
        return stacked([*blocks, [(np.array([size]), np.ones(1))]], size + 1)

    @cached_property
    def curvature_data(self) -> scipy.sparse.csr_array:
        """Its part that acts on V."""
        return self.nodal_data[:, :-1]

    def limited(self, value: Floats) -> Floats:
        """The nodal data, with no curvature where V is not smooth."""
        data = self.nodal_data @ np.append(value, 1.0)
        return np.where(self.smooth(data), data, 0.0)

    def smooth(self, data: Floats) -> Mask:
        """Over the nodal data: false for the curvatures at kinks, at jumps and beside infinite values."""
        size, mask = self.mesh.size, np.ones(len(data), bool)
        for k in self.mesh.continuous:
            part, below, above = slice((1 + k) * size, (2 + k) * size), self._arms[k, -1], self._arms[k, 1]
            second = abs(data[part])
            # Two nodes on each side, so that an inflection is not taken for a kink.
            around = np.minimum(
                *(
                    np.where(arm.is_whole, np.maximum(second, second[arm.nodes])[arm.nodes], np.inf)
                    for arm in (below, above)
                )
            )
            rise = abs(data[above.nodes] - data[below.nodes])
            is_resolved = second * below.length * above.length <= _RESOLVED * rise / 2
            is_smooth = ((second <= _SPIKE * around) | is_resolved) & (second < INFINITE) & ~self.in_exit
            mask[part] = is_smooth[self._inner(k)]
        return mask

    def _inner(self, k: int) -> Integers:
        """Each node, or its neighbour if it lies at an end, or in an exit with a free node on one side."""
        below, above, inner = self._arms[k, -1], self._arms[k, 1], self._own
        for near, far in ((below, above), (above, below)):
            inner = np.where(((near.nodes == self._own) | self.in_exit) & far.is_whole, far.nodes, inner)
        return inner

    def _arm(self, k: int, way: int) -> _Arm:
        mesh, axis = self.mesh, self.problem.grid.axes[k]
        nodes, length, extra = mesh.neighbours(k, way), mesh.spacings(k, way), np.zeros(mesh.size)
        ends = np.flatnonzero(nodes == self._own)
        extra[ends] = way * length[ends] * evaluate(axis.slopes[way > 0], [*mesh.states[:, ends], self.time])
        cut = np.flatnonzero(~self.in_exit & self.in_exit[nodes] & (self.exit_cost[nodes] < INFINITE))
        if len(cut):
            points, cost = mesh.states[:, cut], self.exit_cost[nodes[cut]]
            start, outside, inside = points[k].copy(), np.zeros(len(cut)), np.ones(len(cut))
            for _ in range(_BISECTIONS):
                middle = (outside + inside) / 2
                points[k] = start + way * middle * length[cut]
                points[k] = axis.nearest(points[k]) if axis.periodic else points[k]
                which, found = locate_exits(self.problem.exits, [*points, self.time])
                hit = (which >= 0) & np.isfinite(found)
                outside, inside, cost = np.where(hit, (outside, middle, found), (middle, inside, cost))
            length[cut] *= np.maximum(inside, 1e-6)
            extra[cut] = cost - self.exit_cost[nodes[cut]]
        return _Arm(nodes, length, extra, (nodes != self._own) & ~self.in_exit[nodes])


def stacked(blocks: Sequence[Terms], columns: int) -> scipy.sparse.csr_array:
    """The blocks' rows, one block below another."""
    parts = [[np.stack(each, axis=1) for each in zip(*block, strict=True)] for block in blocks]
    counts = np.concatenate([np.full(len(indices), indices.shape[1]) for indices, _ in parts])
    indices, data = (np.concatenate([part[k].ravel() for part in parts]) for k in range(2))
    matrix = scipy.sparse.csr_array((data, indices, np.append(0, counts.cumsum())), (len(counts), columns))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix

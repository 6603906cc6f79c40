"""Pairs of neighbours that drift into each other, as on a singular arc or the slow manifold of a stiff state.

A sweep goes round such a loop only once. So the tight ones are solved directly, as one block of Gauss-Seidel.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.problem.grid import Grid
from hjbpi.solver.evaluation.direct import DOMINANCE, factorise

# Chances to go round a loop once more. One loop above the first calls for a block, of all above the second.
TIGHT, IN_BLOCK = 0.5, 0.1
MOST_LOOPS = 1500


class Block(NamedTuple):
    nodes: Integers
    solve: Callable[[Floats], Floats]  # (leak - L) x = source on these nodes, with x = 0 on all others


class Loops(NamedTuple):
    axes: Integers
    firsts: Integers  # the node of each that drifts forward

    def lines(self, grid: Grid, steps: Sequence[int]) -> Integers:
        """The nodes [step, loop] so many steps along each loop's axis, which wraps round or ends."""
        return _moved(grid, self.firsts, self.axes, np.array(steps)[:, np.newaxis])

    def only(self, kept: Mask) -> "Loops":
        return Loops(self.axes[kept], self.firsts[kept])


def find_loops(grid: Grid, rates: Floats) -> Loops:
    firsts = []
    for along, points, stride in zip(rates, grid.shape, grid.strides, strict=True):
        turns, comes_back = along > 0, along < 0
        lasts = turns.reshape(-1, points, stride)[:, -1]
        at_seam = lasts & comes_back.reshape(-1, points, stride)[:, 0]
        turns[:-stride] &= comes_back[stride:]
        lasts[:] = at_seam
        firsts.append(turns.nonzero()[0])
    return Loops(np.arange(grid.dimension).repeat([len(each) for each in firsts]), np.concatenate(firsts))


def has_tight_loop(grid: Grid, rates: Floats, leak: Floats, free: Mask) -> bool:
    return bool(_round_trips(grid, rates, leak, free)[1].max(initial=0) > TIGHT)


def block_of_loops(grid: Grid, rates: Floats, leak: Floats, free: Mask) -> Block | None:
    pairs, returns = _round_trips(grid, rates, leak, free)
    tightest = np.flatnonzero(returns > IN_BLOCK)
    if len(tightest) == 0:
        return None
    nodes = np.unique(pairs[:, tightest[np.argsort(-returns[tightest], kind="stable")[:MOST_LOOPS]]])
    return Block(nodes, factorise(_matrix_on(grid, nodes, rates[:, nodes].astype(float), leak[nodes])))


def _round_trips(grid: Grid, rates: Floats, leak: Floats, free: Mask) -> tuple[Integers, Floats]:
    """The nodes [2, loop], and the chance to go round each loop."""
    loops = find_loops(grid, rates)
    pairs = loops.lines(grid, (0, 1))
    totals = abs(rates.take(pairs, axis=1)).sum(axis=0) + leak[pairs]
    there, back = free[pairs] * abs(rates.take(pairs + grid.size * loops.axes)) / totals
    return pairs, there * back


def _moved(grid: Grid, nodes: Integers, axes: Integers, steps: Integers) -> Integers:
    layout = np.array([grid.shape, grid.strides, [axis.periodic for axis in grid.axes]])
    points, strides, wraps = layout.take(axes, axis=1)
    position = nodes // strides % points
    wanted = position + steps
    reached = np.minimum(np.maximum(wanted, 0), points - 1)
    if wraps.any():
        reached = np.where(wraps, wanted % points, reached)
    return nodes + (reached - position) * strides


def _matrix_on(grid: Grid, nodes: Integers, rates: Floats, leak: Floats) -> "scipy.sparse.csr_array":
    targets = _moved(grid, nodes, np.arange(grid.dimension)[:, np.newaxis], np.where(rates > 0, 1, -1))
    wanted = np.vstack([nodes, targets]).T
    columns = np.searchsorted(nodes, wanted).clip(max=len(nodes) - 1)
    entries = np.column_stack([abs(rates).sum(axis=0) * DOMINANCE + leak, -abs(rates.T)])
    is_inside = nodes[columns] == wanted
    starts = np.concatenate([[0], is_inside.sum(axis=1).cumsum()])
    return scipy.sparse.csr_array((entries[is_inside], columns[is_inside], starts), (len(nodes),) * 2)

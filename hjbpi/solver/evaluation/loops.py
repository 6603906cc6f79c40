"""Pairs of neighbours that drift into each other, as on a singular arc or the slow manifold of a stiff state.

A sweep goes round such a loop only once. So the tight ones are solved directly, as one block of Gauss-Seidel.
"""

from collections.abc import Callable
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


def loops_along(grid: Grid, rates: Floats, k: int) -> Integers:
    """The node of each loop on that axis that drifts forward."""
    along = rates[k].reshape(grid.shape)
    return np.flatnonzero((along > 0) & np.roll(along < 0, -1, k))


def has_tight_loop(grid: Grid, rates: Floats, leak: Floats, free: Mask) -> bool:
    return bool(_loops(grid, rates, leak, free)[1].max(initial=0) > TIGHT)


def block_of_loops(grid: Grid, rates: Floats, leak: Floats, free: Mask) -> Block | None:
    pairs, returns = _loops(grid, rates, leak, free)
    tightest = np.argsort(-returns, kind="stable")[: min(np.count_nonzero(returns > IN_BLOCK), MOST_LOOPS)]
    nodes = np.unique(pairs[:, tightest])
    if len(nodes) == 0:
        return None
    return Block(nodes, factorise(_matrix_on(grid, nodes, rates[:, nodes].astype(float), leak[nodes])))


def _loops(grid: Grid, rates: Floats, leak: Floats, free: Mask) -> tuple[Integers, Floats]:
    """Their nodes [2, loop], and the chance to go round each."""
    pairs, returns = [], []
    for k in range(grid.dimension):
        firsts = loops_along(grid, rates, k)
        pairs.append(pair := np.stack([firsts, _next_nodes(grid, firsts, k, 1)]))
        sizes = abs(rates[:, pair])
        returns.append((free[pair] * sizes[k] / (sizes.sum(axis=0) + leak[pair])).prod(axis=0))
    return np.hstack(pairs), np.concatenate(returns)


def _next_nodes(grid: Grid, nodes: Integers, k: int, steps: Integers | int) -> Integers:
    position = nodes // grid.strides[k] % grid.shape[k]
    return nodes + ((position + steps) % grid.shape[k] - position) * grid.strides[k]


def _matrix_on(grid: Grid, nodes: Integers, rates: Floats, leak: Floats) -> "scipy.sparse.csr_array":
    targets = [_next_nodes(grid, nodes, k, np.where(along > 0, 1, -1)) for k, along in enumerate(rates)]
    wanted = np.stack([nodes, *targets], axis=1)
    columns = np.searchsorted(nodes, wanted).clip(max=len(nodes) - 1)
    entries = np.column_stack([abs(rates).sum(axis=0) * DOMINANCE + leak, -abs(rates.T)])
    is_inside = nodes[columns] == wanted
    starts = np.concatenate([[0], is_inside.sum(axis=1).cumsum()])
    return scipy.sparse.csr_array((entries[is_inside], columns[is_inside], starts), (len(nodes),) * 2)

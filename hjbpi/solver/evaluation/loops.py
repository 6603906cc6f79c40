"""Pairs of neighbours that drift into each other, as on a singular arc or the slow manifold of a stiff state.

A sweep goes round such a loop only once. So the tight ones are solved directly, as one block of Gauss-Seidel.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.grid.grid import Grid
from hjbpi.runtime.jit import kernel
from hjbpi.solver.evaluation.direct import DOMINANCE, factorise
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.scheme.stencil import Stencil

# Chances to go round a loop once more. One loop above the first calls for a block, of all above the second.
TIGHT, IN_BLOCK = 0.5, 0.1
MOST_LOOPS = 1500


class Block(NamedTuple):
    nodes: Integers
    solve: Callable[[Floats], Floats]  # (σ - L) x = source on these nodes, with x = 0 on all others


class Loops(NamedTuple):
    axes: Integers
    lines: Integers  # [step, loop]: six nodes along the axis, which wraps round or ends
    returns: Floats  # the chance to go round once more

    @property
    def pairs(self) -> Integers:
        """The loops themselves. The first node of each drifts forward."""
        return self.lines[2:4]

    def only(self, kept: Mask) -> "Loops":
        return Loops(self.axes[kept], self.lines[:, kept], self.returns[kept])


def find_loops(stencil: Stencil, policy: Policy, diagonal_shift: float) -> Loops:
    layout = (stencil.shape, stencil.strides, stencil.periodic)
    firsts = list(map(_first_nodes, policy.rates, stencil.strides, stencil.periods))
    axes = np.arange(len(firsts)).repeat(list(map(len, firsts)))
    loops = Loops(axes, np.empty((6, len(axes)), np.int64), np.empty(len(axes)))
    np.concatenate(firsts, out=loops.pairs[0])
    _describe(*layout, stencil.free, policy.rates, policy.absorption, diagonal_shift, loops)
    return loops


def _first_nodes(rates: Floats, stride: int, period: int) -> Integers:
    """No drift leads over an edge, unless that is periodic."""
    rounds = rates.reshape(-1, period)
    is_first, drifts_back = rounds > 0, rounds < 0
    is_first[:, :-stride] &= drifts_back[:, stride:]
    is_first[:, -stride:] &= drifts_back[:, :stride]
    return is_first.ravel().nonzero()[0]


@kernel
def _describe(
    shape: Integers,
    strides: Integers,
    periodic: Mask,
    free: Mask,
    rates: Floats,
    absorption: Floats,
    diagonal_shift: float,
    loops: Loops,
) -> None:
    """Fills in all but the axes and the first nodes."""
    for loop, axis in enumerate(loops.axes):
        first, points, stride = loops.lines[2, loop], shape[axis], strides[axis]
        position, chance = first // stride % points, 1.0
        for step in range(6):
            wanted = position + step - 2
            reached = wanted % points if periodic[axis] else min(max(wanted, 0), points - 1)
            loops.lines[step, loop] = first + (reached - position) * stride
        for step in range(2, 4):
            node = np.uint64(loops.lines[step, loop])
            total = diagonal_shift + absorption[node]
            for other in range(len(rates)):
                total += abs(rates[other, node])
            chance *= abs(rates[axis, node]) / total if free[node] else 0.0
        loops.returns[loop] = chance


def has_tight_loop(stencil: Stencil, policy: Policy, diagonal_shift: float) -> bool:
    return bool(find_loops(stencil, policy, diagonal_shift).returns.max(initial=0) > TIGHT)


def block_of_loops(grid: Grid, stencil: Stencil, policy: Policy, diagonal_shift: float) -> Block | None:
    loops = find_loops(stencil, policy, diagonal_shift)
    tightest = np.flatnonzero(loops.returns > IN_BLOCK)
    if len(tightest) == 0:
        return None
    nodes = np.unique(
        loops.pairs[:, tightest[np.argsort(-loops.returns[tightest], kind="stable")[:MOST_LOOPS]]]
    )
    rates, absorption = policy.rates[:, nodes].astype(float), policy.absorption[nodes].astype(float)
    return Block(nodes, factorise(_matrix_on(grid, nodes, rates, absorption + diagonal_shift)))


def _matrix_on(
    grid: Grid, nodes: Integers, rates: Floats, diagonal_shift: Floats
) -> "scipy.sparse.csr_array":
    points, strides = np.array([grid.shape, grid.strides])[..., np.newaxis]
    position = nodes // strides % points
    targets = nodes + ((position + np.sign(rates).astype(int)) % points - position) * strides
    wanted = np.vstack([nodes, targets]).T
    columns = np.searchsorted(nodes, wanted).clip(max=len(nodes) - 1)
    entries = np.column_stack([abs(rates).sum(axis=0) * DOMINANCE + diagonal_shift, -abs(rates.T)])
    is_inside = nodes[columns] == wanted
    starts = np.concatenate([[0], is_inside.sum(axis=1).cumsum()])
    return scipy.sparse.csr_array((entries[is_inside], columns[is_inside], starts), (len(nodes),) * 2)

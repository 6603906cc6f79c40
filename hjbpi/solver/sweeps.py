"""Gauss-Seidel sweeps for (leak - L) x = b, where L generates a policy's Markov chain. No matrix is built.

Without noise a node depends on one neighbour for each axis. Visiting nodes after those they depend on
solves the system in one sweep wherever the chain has no cycles.
"""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.jit import inline_kernel, kernel
from hjbpi.solver.diffusion import Diffusion
from hjbpi.solver.stencil import SEAM_AHEAD, SEAM_BEHIND


class Chain(NamedTuple):
    """Tuples fix the number of axes when a kernel is compiled, which unrolls the loops over them."""

    strides: tuple[int, ...]
    periods: tuple[int, ...]  # the length of a periodic axis in the flattened grid, else 0
    codes: Integers
    rates: Floats  # [axis, node]
    leak: Floats  # [node]: the discount plus 1/dt
    diffusion: Diffusion


@inline_kernel
def downwind(chain: Chain, axis: int, node: int) -> int:
    """The neighbour that the node moves to along the axis, or the node itself."""
    rate = chain.rates[axis, np.uint64(node)]
    direction = np.int64(rate > 0) - np.int64(rate < 0)
    step = chain.strides[axis]
    if chain.periods[axis] and chain.codes[axis, np.uint64(node)] & (SEAM_AHEAD if rate > 0 else SEAM_BEHIND):
        step -= chain.periods[axis]
    return node + direction * step


@kernel
def order_nodes(chain: Chain, begin: int, end: int, order: Integers, seen: Integers) -> None:
    """Write nodes begin..end to order[begin:end], in depth-first post-order of the chain's moves.

    The stack grows down from the end of that range, which always has room for it.
    """
    for node in range(begin, end):
        seen[np.uint64(node)] = 0
    done, top = begin, end
    for root in range(begin, end):
        if seen[np.uint64(root)]:
            continue
        node = root
        seen[np.uint64(node)] = 1
        while True:
            unseen = -1
            for axis in range(len(chain.strides)):
                target = downwind(chain, axis, node)
                if begin <= target < end and not seen[np.uint64(target)]:
                    unseen = target
            if unseen >= 0:
                top -= 1
                order[np.uint64(top)] = node
                node = unseen
                seen[np.uint64(node)] = 1
                continue
            order[np.uint64(done)] = node
            done += 1
            if top == end:
                break
            node = order[np.uint64(top)]
            top += 1


@kernel
def sweep(
    chain: Chain, order: Integers, begin: int, end: int, source: Floats, x: Floats, outside: Floats
) -> tuple[float, float]:
    """One sweep over nodes begin..end, reading other nodes from `outside`, so that ranges are independent.

    Returns the squared norms of the change in x, and of x.
    """
    diffusion, size = chain.diffusion, np.uint64(end - begin)
    change = norm = 0.0
    for place in range(begin, end):
        node = np.uint64(order[np.uint64(place)])
        total, diagonal = source[node], chain.leak[node]
        for axis in range(len(chain.strides)):
            rate, target = abs(chain.rates[axis, node]), downwind(chain, axis, np.int64(node))
            diagonal += rate
            total += rate * (x[np.uint64(target)] if np.uint64(target - begin) < size else outside[target])
        if len(diffusion.source):
            for link in range(diffusion.starts[node], diffusion.starts[node + np.uint64(1)]):
                rate, target = np.float32(diffusion.rates[link]), diffusion.targets[link]
                diagonal += rate
                total += rate * (x[np.uint64(target)] if np.uint64(target - begin) < size else outside[target])
        new = total * (np.float32(1) / diagonal)
        change += np.float64(new - x[node]) ** 2
        norm += np.float64(new) ** 2
        x[node] = new
    return change, norm


@kernel
def multiply(chain: Chain, begin: int, end: int, x: Floats, out: Floats) -> None:
    """out = (leak - L) x, summed over differences so that a small leak is not lost to rounding."""
    diffusion = chain.diffusion
    for node in range(np.uint64(begin), np.uint64(end)):
        here = np.float64(x[node])
        total = chain.leak[node] * here
        for axis in range(len(chain.strides)):
            total += abs(chain.rates[axis, node]) * (here - x[np.uint64(downwind(chain, axis, np.int64(node)))])
        if len(diffusion.source):
            for link in range(diffusion.starts[node], diffusion.starts[node + np.uint64(1)]):
                total += diffusion.rates[link] * (here - x[np.uint64(diffusion.targets[link])])
        out[node] = total


@kernel
def list_moves(chain: Chain, targets: Integers) -> None:
    for axis in range(len(chain.strides)):
        for node in range(len(targets)):
            targets[node, axis] = downwind(chain, axis, node)

"""Gauss-Seidel sweeps for (σ - L) x = b, where L generates a policy's Markov chain. No matrix is built.

The diagonal shift σ is the discount plus 1/dt.

Without noise a node depends on one neighbour for each axis. With a `far_share` β it also depends on the node
after that: the difference x₁ - x becomes x₁ - x - β (x₂ - 2x₁ + x), which is of second order at β = 1/2.
"""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.runtime.intrinsics import borrowed, pointer_to, prefetch
from hjbpi.runtime.jit import inline_kernel, kernel
from hjbpi.solver.evaluation.ordering import FIRST, GROUP, LENGTH, MOVES, Runs, run_number
from hjbpi.solver.scheme.diffusion import Diffusion

CACHED_NODES, LOOK_AHEAD, LINE = 50_000, 3, 16  # the last is the entries in a cache line
ONE = np.uint64(1)


class Chain(NamedTuple):
    """The tuple has an array [node] for each axis. Its length is compiled in, which unrolls the loops."""

    rates: tuple[Floats, ...]
    absorption: Floats  # each node's own addition to the shift
    diagonal_shift: np.float32  # the discount plus 1/dt


@inline_kernel
def _nodes_of(run: Integers, last: int) -> tuple[np.uint64, np.uint64, np.uint64]:
    """The first, the step and the stop."""
    node, step = np.uint64(run[FIRST]), np.uint64(-1 if run[GROUP] >> last else 1)
    return node, step, node + step * run[LENGTH]


@kernel
def list_weights(
    chain: Chain, far_share: float, jump_totals: Floats | None, weights: Floats, runs: Runs, begin: int
) -> None:
    """For each node, in the sweep's order: the weight of its source, and that of its neighbour on each axis.

    Runs are short and scattered. From arrays in the grid's order, most of what is fetched would go unused.
    """
    axes, own, near = len(chain.rates), np.float32(1 + far_share), np.float32(1 + 2 * far_share)
    at = np.uint64(begin * (axes + 1))
    for key in runs.keys:
        node, step, stop = _nodes_of(runs.table[run_number(key)], axes - 1)
        while node != stop:
            total = np.float32(0) if jump_totals is None else jump_totals[node]
            for axis in range(axes):
                total += own * abs(chain.rates[axis][node])
            weights[at] = stay = np.float32(1) / (total + (chain.diagonal_shift + chain.absorption[node]))
            for axis in range(axes):
                weights[at + np.uint64(axis + 1)] = abs(chain.rates[axis][node]) * (near * stay)
            node, at = node + step, at + np.uint64(axes + 1)


@inline_kernel
def _prefetch_run(run: Integers, last: int, source: Floats, x: Floats) -> None:
    """The processor cannot foresee the next run."""
    first, step = np.int64(run[FIRST]), -LINE if run[GROUP] >> last else LINE
    for line in range(min(int(run[LENGTH]) // LINE + 2, 6)):
        prefetch(pointer_to(source, first + line * step))
        prefetch(pointer_to(x, first + line * step))


@inline_kernel
def _way(run: Integers, column: int) -> np.uint64:
    """That move of the table modulo 2⁶⁴, so that a loop can add it to an address beforehand."""
    first = run[FIRST]
    return np.uint64(np.uint32(first + run[MOVES + column])) - np.uint64(first)


@kernel
def sweep(
    chain: Chain,
    far_share: float,
    weights: Floats,
    diffusion: Diffusion | None,
    source: Floats,
    x: Floats,
    from_zero: bool,
    runs: Runs,
    begin: int,
    end: int,
) -> None:
    chain, weights, source, x, runs = borrowed((chain, weights, source, x, runs))
    for cleared in range(np.uint64(begin), np.uint64(end if from_zero else begin)):
        x[cleared] = 0
    last, ratio = len(chain.rates) - 1, np.float32(far_share / (1 + 2 * far_share))
    at = np.uint64(begin * (last + 2))
    for place, key in enumerate(runs.keys):
        if len(source) > CACHED_NODES and place + LOOK_AHEAD < len(runs.keys):
            _prefetch_run(runs.table[run_number(runs.keys[place + LOOK_AHEAD])], last, source, x)
        run = runs.table[run_number(key)]
        node, step, stop = _nodes_of(run, last)
        latest, earlier = x[node + _way(run, last)], x[node + _way(run, 2 * last + 1)]
        while node != stop:
            total = source[node]
            if diffusion is not None:
                for link in range(np.uint64(diffusion.starts[node]), np.uint64(diffusion.starts[node + ONE])):
                    total += np.float32(diffusion.rates[link]) * x[np.uint32(diffusion.targets[link])]
            total *= weights[at]
            for axis in range(last):
                ahead = x[node + _way(run, axis)]
                if ratio:
                    ahead -= ratio * x[node + _way(run, last + 1 + axis)]
                total += weights[at + np.uint64(axis + 1)] * ahead
            weight = weights[at + np.uint64(last + 1)]
            if ratio:
                total -= weight * ratio * earlier
            # Only one operation waits for the node before.
            earlier, latest = latest, total + weight * latest
            x[node] = latest
            node, at = node + step, at + np.uint64(last + 2)


@kernel
def multiply(chain: Chain, diffusion: Diffusion | None, x: Floats, out: Floats, table: Integers) -> None:
    """out = (σ - L) x, summed over differences so that a small shift is not lost to rounding."""
    last, size = len(chain.rates) - 1, np.uint32(len(x))
    for run in table:
        node, step = run[FIRST], np.uint32(-1 if run[GROUP] >> last else 1)
        latest = x[np.uint32(node + run[MOVES + last])]
        for _ in range(run[LENGTH]):
            here, diagonal_shift = x[node], chain.diagonal_shift + chain.absorption[node]
            total = diagonal_shift * here + abs(chain.rates[last][node]) * (here - latest)
            if diffusion is not None:
                for link in range(np.uint64(diffusion.starts[node]), np.uint64(diffusion.starts[node + 1])):
                    total += diffusion.rates[link] * (here - x[np.uint32(diffusion.targets[link])])
            for axis in range(last):
                target = np.uint32(node + run[MOVES + axis])  # or its copy
                total += abs(chain.rates[axis][node]) * (here - x[min(target, np.uint32(target - size))])
            out[node], latest = total, here
            node = np.uint32(node + step)

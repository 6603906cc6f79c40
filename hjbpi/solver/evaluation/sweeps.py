"""Gauss-Seidel sweeps for (leak - L) x = b, where L generates a policy's Markov chain. No matrix is built.

Without noise a node depends on one neighbour for each axis.
"""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.runtime.jit import fused_kernel, inline_kernel, kernel, prefetch, use_widest_vectors
from hjbpi.solver.evaluation.ordering import FIRST, GROUP, LENGTH, MOVES, Runs, run_number
from hjbpi.solver.scheme.diffusion import Diffusion

CHUNK = 1024  # nodes, which stay in the fastest cache from one loop to the next
CACHED_NODES, LOOK_AHEAD, LINE = 50_000, 3, 16  # the last is the entries in a cache line
ONE = np.uint64(1)


class Chain(NamedTuple):
    """The tuple has an array [node] for each axis. Its length is compiled in, which unrolls the loops."""

    rates: tuple[Floats, ...]
    groups: Integers  # bit k says that the drift along axis k is positive
    leak: Floats  # the discount plus 1/dt
    inverse_diagonal: Floats


@kernel
def describe_nodes(
    chain: Chain,
    jump_totals: Floats | None,
    leak: float,
    absorption: Floats,
    begin: int,
    end: int,
) -> None:
    """Fill in the chain from its rates."""
    use_widest_vectors()
    for first in range(begin, end, CHUNK):
        nodes = range(np.uint64(first), np.uint64(min(first + CHUNK, end)))
        for node in nodes:
            total, group = np.float32(0), 0
            for axis in range(len(chain.rates)):
                total += abs(chain.rates[axis][node])
                group |= (chain.rates[axis][node] > 0) << axis
            own_leak = np.float32(leak) + absorption[node]
            if jump_totals is not None:
                total += jump_totals[node]
            chain.groups[node], chain.leak[node] = group, own_leak
            chain.inverse_diagonal[node] = np.float32(1) / (total + own_leak)


@inline_kernel
def _prefetch_run(chain: Chain, run: Integers, source: Floats, x: Floats) -> None:
    """Runs are too short, and too scattered, for the processor to foresee."""
    first, length = np.int64(run[FIRST]), np.int64(run[LENGTH])
    step = -LINE if run[GROUP] >> (len(chain.rates) - 1) else LINE
    for line in range(length // LINE + 2 if length < 4 * LINE else 6):
        node = first + line * step
        prefetch(source, node)
        prefetch(x, node)
        prefetch(chain.inverse_diagonal, node)
        for axis in range(len(chain.rates)):
            prefetch(chain.rates[axis], node)


@fused_kernel
def sweep(
    chain: Chain,
    diffusion: Diffusion | None,
    source: Floats,
    x: Floats,
    from_zero: bool,
    runs: Runs,
    begin: int,
    end: int,
) -> None:
    for cleared in range(np.uint64(begin), np.uint64(end if from_zero else begin)):
        x[cleared] = 0
    last = len(chain.rates) - 1
    for place, key in enumerate(runs.keys):
        if len(source) > CACHED_NODES and place + LOOK_AHEAD < len(runs.keys):
            _prefetch_run(chain, runs.table[run_number(runs.keys[place + LOOK_AHEAD])], source, x)
        run = runs.table[run_number(key)]
        node, step = np.uint64(run[FIRST]), np.uint64(-1 if run[GROUP] >> last else 1)
        latest, stop = x[np.uint32(node + run[MOVES + last])], node + step * run[LENGTH]
        while node != stop:
            total = source[node]
            if diffusion is not None:
                for link in range(np.uint64(diffusion.starts[node]), np.uint64(diffusion.starts[node + ONE])):
                    total += np.float32(diffusion.rates[link]) * x[np.uint32(diffusion.targets[link])]
            for axis in range(last):
                total += abs(chain.rates[axis][node]) * x[np.uint32(node + run[MOVES + axis])]
            # Only one operation waits for the node before.
            inverse = chain.inverse_diagonal[node]
            chance = abs(chain.rates[last][node]) * inverse
            x[node] = latest = total * inverse + chance * latest
            node += step


@kernel
def multiply(chain: Chain, diffusion: Diffusion | None, x: Floats, out: Floats, table: Integers) -> None:
    """out = (leak - L) x, summed over differences so that a small leak is not lost to rounding."""
    last, size = len(chain.rates) - 1, np.uint32(len(x))
    for run in table:
        node, step = run[FIRST], np.uint32(-1 if run[GROUP] >> last else 1)
        latest = x[np.uint32(node + run[MOVES + last])]
        for _ in range(run[LENGTH]):
            here = x[node]
            total = chain.leak[node] * here + abs(chain.rates[last][node]) * (here - latest)
            if diffusion is not None:
                for link in range(np.uint64(diffusion.starts[node]), np.uint64(diffusion.starts[node + 1])):
                    total += diffusion.rates[link] * (here - x[np.uint32(diffusion.targets[link])])
            for axis in range(last):
                target = np.uint32(node + run[MOVES + axis])  # or its copy
                total += abs(chain.rates[axis][node]) * (here - x[min(target, np.uint32(target - size))])
            out[node], latest = total, here
            node = np.uint32(node + step)

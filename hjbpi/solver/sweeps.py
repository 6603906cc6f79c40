"""Gauss-Seidel sweeps for (leak - L) x = b, where L generates a policy's Markov chain. No matrix is built.

Without noise a node depends on one neighbour for each axis.
"""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.jit import kernel
from hjbpi.solver.diffusion import Diffusion
from hjbpi.solver.stencil import SEAM_AHEAD, SEAM_BEHIND, Stencil


class Chain(NamedTuple):
    """The tuples have an array [node] for each axis. Their length is compiled in, which unrolls the loops.

    Each thread sweeps a range of nodes. A move out of that range points at the target's copy, which lies one
    grid further on and changes only between sweeps. So the result does not depend on the threads' timing.
    """

    rates: tuple[Floats, ...]
    targets: tuple[Integers, ...]  # unsigned; the node itself where it does not move
    leak: Floats  # the discount plus 1/dt
    inverse_diagonal: Floats


@kernel
def link_axis(stencil: Stencil, axis: int, rates: Floats, targets: Integers, begin: int, end: int) -> None:
    stride, size = np.int32(stencil.strides[axis]), np.uint32(len(targets))
    wrapped = np.int32(stride - stencil.shape[axis] * stride)
    codes, own_rates, own_targets = stencil.codes[axis, begin:end], rates[begin:end], targets[begin:end]
    for lane in range(end - begin):
        rate, code = own_rates[lane], codes[lane]
        ahead, behind = wrapped if code & SEAM_AHEAD else stride, wrapped if code & SEAM_BEHIND else stride
        place = np.uint32(lane + (ahead if rate > 0 else -behind if rate < 0 else np.int32(0)))
        copy = size if place >= np.uint32(end - begin) else np.uint32(0)
        own_targets[lane] = np.uint32(place + begin + copy)


@kernel
def set_diagonal(
    chain: Chain, leak: float, caution: float, typical_rate: float, relative: Floats, begin: int, end: int
) -> None:
    """Where the relative residual nears 1, `caution` times the node's rate joins the leak."""
    leaks, inverses, residuals = chain.leak[begin:end], chain.inverse_diagonal[begin:end], relative[begin:end]
    for lane in range(len(leaks)):
        inverses[lane] = 0
    for rates in chain.rates:
        own_rates = rates[begin:end]
        for lane in range(len(leaks)):
            inverses[lane] += abs(own_rates[lane])
    for lane in range(len(leaks)):
        doubt = np.float32(caution) * min(residuals[lane] * residuals[lane], np.float32(1))
        leaks[lane] = np.float32(leak) + doubt * (inverses[lane] + np.float32(typical_rate))
        inverses[lane] = np.float32(1) / (inverses[lane] + leaks[lane])


@kernel
def sweep(chain: Chain, diffusion: Diffusion | None, order: Integers, source: Floats, x: Floats) -> None:
    for place in range(len(order)):
        node = order[place]
        total = source[node]
        if diffusion is not None:
            for link in range(np.uint64(diffusion.starts[node]), np.uint64(diffusion.starts[node + 1])):
                total += np.float32(diffusion.rates[link]) * x[np.uint32(diffusion.targets[link])]
        for axis in range(len(chain.targets)):
            total += abs(chain.rates[axis][node]) * x[chain.targets[axis][node]]
        x[node] = total * chain.inverse_diagonal[node]


@kernel
def multiply(chain: Chain, diffusion: Diffusion | None, begin: int, end: int, x: Floats, out: Floats) -> None:
    """out = (leak - L) x, summed over differences so that a small leak is not lost to rounding."""
    size = np.uint32(len(x))
    for node in range(np.uint64(begin), np.uint64(end)):
        total = chain.leak[node] * x[node]
        if diffusion is not None:
            for link in range(
                np.uint64(diffusion.starts[node]), np.uint64(diffusion.starts[node + np.uint64(1)])
            ):
                total += diffusion.rates[link] * (x[node] - x[np.uint32(diffusion.targets[link])])
        for axis in range(len(chain.targets)):
            target = chain.targets[axis][node]
            total += abs(chain.rates[axis][node]) * (x[node] - x[min(target, np.uint32(target - size))])
        out[node] = total

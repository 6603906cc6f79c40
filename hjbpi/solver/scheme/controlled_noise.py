"""Noise that the controls scale: jumps on a fixed pattern, at rates that belong to the policy.

The weights are those of Kushner and Dupuis, along the axes and the diagonals. They must be formulas, to be
minimised over, which rules out Selling's reduction. Strong correlation makes an axis's weight negative. The
high-order scheme takes it as it is, and the first-order operator takes zero.
"""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas import Formula, terms
from hjbpi.grid.problem import GridProblem
from hjbpi.runtime.jit import inline_kernel
from hjbpi.solver.scheme.diffusion import Diffusion, NoiseStencil
from hjbpi.solver.scheme.selling import Offset


class UnitJumps(NamedTuple):
    """A `Diffusion` for each offset, with the weight 1, merged node by node."""

    starts: Integers
    targets: Integers
    rates: Floats
    offsets: Integers  # the number of each link's offset
    sources: Floats  # [offset, node]


NO_JUMPS = UnitJumps(
    np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0), np.zeros(0, np.uint8), np.zeros((0, 0))
)


def jump_weights(problem: GridProblem) -> dict[Offset, Formula]:
    """Of each offset's second difference, or its switch. Empty unless the noise is controlled."""
    if not problem.has_controlled_noise:
        return {}
    spacing, units = problem.grid.spacing, np.eye(problem.grid.dimension, dtype=int)

    def diffusion(k: int, other: int) -> Formula:
        return terms.multiply(
            [terms.constant(0.5 / spacing[k] / spacing[other]), problem.covariance(k, other)]
        )

    weights = {tuple(unit): diffusion(k, k) for k, unit in enumerate(units)}
    for k, other in combinations(range(len(units)), 2):
        if (shared := diffusion(k, other)) == 0:
            continue
        for sign in (1, -1):
            signed = terms.multiply([terms.constant(sign), shared])
            weights[tuple(units[k] + sign * units[other])] = terms.call("max", [signed, terms.ZERO])
        for unit in (tuple(units[k]), tuple(units[other])):
            weights[unit] = terms.subtract(weights[unit], terms.call("abs", [shared]))
    weights |= {switch.offset(len(units)): switch.rate for switch in problem.switches}
    return {offset: weight for offset, weight in weights.items() if weight != 0}


def unit_stencil(problem: GridProblem) -> NoiseStencil:
    return NoiseStencil({offset: np.ones(()) for offset in jump_weights(problem)}, np.zeros((1, 0)), 0.0)


def merge(diffusions: list[Diffusion]) -> UnitJumps:
    nodes = len(diffusions[0].source)
    blocks = [scipy.sparse.csr_array((d.rates, d.targets, d.starts), (nodes, nodes)) for d in diffusions]
    links = scipy.sparse.hstack(blocks, format="csr")
    offsets, targets = np.divmod(links.indices, nodes)
    sources = np.array([diffusion.source for diffusion in diffusions])
    return UnitJumps(
        links.indptr.astype(np.int64), targets.astype(np.int32), links.data, offsets.astype(np.uint8), sources
    )


@inline_kernel
def second_differences(value: Floats, jumps: UnitJumps, first: int, count: int, out: Floats) -> None:
    """Fill out[offset, lane]."""
    for lane in range(count if len(jumps.sources) else 0):
        node = first + lane
        for offset in range(len(jumps.sources)):
            out[offset, lane] = jumps.sources[offset, node]
        for link in range(jumps.starts[node], jumps.starts[node + 1]):
            out[jumps.offsets[link], lane] += jumps.rates[link] * (value[jumps.targets[link]] - value[node])


@inline_kernel
def weigh_jumps(
    jumps: UnitJumps,
    registers: Floats,
    weights: Integers,
    first: int,
    count: int,
    scheme: Diffusion,
    monotone: Diffusion,
) -> None:
    """Write the rates of both, given the register of each offset's weight."""
    for lane in range(count if len(weights) else 0):
        node = first + lane
        scheme.source[node] = 0.0
        for offset in range(len(weights)):
            scheme.source[node] += registers[weights[offset], lane] * jumps.sources[offset, node]
        for link in range(jumps.starts[node], jumps.starts[node + 1]):
            scheme.rates[link] = rate = registers[weights[jumps.offsets[link]], lane] * jumps.rates[link]
            monotone.rates[link] = max(rate, 0.0)

"""The term ½ tr(g1ᵀ ∇²V g1), as rates of jumping between nodes. It is the same for every policy.

A switch is one more such jump. Its offset lies along a discrete axis, where it wraps round and has no mirror.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.formulas import evaluate
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.exits import locate_exits
from hjbpi.solver.analysis.a_priori import SlopeRule
from hjbpi.solver.scheme.rims import find_rim
from hjbpi.solver.scheme.selling import Offset, Weights, decompose


class Diffusion(NamedTuple):
    """At node i: source[i] + Σ rates[n] (V[targets[n]] - V[i]), over n in starts[i]:starts[i + 1]."""

    starts: Integers
    targets: Integers
    rates: Floats
    source: Floats  # what jumps over an edge or at a barrier cost; empty without noise


NO_DIFFUSION = Diffusion(np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0), np.zeros(0))


class NoiseStencil(NamedTuple):
    weights: Weights  # of the second difference along each offset, at broadcast shape
    excess: Floats  # [..., axis]: the part of those weights that is there only to keep them non-negative
    excess_share: float  # its largest ratio to the true diffusion

    def without_excess(self) -> Weights:
        """Consistent to second order, but no longer monotone."""
        weights = dict(self.weights)
        for k, unit in enumerate(np.eye(self.excess.shape[-1], dtype=int)):
            if self.excess[..., k].any():
                weights[tuple(unit)] = weights.get(tuple(unit), 0) - self.excess[..., k]
        return weights


def noise_stencil(problem: GridProblem, controls: Sequence[Floats] = ()) -> NoiseStencil:
    stencil, mesh = _wiener_stencil(problem, controls), problem.grid.mesh()
    rates = {each.offset(len(mesh)): evaluate(each.rate, mesh, controls) for each in problem.switches}
    return stencil._replace(weights=stencil.weights | rates)


def is_switch(grid: Grid, offset: Offset) -> bool:
    return any(step and axis.is_discrete for axis, step in zip(grid.axes, offset, strict=True))


def _wiener_stencil(problem: GridProblem, controls: Sequence[Floats]) -> NoiseStencil:
    grid = problem.grid
    if not problem.has_diffusion:
        return NoiseStencil({}, np.zeros((1, grid.dimension)), 0.0)
    mesh = grid.mesh()
    entries = [
        evaluate(entry, mesh, controls) / h
        for row, h in zip(problem.noise, grid.spacing, strict=True)
        for entry in row
    ]
    shape = np.broadcast_shapes((1,) * grid.dimension, *(entry.shape for entry in entries))
    noise = np.stack([np.broadcast_to(entry, shape).ravel() for entry in entries], axis=1)
    noise = np.nan_to_num(noise, posinf=0, neginf=0).reshape(len(noise), grid.dimension, -1)
    covariances = noise @ noise.swapaxes(1, 2) / 2
    # A stencil that grows like √points still shrinks with the spacing, and so does its excess.
    weights, excess = decompose(covariances, reach=max(2, round(math.sqrt(max(grid.shape)) / 2)))
    share = excess.sum(axis=1) / np.maximum(np.einsum("nii->n", covariances), 1e-300)
    return NoiseStencil(
        {offset: weight.reshape(shape) for offset, weight in weights.items()},
        excess.reshape(*shape, -1),
        float(share.max()),
    )


def build_diffusion(
    problem: GridProblem,
    weights: Weights,
    free: Mask,
    blocked: Mask | None,
    edge: SlopeRule,
    tolls: Floats,
    time: float | None,
) -> Diffusion:
    """Jumps from free nodes. One onto a blocked node moves nothing, and costs the toll at its start."""
    grid = problem.grid
    source = np.zeros(grid.size)
    which, exit_cost = locate_exits(problem.exits, grid.mesh(time))
    in_exit = (which >= 0) & np.isfinite(exit_cost)
    total = scipy.sparse.csr_array((grid.size, grid.size))
    for nodes, offset, rates in _jumps(grid, weights, free):
        targets, rise = _land(grid, nodes, offset, edge)
        ending = np.flatnonzero(in_exit.ravel()[targets])
        if len(ending) and not is_switch(grid, offset):
            # A jump that ends at the exit's very rim keeps the scheme second order.
            share, rim_cost = find_rim(
                problem, nodes[ending], offset, exit_cost.ravel()[targets[ending]], time
            )
            rise[ending] += rim_cost - exit_cost.ravel()[targets[ending]]
            rates = rates.copy()
            rates[ending] /= share
        kept = targets != nodes
        if blocked is not None:
            is_barred = blocked.ravel()[targets]
            rise[is_barred], kept = tolls[nodes[is_barred]], kept & ~is_barred
        source[nodes] += rates * rise
        links = (nodes[kept].astype(np.int32), targets[kept].astype(np.int32))
        total += scipy.sparse.csr_array((rates[kept], links), shape=total.shape)
    return Diffusion(
        total.indptr.astype(np.int64), total.indices.astype(np.int32, copy=False), total.data, source
    )


def at_fourth_order(grid: Grid, weights: Weights, usable: Mask) -> Weights:
    """Richardson's extrapolation of each second difference, where five nodes in its line are usable."""
    wide = dict(weights)
    for offset in (each for each in weights if not is_switch(grid, each)):
        fits, double = usable, tuple(2 * step for step in offset)
        for multiple in (-2, -1, 1, 2):
            there = usable
            for k, (axis, step) in enumerate(zip(grid.axes, offset, strict=True)):
                aim = np.arange(axis.points) + multiple * step
                exists = axis.periodic | ((aim >= 0) & (aim < axis.points))
                there = (there.swapaxes(k, -1)[..., aim % axis.points] & exists).swapaxes(k, -1)
            fits = fits & there
        wide[offset] = wide[offset] + weights[offset] * fits / 3
        wide[double] = wide.get(double, 0) - weights[offset] * fits / 12
    return wide


def _jumps(grid: Grid, weights: Weights, free: Mask) -> Iterator[tuple[Integers, Offset, Floats]]:
    for offset, weight in weights.items():
        jumping = free & (weight != 0)
        nodes, rates = np.flatnonzero(jumping), np.broadcast_to(weight, grid.shape)[jumping]
        yield nodes, offset, rates
        if not is_switch(grid, offset):
            yield nodes, tuple(-step for step in offset), rates


def _land(grid: Grid, nodes: Integers, offset: Offset, edge: SlopeRule) -> tuple[Integers, Floats]:
    """The node where each jump ends, and how much higher V is at the point that it aimed for."""
    targets, overshoots = nodes.copy(), {}
    for k in np.flatnonzero(offset).tolist():
        axis = grid.axes[k]
        start = nodes // grid.strides[k] % axis.points
        aim = start + offset[k]
        if axis.periodic or axis.is_discrete:
            end = aim % axis.points
        elif axis.edge_at(offset[k]) == "reflect":
            end = axis.cells - abs(aim % (2 * axis.cells) - axis.cells)
            if (
                axis.slopes[int(offset[k] > 0)] != 0
            ):  # the mirror image differs by the slope times the distance
                overshoots[k] = (aim - end) * axis.spacing
        else:
            end = aim.clip(0, axis.cells)
            if axis.edge_at(offset[k]) == "open":
                overshoots[k] = (aim - end) * axis.spacing
        targets += (end - start) * grid.strides[k]

    rise = np.zeros(len(nodes))
    for k, overshoot in overshoots.items():
        beyond = np.flatnonzero(overshoot)
        # The slope halfway to the aim gives the exact rise of a quadratic.
        halfway = [
            axis.nodes[index] + (overshoots[j][beyond] / 2 if j in overshoots else 0)
            for j, (axis, index) in enumerate(
                zip(grid.axes, np.unravel_index(targets[beyond], grid.shape), strict=True)
            )
        ]
        if grid.axes[k].edge_at(offset[k]) == "reflect":
            halfway[k] = np.full(len(beyond), grid.axes[k].upper if offset[k] > 0 else grid.axes[k].lower)
        rise[beyond] += abs(overshoot[beyond]) * edge(k, int(np.sign(offset[k])), halfway)
    return targets, rise

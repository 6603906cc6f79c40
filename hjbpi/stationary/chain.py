"""The closed loop as a Markov chain on the grid, and the correction that takes out its artificial diffusion.

The drift is differenced centrally, with the least diffusion added that leaves no rate negative (Kushner and
Dupuis). The correction turns that diffusion into the third-order upwind term. Every edge reflects.
"""

from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.formulas import evaluate
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.simulation.joint import joint_problem
from hjbpi.solver.evaluation.links import diagonal_matrix
from hjbpi.solver.scheme.diffusion import is_switch, noise_stencil
from hjbpi.solver.standard_form import standard_form

Matrix: TypeAlias = scipy.sparse.csr_array
_NEGLIGIBLE_DRIFT = 1e-9  # of the fastest drift along an axis: what is slower is rounding


class Chain(NamedTuple):
    """A Markov chain on the nodes. Entry (i, j) of a matrix is the rate from node i to node j."""

    grid: Grid
    rates: Matrix  # with no diagonal
    correction: Matrix  # each row sums to zero
    leaves: Mask  # [axis, end, node]: the nodes on that end from which the closed loop would cross it
    rests: Mask  # likewise, those that it does not move away from
    crossing_time: float  # of the box, along the slowest axis that moves

    def generator(self, inside: Mask, *, corrected: bool = False) -> Matrix:
        """The generator Q on a closed class, without the correction where that would reach beyond it."""
        matrix, nodes = self.everywhere(inside, corrected=corrected), np.flatnonzero(inside)
        return Matrix(matrix if inside.all() else matrix[nodes][:, nodes])

    def everywhere(self, inside: Mask, *, corrected: bool) -> Matrix:
        """The same, with the rows and columns of all nodes."""
        matrix = self.rates - diagonal_matrix(self.rates.sum(axis=1))
        if corrected:
            stays_inside = abs(self.correction) @ ~inside == 0
            matrix = matrix + diagonal_matrix(stays_inside * 1.0) @ self.correction
        return Matrix(matrix)


def closed_loop_chain(problem: GridProblem, controls: list[Floats], usable: Mask) -> Chain:
    """`controls` holds both players', on the grid. Only `usable` nodes, a flat mask, are linked."""
    problem = joint_problem(standard_form(replace(problem, varying_discount=None)))
    grid, mesh = problem.grid, problem.grid.mesh()
    nodes, units = np.arange(grid.size), np.eye(grid.dimension, dtype=int)
    rates, correction = Matrix((grid.size, grid.size)), Matrix((grid.size, grid.size))

    def flat(field: ArrayLike) -> Floats:
        return np.where(usable, np.broadcast_to(field, grid.shape).ravel(), 0.0)

    def links(targets: Integers, weights: Floats) -> Matrix:
        kept = (weights != 0) & usable[targets]
        return Matrix((weights[kept], targets[kept], np.append(0, np.cumsum(kept))), shape=rates.shape)

    noise = noise_stencil(problem, controls) if problem.has_noise else None
    weights = {} if noise is None else dict(noise.weights)
    leaves, rests = np.zeros((2, grid.dimension, 2, grid.size), dtype=bool)
    crossing_rates = []
    for k, axis in enumerate(grid.continuous_axes):
        drift = flat(evaluate(problem.dynamics[k], mesh, controls)) / axis.spacing
        drift[abs(drift) <= _NEGLIGIBLE_DRIFT * np.quantile(abs(drift), 0.9)] = 0.0
        diffusion = flat(weights.pop(tuple(units[k]), 0.0))
        is_noisy = flat(evaluate(problem.covariance(k, k), mesh, controls)) > 0
        added = np.maximum(abs(drift) / 2 - diffusion, 0.0)
        ahead, behind = (np.maximum(diffusion, abs(drift) / 2) + way * drift / 2 for way in (1, -1))
        crossing_rates.append(np.mean(abs(drift) / axis.cells + diffusion / axis.cells**2))

        index, way = nodes // grid.strides[k] % axis.points, np.where(drift > 0, 1, -1)
        has_room = np.ones(grid.size, dtype=bool)
        if not axis.periodic:
            ends = np.array([index == 0, index == axis.cells])
            outward = np.array([-drift, drift])
            leaves[k], rests[k] = ends & (is_noisy | (outward > 0)), ends & ~is_noisy & (outward >= 0)
            # An end has half a cell, so its inward rate counts twice: once more by the mirror.
            ahead, behind = np.where(ends[1], behind, ahead), np.where(ends[0], ahead, behind)
            has_room = ~ends.any(axis=0) & (index + 2 * way >= 0) & (index + 2 * way <= axis.cells)
        rates += links(_moved(grid, units[k]), ahead) + links(_moved(grid, -units[k]), behind)

        line = [_moved(grid, steps * np.outer(units[k], way)) for steps in (-1, 0, 1, 2)]
        has_room &= usable[line].all(axis=0)
        excess = 0.0 if noise is None else flat(noise.excess[..., k])
        for targets, third, second in zip(line, (-2, 3, 0, -1), (1, -2, 1, 0), strict=True):
            correction += links(targets, has_room * (added * third / 3 - excess * second))
    for offset, weight in weights.items():
        for sign in (1,) if is_switch(grid, offset) else (1, -1):
            rates += links(_moved(grid, sign * np.array(offset)), flat(weight))
    for switch in problem.switches:
        crossing_rates.append(np.mean(flat(weights[switch.offset(grid.dimension)])))
    slowest = min((rate for rate in crossing_rates if rate > 0), default=1.0)
    return Chain(grid, rates, correction, leaves, rests, float(1 / slowest))


def _moved(grid: Grid, steps: Integers) -> Integers:
    """Where each node lands after steps[axis], which may differ from node to node."""
    targets = np.arange(grid.size)
    for axis, stride, step in zip(grid.axes, grid.strides, steps, strict=True):
        if np.any(step):
            start = np.arange(grid.size) // stride % axis.points
            mirrored = axis.cells - abs((start + step) % (2 * axis.cells) - axis.cells)
            wraps = axis.periodic or axis.is_discrete
            targets += (((start + step) % axis.points if wraps else mirrored) - start) * stride
    return targets

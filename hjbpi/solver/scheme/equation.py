"""The HJB equation on one grid."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.problem.grid import Grid
from hjbpi.problem.projection import minimise_over_controls
from hjbpi.runtime.threads import parallel_map
from hjbpi.solver.analysis.estimates import Landscape
from hjbpi.solver.improvement.coupled import CoupledControls, coupled_controls
from hjbpi.solver.improvement.greedy_pass import Policy, Scratch, Terms, improve_nodes
from hjbpi.solver.improvement.separate import separate_controls
from hjbpi.solver.partition import node_ranges
from hjbpi.solver.scheme.coefficients import tabulate
from hjbpi.solver.scheme.diffusion import NO_DIFFUSION, build_diffusion, noise_stencil
from hjbpi.solver.scheme.dirichlet import prescribe
from hjbpi.solver.scheme.stencil import FORBIDDEN, build_stencil

FIRST_ORDER = np.zeros(0, np.uint8)  # the blend that selects the paper's scheme


class _Piece(NamedTuple):
    """The nodes that one thread improves, and its working memory."""

    nodes: tuple[int, int]
    scratch: Scratch
    coupled: CoupledControls | None


class DiscreteEquation:
    """Holds the current policy. Arrays over the nodes are flat, except masks."""

    def __init__(self, landscape: Landscape, grid: Grid) -> None:
        self.landscape, self.grid = landscape, grid
        self.problem = problem = replace(landscape.problem, grid=grid)
        self.prescribed = prescribe(landscape, grid)
        self.coefficients = tabulate(problem)
        self.noise = noise_stencil(problem) if problem.has_noise else None
        self.separate = separate_controls(landscape.problem)
        weight = np.array(problem.control_weight, dtype=float)
        self.terms = Terms(weight, float(landscape.discount), 0.0, 0.1 * landscape.scales.small_cost)
        self.policy = Policy.allocate(len(weight), grid.dimension, grid.size)
        self.reset_control()
        self.blend = FIRST_ORDER
        self.barriers_are_settled = True
        self.restrict(None, None)

    def reset_control(self) -> None:
        """To the smallest one in U."""
        control_set = self.problem.control_set
        smallest: Floats = np.zeros(len(self.problem.controls))
        if not control_set.slack(smallest) > 0:
            smallest = minimise_over_controls(np.eye(len(smallest)), control_set, smallest)
        self.policy.control[:] = smallest[:, np.newaxis]

    def restrict(self, hopeless: Mask | None, barred: Mask | None) -> None:
        """Take the `hopeless` nodes out of the unknowns, and put walls round the `barred` ones."""
        landscape, fixed = self.landscape, self.prescribed
        self.hopeless, self.barred = hopeless, barred
        self.free = np.ones(self.grid.shape, dtype=bool) if hopeless is None else ~hopeless
        self.free.ravel()[fixed.nodes] = False
        peril = None if barred is None else barred.astype(np.int8) + (0 if hopeless is None else hopeless)
        self.stencil = build_stencil(
            self.grid, self.free, fixed.in_exit, peril, landscape.edge_slope, landscape.barrier_slope
        )
        self.diffusion = self.accurate_diffusion = NO_DIFFUSION
        if self.noise is not None:
            layout = (self.free, barred, landscape.edge_slope)
            self.diffusion = self.accurate_diffusion = build_diffusion(
                self.problem, self.noise.weights, *layout
            )
            if self.noise.excess_share > 0:
                self.accurate_diffusion = build_diffusion(self.problem, self.noise.without_excess(), *layout)

    def stop_at(self, nodes: Mask) -> None:
        """Make the current policy's chain stop at these nodes (a flat mask)."""
        self.stencil.free[nodes] = False
        self.policy.rates[:, nodes] = 0
        if self.noise is not None:
            self.diffusion.rates[np.repeat(nodes, np.diff(self.diffusion.starts))] = 0

    def impose(self, value: Floats, hopeless_value: float = 0.0) -> None:
        """Put the prescribed values in place. Kernels need a finite number even where V is infinite."""
        value[self.prescribed.nodes] = self.prescribed.values
        if self.hopeless is not None:
            value[self.hopeless.ravel()] = hopeless_value

    def improve(self, value: Floats, *, keep_control: bool = False) -> tuple[float, float]:
        """Make the policy greedy for V; returns the largest relative residual and change of control."""
        diffusion = self.accurate_diffusion if len(self.blend) else self.diffusion
        equation = (self.stencil, self.blend, self.coefficients, diffusion, self.terms, self.separate)

        def improve_piece(piece: _Piece) -> tuple[float, float]:
            work = (not keep_control, self.policy, piece.scratch, *piece.nodes)
            return improve_nodes(value, *equation, piece.coupled, *work)

        residual, change = np.array(parallel_map(improve_piece, self._pieces)).max(axis=0).tolist()
        return residual, change

    @cached_property
    def _pieces(self) -> list[_Piece]:
        problem, is_coupled = self.landscape.problem, self.separate is None
        return [
            _Piece(
                nodes, Scratch.allocate(self.coefficients), coupled_controls(problem) if is_coupled else None
            )
            for nodes in node_ranges(self.grid.size, effort=20 if is_coupled else 2)
        ]

    def breaks_constraint(self) -> Mask:
        """The nodes, flat, where the policy drifts out over a `constrain` edge."""
        return self.policy.residual > np.float32(FORBIDDEN**0.5)

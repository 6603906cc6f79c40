"""Policy evaluation: solves (σ - L) x = b for the current policy, by the cheapest method that works.

L generates the policy's Markov chain, and the diagonal shift σ is the discount plus 1/dt.

Sweeps are enough for most deterministic problems. Cycles in the chain call for BiCGStab on top of them, and
strong noise or slow orbits for a preconditioner built on the assembled matrix.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy

from hjbpi.arrays import Floats, Mask
from hjbpi.runtime.threads import side_by_side
from hjbpi.solver.evaluation.direct import DOMINANCE, factorise
from hjbpi.solver.evaluation.links import diagonal_matrix, drift_links, with_drift_as_jumps
from hjbpi.solver.evaluation.multigrid import multigrid
from hjbpi.solver.evaluation.ordering import Runs, Slab, borders, order_runs
from hjbpi.solver.evaluation.sweeps import Chain, list_weights, multiply, sweep
from hjbpi.solver.improvement.average import take_out_constant
from hjbpi.solver.partition import sweep_ranges
from hjbpi.solver.scheme.diffusion import NO_DIFFUSION
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.policy import Policy

Operator = Callable[[Floats], Floats]

KRYLOV_STEPS = 30  # with sweeps as the preconditioner
STEPS_WITH_NOISE = 6  # multigrid pays sooner then
STALE_STEPS = 4  # with a matrix preconditioner that was built for an earlier policy
DIRECT_NODES = 3000  # up to which the matrix is factorised
EXTENSION_ACCURACY = 1e-3  # chances and shares are only compared with thresholds


class PolicyEvaluator:
    def __init__(self, equation: DiscreteEquation, policy: Policy, far_share: float = 0.0) -> None:
        """A `far_share` makes the sweeps those of a more accurate operator, for use as a preconditioner."""
        grid, self._far_share = equation.grid, far_share
        self.policy, self.grid, self.free = policy, grid, equation.stencil.free
        self._noise = None if equation.noise is None else equation.jumps(policy, monotone=True)
        self._equation = equation
        self._is_game = len(policy.opposing_rates) > 0
        self.diffusion = NO_DIFFUSION if self._is_game else self._noise  # a game's is set with each policy
        self._jumps_vary = equation.problem.has_controlled_noise or self._is_game
        self.chain = Chain(tuple(policy.rates), policy.absorption, np.float32(0))
        self._groups = np.empty(grid.size, np.uint8)
        self._weights, self._has_weights = np.empty((grid.dimension + 1) * grid.size, np.float32), False
        # Jumps have no copies to point at, so with noise there is one slab.
        ranges = sweep_ranges(grid) if self.diffusion is None else [(0, grid.size)]
        self.slabs = [Slab(grid, begin, end) for begin, end in ranges]
        # The nodes, then their copies, of which only those at a slab's ends are ever touched.
        self.x = np.zeros(2 * grid.size, np.float32)
        self._borders = borders(grid, self.slabs)
        self._pieces: list[tuple[Runs, int, int]] = []
        self.needs_matrix = grid.is_line and self.diffusion is not None
        self.preconditioner: Operator | None = None

    def follow_policy(self, diagonal_shift: float, *, reorder: bool = True) -> None:
        """Set up for the current policy. `reorder` chooses anew which drift signs are swept first."""
        if self._is_game:
            self.diffusion = with_drift_as_jumps(self._noise, self.grid, self.policy.opposing_rates)
        if self._jumps_vary:
            for cached in ("_jumps", "_jump_totals"):
                vars(self).pop(cached, None)
        self.chain, self._has_weights = self.chain._replace(diagonal_shift=np.float32(diagonal_shift)), False
        order_runs(self.slabs, self.chain.rates, self._groups, rerank=reorder)
        self._pieces = [(slab.runs, slab.begin, slab.end) for slab in self.slabs]

    @cached_property
    def _jumps(self) -> scipy.sparse.csr_array:
        noise = self.diffusion
        assert noise is not None
        return scipy.sparse.csr_array(
            (noise.rates, noise.targets, noise.starts.astype(np.int32)), (self.grid.size,) * 2
        )

    @cached_property
    def _jump_totals(self) -> Floats:
        return self._jumps.sum(axis=1).astype(np.float32)

    def _list_weights(self) -> None:
        """Left to the first sweep, since a policy that is solved by its matrix needs none."""
        jump_totals = None if self.diffusion is None else self._jump_totals
        pieces = [(slab.runs, slab.begin) for slab in self.slabs]
        side_by_side(list_weights, (self.chain, self._far_share, jump_totals, self._weights), pieces)
        self._has_weights = True

    def relax(self, source: Floats, sweeps: int) -> Floats:
        """Sweep from zero. The next call overwrites the result."""
        self.sweep(source, self.x, sweeps, from_zero=True)
        return self.x[: self.grid.size]

    def sweep(self, source: Floats, x: Floats, sweeps: int, *, from_zero: bool) -> None:
        """Gauss-Seidel on the first half of `x`. The second holds the copies that the slabs exchange."""
        if not self._has_weights:
            self._list_weights()
        nodes, copies = x.reshape(2, -1)
        for is_zero in [from_zero] + [False] * (sweeps - 1):
            for border in self._borders:
                copies[border] = 0 if is_zero else nodes[border]
            system = (self.chain, self._far_share, self._weights, self.diffusion, source, x, is_zero)
            side_by_side(sweep, system, self._pieces)

    def solve(self, source: Floats, accuracy: float) -> Floats:
        """To that relative residual, if it can be reached."""
        if not self.needs_matrix:
            steps = KRYLOV_STEPS if self.diffusion is None else STEPS_WITH_NOISE
            x, done = self._krylov(source, self._smooth, accuracy, steps)
            if done:
                return x
            self.needs_matrix = True
        if self.preconditioner is not None and not self.grid.is_line:
            x, done = self._krylov(source, self.preconditioner, accuracy, STALE_STEPS)
            if done:
                return x
        x, done = self._krylov(source, self.build_preconditioner(), accuracy, KRYLOV_STEPS)
        if done or np.linalg.norm(source - self._multiply(x.astype(float))) < np.linalg.norm(source) / 2:
            return x
        return self.relax(source, KRYLOV_STEPS)  # slow, but never wild

    def build_preconditioner(self) -> Operator:
        """From the assembled matrix. It is kept, as it also serves the next few policies."""
        self.preconditioner = None  # free it before building the next
        if self.grid.is_line or self.grid.size <= DIRECT_NODES:
            self.preconditioner = factorise(self.assemble())
        elif (cycle := multigrid(self.assemble())) is not None:
            self.preconditioner = cycle.matvec
        return self.preconditioner or self._smooth

    def extend(self, known: Floats | Mask, source: float | Floats = 0.0) -> Floats:
        """Solve (σ - L) x = source at the free nodes, with x = known at the others."""
        x = np.where(self.free, 0.0, known)
        for _ in range(6):
            defect = np.where(self.free, source - self._multiply(x), 0).astype(np.float32)
            correction = self.solve(defect, EXTENSION_ACCURACY)
            x += correction
            if abs(correction).max() <= 10 * EXTENSION_ACCURACY * abs(x).max():
                break
        return x

    def centre(self, x: Floats) -> Floats:
        """Where V is relative, take out the constant, which would swamp the rest in single precision."""
        if self._equation.is_relative:
            take_out_constant(x, self._equation, self.policy)
        return x

    def _smooth(self, source: Floats) -> Floats:
        return self.relax(source.astype(np.float32), 3).astype(float)

    def _multiply(self, x: Floats) -> Floats:
        out = np.empty(len(x))
        side_by_side(
            multiply, (self.chain, self.diffusion, x, out), [(slab.runs.table,) for slab in self.slabs]
        )
        return out

    def _krylov(
        self, source: Floats, preconditioner: Operator, accuracy: float, steps: int
    ) -> tuple[Floats, bool]:
        size = float(abs(source).max())  # SciPy's tests for breakdown assume a source of size 1
        if not 0 < size < np.inf:
            return np.zeros(len(source), np.float32), True
        matrix, inverse = (
            scipy.sparse.linalg.LinearOperator((len(source), len(source)), operator, dtype=float)
            for operator in (self._multiply, preconditioner)
        )
        x, failure = scipy.sparse.linalg.bicgstab(
            matrix, source.astype(float) / size, rtol=accuracy, maxiter=steps, M=inverse
        )
        self.centre(x)
        return np.where(self.free, x * size, 0).astype(np.float32), not failure

    def assemble(self) -> scipy.sparse.csr_array:
        """σ - L, with no links to prescribed nodes."""
        links = drift_links(self.grid, self.policy.rates)
        if self.diffusion is not None:
            links += self._jumps
        shifts = self.chain.diagonal_shift + self.chain.absorption
        diagonal = np.where(self.free, links @ np.full(self.grid.size, DOMINANCE) + shifts, 1)
        links.data *= self.free[links.indices]
        return diagonal_matrix(diagonal) - links

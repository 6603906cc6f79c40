"""Policy evaluation: solves (leak - L) x = b for the current policy, by the cheapest method that works.

Sweeps are enough for most deterministic problems. Cycles in the chain call for BiCGStab on top of them, and
strong noise or slow orbits for a preconditioner built on the assembled matrix.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from hjbpi.arrays import Floats, Mask
from hjbpi.solver.discretisation import DiscreteEquation
from hjbpi.solver.partition import node_ranges, sweep_ranges
from hjbpi.solver.sweeps import Chain, list_moves, multiply, order_nodes, sweep
from hjbpi.threads import parallel_map

Operator = Callable[[Floats], Floats]

PLAIN_SWEEPS = 6
KRYLOV_STEPS = 30  # with sweeps as the preconditioner
STALE_STEPS = 4  # with a matrix preconditioner that was built for an earlier policy
STATS = {"sweeps": 0, "krylov": 0, "builds": 0, "strong": 0}


class PolicyEvaluator:
    def __init__(self, equation: DiscreteEquation) -> None:
        grid = equation.grid
        self.grid, self.free = grid, equation.stencil.free
        periods = tuple(a.periodic * a.points * stride for a, stride in zip(grid.axes, grid.strides, strict=True))
        leak = np.empty(grid.size, np.float32)
        self.chain = Chain(grid.strides, periods, equation.stencil.codes, equation.policy.rates, leak, equation.diffusion)
        self.ranges = sweep_ranges(grid.size)
        self.order = np.empty(grid.size, np.int32)
        self.outside = np.zeros(grid.size, np.float32)
        self.borders = self._borders()
        self.needs_matrix = grid.dimension == 1
        self.preconditioner: Operator | None = None

    def _borders(self) -> list[slice]:
        """The nodes that a sweep over another range may read."""
        if len(self.ranges) == 1:
            return []
        if len(self.chain.diffusion.source):
            return [slice(None)]
        plane = self.grid.strides[0]
        return [part for begin, end in self.ranges for part in (slice(begin, begin + plane), slice(max(end - plane, 0), end))]

    def set_leak(self, leak: float | Floats) -> None:
        self.chain.leak[:] = leak

    def reorder(self) -> None:
        """Follow the current policy. An outdated order is still correct, only slower."""
        seen = np.empty(self.grid.size, np.uint8)
        parallel_map(lambda nodes: order_nodes(self.chain, *nodes, self.order, seen), self.ranges)

    def relax(self, source: Floats, most_sweeps: int, accuracy: float = 0.0) -> tuple[Floats, bool]:
        """Sweep from zero. Also tells whether the relative error is thought to be below `accuracy`."""
        x = np.zeros(self.grid.size, np.float32)
        previous = np.inf
        for number in range(most_sweeps):
            STATS["sweeps"] += 1
            for border in self.borders:
                self.outside[border] = x[border]
            sums = parallel_map(lambda nodes: sweep(self.chain, self.order, *nodes, source, x, self.outside), self.ranges)
            change, size = np.sqrt(np.sum(sums, axis=0))
            # Errors that shrink by change / previous in each sweep sum to this.
            if change == 0 or (number > 0 and change**2 <= accuracy * size * (previous - change)):
                return x, True
            previous = change
        return x, False

    def solve(self, source: Floats, accuracy: float) -> Floats:
        guess = None
        if not self.needs_matrix:
            if not len(self.chain.diffusion.source):
                guess, done = self.relax(source, PLAIN_SWEEPS, accuracy)
                if done:
                    return guess
            guess, done = self._krylov(source, guess, self._sweep_once, accuracy, KRYLOV_STEPS)
            if done:
                return guess
            self.needs_matrix = True
        if self.preconditioner is not None and self.grid.dimension > 1:
            guess, done = self._krylov(source, None, self.preconditioner, accuracy, STALE_STEPS)
            if done:
                return guess
        self.preconditioner = None  # free it before building the next
        self.preconditioner = _matrix_preconditioner(self.assemble(), self.grid.dimension)
        return self._krylov(source, None, self.preconditioner, accuracy, KRYLOV_STEPS)[0]

    def extend(self, known: Floats | Mask, source: float | Floats = 0.0, accuracy: float = 1e-3) -> Floats:
        """Solve (leak - L) x = source at the free nodes, with x = known at the others."""
        x = np.where(self.free, 0.0, known)
        for _ in range(6):
            defect = np.where(self.free, source - self._multiply(x), 0).astype(np.float32)
            correction = self.solve(defect, accuracy)
            x += correction
            if abs(correction).max() <= 10 * accuracy * abs(x).max():
                break
        return x

    def _sweep_once(self, source: Floats) -> Floats:
        return self.relax(source.astype(np.float32), 1)[0].astype(float)

    def _multiply(self, x: Floats) -> Floats:
        STATS["strong" if self.needs_matrix else "krylov"] += 1
        out = np.empty(len(x))
        parallel_map(lambda nodes: multiply(self.chain, *nodes, x, out), node_ranges(len(x)))
        return out

    def _krylov(
        self, source: Floats, guess: Floats | None, preconditioner: Operator, accuracy: float, steps: int
    ) -> tuple[Floats, bool]:
        size = float(abs(source).max())  # SciPy's tests for breakdown assume a source of size 1
        if not 0 < size < np.inf:
            return np.zeros(len(source), np.float32), True
        matrix, inverse = (
            scipy.sparse.linalg.LinearOperator((len(source), len(source)), operator, dtype=float)
            for operator in (self._multiply, preconditioner)
        )
        start = None if guess is None else guess.astype(float) / size
        x, failure = scipy.sparse.linalg.bicgstab(
            matrix, source.astype(float) / size, start, rtol=accuracy, maxiter=steps, M=inverse
        )
        return np.where(self.free, x * size, 0).astype(np.float32), not failure

    def assemble(self) -> scipy.sparse.csr_array:
        """leak - L, with no links to prescribed nodes."""
        chain, size = self.chain, self.grid.size
        targets = np.empty((size, self.grid.dimension), np.int32)
        list_moves(chain, targets)
        starts = np.arange(0, targets.size + 1, self.grid.dimension)
        links = scipy.sparse.csr_array((abs(chain.rates.T.astype(float)).ravel(), targets.ravel(), starts), (size, size))
        if len(chain.diffusion.source):
            noise = chain.diffusion
            links += scipy.sparse.csr_array((noise.rates, noise.targets, noise.starts), (size, size))
        diagonal = np.where(self.free, links.sum(axis=1) + chain.leak, 1)
        links.data *= self.free[links.indices]
        matrix = scipy.sparse.diags_array(diagonal, format="csr") - links
        return scipy.sparse.csr_array((matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)))


def _matrix_preconditioner(matrix: scipy.sparse.csr_array, dimension: int) -> Operator:
    STATS["builds"] += 1
    if dimension == 1 or matrix.shape[0] <= 3000:
        return scipy.sparse.linalg.splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
    import pyamg

    cycle = pyamg.ruge_stuben_solver(matrix, max_coarse=500, coarse_solver="splu").aspreconditioner()
    return cycle.matvec

"""Policy evaluation: the linear system of a policy, and its solution."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.solver.chain.equation import Operators
from hjbpi.solver.chain.policy import GO_ON, STOP, Policy
from hjbpi.solver.evaluation.direct import factorise

_DEAR = 10_000  # nodes, from which on the factors of a grid with three long axes fill in too much
_RESTART = 20


@dataclass(frozen=True, eq=False)
class System:
    """diag(own) - rows · operators · data, which takes a change of V to the fall of the gaps."""

    own: Floats
    rows: scipy.sparse.csr_array
    operators: Operators
    data: scipy.sparse.csr_array  # from V to its nodal data

    def __matmul__(self, change: Floats) -> Floats:
        return np.asarray(self.own * change - self.rows @ (self.operators.matrix @ (self.data @ change)))

    def matrix(self, *, is_whole: bool) -> scipy.sparse.csr_array:
        links = self.rows @ (self.operators.matrix if is_whole else self.operators.narrow) @ self.data
        return scipy.sparse.diags_array(self.own, format="csr") - links


def chosen_rows(policy: Policy, choice: Integers, columns: int) -> scipy.sparse.csr_array:
    """On the equation's quantities. Those that stop are left empty."""
    times, parts = policy.chosen(policy.times, choice), []
    for number, rows in enumerate(policy.rows):
        shares = times if number == GO_ON and policy.times.any() else (choice == number) * (number != STOP)
        weights = (rows.weights * shares).T
        nodes, links = np.nonzero(weights)
        parts.append((weights[nodes, links], nodes, rows.columns[links, nodes]))
    data, nodes, places = map(np.concatenate, zip(*parts, strict=True))
    order, counts = np.argsort(nodes, kind="stable"), np.bincount(nodes, minlength=len(choice))
    return scipy.sparse.csr_array(
        (data[order], places[order], np.append(0, counts.cumsum())), (len(choice), columns)
    )


def trapped(rows: scipy.sparse.csr_array, operators: Operators, acts: Mask) -> Mask:
    """The acting nodes from which no links lead to one where time passes."""
    if not acts.any():
        return acts
    size, nodes = len(acts), np.flatnonzero(acts)
    links = (rows[nodes] @ operators.matrix)[:, :size].tocoo()
    ends = np.append(np.flatnonzero(~acts), nodes[links.sum(axis=1) < -1e-9])
    is_link = links.data > 1e-9
    heads = np.append(links.col[is_link], np.full(len(ends), size))
    tails = np.append(nodes[links.row[is_link]], ends)
    backwards = scipy.sparse.csr_array((np.ones(len(heads)), (heads, tails)), (size + 1, size + 1))
    is_trapped = np.ones(size + 1, bool)
    is_trapped[scipy.sparse.csgraph.breadth_first_order(backwards, size, return_predecessors=False)] = False
    return is_trapped[:size]


class LinearSolver:
    """By LU factors, or by GMRES where cheaper factors serve as its preconditioner.

    Those are the last system's, or leave out the links of a wide quadrature, or are incomplete.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        long_axes, size = sum(length > 8 for length in shape), int(np.prod(shape))
        self._is_dear, self._is_incomplete = long_axes > 1 and size > 1000, long_axes > 2 and size > _DEAR
        self._factors: Callable[[Floats], Floats] | None = None
        self._is_whole = False

    def solve(self, system: System, source: Floats, sizes: Floats) -> Floats:
        """Each row is solved to a share of its own V, of which `sizes` are typical."""
        if self._factors is not None and self._is_dear:
            found, is_solved = _gmres(system, self._factors, source, sizes, 1)
            if is_solved:
                return found
        is_whole = self._is_whole or system.operators.narrow is system.operators.matrix
        matrix = system.matrix(is_whole=is_whole)
        if self._is_incomplete:
            factors = scipy.sparse.linalg.spilu(
                matrix.tocsc(), 1e-2, 3, permc_spec="NATURAL", diag_pivot_thresh=0
            )
            self._factors = factors.solve
            return _gmres(system, factors.solve, source, sizes, 30)[0]
        self._factors = factorise(matrix)
        if is_whole:
            return self._factors(source)
        found, is_solved = _gmres(system, self._factors, source, sizes, 2)
        self._is_whole, self._is_dear = not is_solved, self._is_dear or not is_solved
        return found if is_solved else self.solve(system, source, sizes)


def _gmres(
    system: System, factors: Callable[[Floats], Floats], source: Floats, sizes: Floats, cycles: int
) -> tuple[Floats, bool]:
    shape = (len(source), len(source))
    operator = scipy.sparse.linalg.LinearOperator(
        shape, lambda x: system @ factors(sizes * x) / sizes, dtype=float
    )
    found, failed = scipy.sparse.linalg.gmres(
        operator, source / sizes, rtol=1e-7, restart=_RESTART, maxiter=cycles
    )
    return factors(sizes * found), not failed

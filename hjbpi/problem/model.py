"""The control problem, split into the coefficients of its HJB equation."""

from dataclasses import dataclass

import numpy as np
import sympy

from hjbpi.arrays import Floats
from hjbpi.problem.control_sets import Box, ControlSet
from hjbpi.problem.grid import Grid


@dataclass(frozen=True)
class Exit:
    """On entering the region `where`, the run pays `cost` and stops. The cost may be +∞."""

    where: sympy.logic.boolalg.Boolean
    cost: sympy.Expr


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise E ∫ exp(-λt) (ℓ + q·u + uᵀRu) dt subject to dx = (f + g u) dt + g1 dW and u ∈ U.

    Formulas depend on `state_symbol(k)` alone. There may be no controls, and no Wiener processes.
    """

    grid: Grid
    controls: tuple[str, ...]
    drift: tuple[sympy.Expr, ...]  # f[state]
    input_matrix: tuple[tuple[sympy.Expr, ...], ...]  # g[state][control]
    noise: tuple[tuple[sympy.Expr, ...], ...]  # g1[state][process]
    state_cost: sympy.Expr  # ℓ
    linear_cost: tuple[sympy.Expr, ...]  # q[control]
    control_weight: Floats  # R: symmetric, positive semidefinite, and definite unless U is bounded
    control_set: ControlSet  # U
    exits: tuple[Exit, ...]  # the first match wins
    equilibrium: Floats
    discounts: tuple[float, ...]  # the schedule of λ; the last one defines the problem

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.grid.axes)

    @property
    def discount(self) -> float:
        return self.discounts[-1]

    @property
    def has_noise(self) -> bool:
        return any(entry != 0 for row in self.noise for entry in row)

    @property
    def is_constrained(self) -> bool:
        return not isinstance(self.control_set, Box) or bool(np.isfinite(self.control_set.bounds).any())

    @property
    def has_definite_weight(self) -> bool:
        """Whether R is invertible, whatever the units of the controls."""
        size = np.sqrt(np.diag(self.control_weight))
        if not np.all(size > 0):
            return False
        return bool(np.all(np.linalg.eigvalsh(self.control_weight / np.outer(size, size)) > 1e-12))

    @property
    def controlled_axes(self) -> tuple[int, ...]:
        """The states whose drift some control enters."""
        return tuple(k for k, row in enumerate(self.input_matrix) if any(entry != 0 for entry in row))

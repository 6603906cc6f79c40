"""The control problem, as formulas."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import sympy

from hjbpi.arrays import Floats
from hjbpi.formulas import control_symbol, controls_in, terms
from hjbpi.problem.control_sets import Box, ControlSet, Range
from hjbpi.problem.grid import Grid


@dataclass(frozen=True)
class Exit:
    """On entering the region `where`, the run pays `cost` and stops. The cost may be +∞."""

    where: sympy.logic.boolalg.Boolean
    cost: sympy.Expr
    key: str  # where the config states it


@dataclass(frozen=True, eq=False)
class AffineQuadratic:
    """The drift f + g u and the running cost ℓ + q·u + uᵀRu. Formulas depend on the states alone."""

    drift: tuple[sympy.Expr, ...]  # f[state]
    input_matrix: tuple[tuple[sympy.Expr, ...], ...]  # g[state][control]
    state_cost: sympy.Expr  # ℓ
    linear_cost: tuple[sympy.Expr, ...]  # q[control]
    control_weight: Floats  # R: symmetric, positive semidefinite, and definite unless U is bounded

    @cached_property
    def dynamics(self) -> tuple[sympy.Expr, ...]:
        return tuple(terms.add([f, self._dot(g)]) for f, g in zip(self.drift, self.input_matrix, strict=True))

    @cached_property
    def running_cost(self) -> sympy.Expr:
        weighted = tuple(self._dot(tuple(map(terms.constant, row))) for row in self.control_weight)
        return terms.add([self.state_cost, self._dot(self.linear_cost), self._dot(weighted)])

    @staticmethod
    def _dot(row: tuple[sympy.Expr, ...]) -> sympy.Expr:
        return terms.add(terms.multiply([entry, control_symbol(j)]) for j, entry in enumerate(row))


@dataclass(frozen=True, eq=False)
class General:
    """Any formulas in the states and the controls. The cost may be +∞."""

    dynamics: tuple[sympy.Expr, ...]
    running_cost: sympy.Expr
    ranges: tuple[Range, ...]  # U, one control after another
    reason: str  # why the problem is not affine-quadratic


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise E ∫ exp(-λt) c(x, u) dt subject to dx = b(x, u) dt + g1(x, u) dW and u ∈ U.

    Formulas are in `state_symbol` and `control_symbol`. There may be no controls, and no Wiener processes.
    """

    grid: Grid
    controls: tuple[str, ...]
    form: AffineQuadratic | General  # b and c
    noise: tuple[tuple[sympy.Expr, ...], ...]  # g1[state][process]; with controls only in a general form
    control_set: ControlSet  # U; in a general form, the `ranges` may leave out some of it
    exits: tuple[Exit, ...]  # the first match wins
    equilibrium: Floats
    discounts: tuple[float, ...]  # the schedule of λ; the last one defines the problem
    varying_discount: sympy.Expr | None = None  # λ(x), of which `discounts` then holds a typical value
    sign: int = 1  # -1 if the user maximises a reward, and so sees the negative of every cost and of V

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.grid.axes)

    @property
    def dynamics(self) -> tuple[sympy.Expr, ...]:
        return self.form.dynamics

    @property
    def running_cost(self) -> sympy.Expr:
        return self.form.running_cost

    @property
    def objective(self) -> str:
        """The user's word, which is also the config's key."""
        return "cost" if self.sign > 0 else "reward"

    @property
    def general(self) -> General | None:
        return self.form if isinstance(self.form, General) else None

    @property
    def _affine(self) -> AffineQuadratic:
        if isinstance(self.form, General):
            raise TypeError("Only an affine-quadratic problem has f, g, ℓ, q and R.")
        return self.form

    @property
    def drift(self) -> tuple[sympy.Expr, ...]:
        return self._affine.drift

    @property
    def input_matrix(self) -> tuple[tuple[sympy.Expr, ...], ...]:
        return self._affine.input_matrix

    @property
    def state_cost(self) -> sympy.Expr:
        return self._affine.state_cost

    @property
    def linear_cost(self) -> tuple[sympy.Expr, ...]:
        return self._affine.linear_cost

    @property
    def control_weight(self) -> Floats:
        return self._affine.control_weight

    @property
    def discount(self) -> float:
        return self.discounts[-1]

    @property
    def has_noise(self) -> bool:
        return any(entry != 0 for row in self.noise for entry in row)

    @cached_property
    def has_controlled_noise(self) -> bool:
        return any(controls_in(entry) for row in self.noise for entry in row)

    @property
    def is_constrained(self) -> bool:
        if self.general and any(each.varies for each in self.general.ranges):
            return True
        return not isinstance(self.control_set, Box) or bool(np.isfinite(self.control_set.bounds).any())

    @property
    def has_definite_weight(self) -> bool:
        """Whether there is an R, and it is invertible, whatever the units of the controls."""
        return self.general is None and is_definite(self.control_weight)

    @cached_property
    def controlled_axes(self) -> tuple[int, ...]:
        """The states whose drift or noise some control enters."""
        rows = zip(self.dynamics, self.noise, strict=True)
        return tuple(k for k, (rate, noise) in enumerate(rows) if any(map(controls_in, (rate, *noise))))

    @cached_property
    def controlled_pairs(self) -> tuple[tuple[int, int], ...]:
        """The pairs of states, each once, whose covariance some control enters."""
        pairs = combinations_with_replacement(range(self.grid.dimension), 2) if self.general else ()
        return tuple(pair for pair in pairs if controls_in(self.covariance(*pair)))

    def covariance(self, first: int, second: int) -> sympy.Expr:
        return terms.add(map(terms.multiply, zip(self.noise[first], self.noise[second], strict=True)))


def is_definite(weight: Floats) -> bool:
    if not np.all(np.diag(weight) > 0) or not np.isfinite(weight).all():
        return False
    size = np.sqrt(np.diag(weight))
    return bool(np.all(np.linalg.eigvalsh(weight / np.outer(size, size)) > 1e-12))

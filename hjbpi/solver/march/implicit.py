"""The second-order backward difference formula with variable steps, for strong noise and stiff dynamics.

Its equation is a stationary one with a larger discount, and takes a few of the same Newton-Krylov steps.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from hjbpi.arrays import Floats
from hjbpi.solver.evaluation.jacobian import Jacobian
from hjbpi.solver.evaluation.newton_krylov import NewtonKrylov
from hjbpi.solver.march.hamiltonian import TimedHamiltonian
from hjbpi.solver.march.stage import fastest_rate
from hjbpi.solver.march.steps import Attempt, Level

_MOST_NEWTON_STEPS, _MOST_EULER_STEPS, _FORCING = 8, 100, 0.03
_MOST_CROSSINGS = 10  # of the box in one step. A trust region: far faster controls drown V in rounding.
# Of the step's tolerance. Without noise nothing damps the ripples that are left at an extrapolated edge.
_NEWTON_SHARE, _NEWTON_SHARE_WITH_NOISE = 1e-3, 0.1
_ROUNDING = 1e-9  # of V, which steps in single precision leave


class _WithOpenEdges(Jacobian):
    """The slopes at open edges follow V, and so belong in the Jacobian."""

    def __init__(self, inner: Jacobian) -> None:
        self.inner = inner
        self.edges = scipy.sparse.csr_array((inner.equation.grid.size,) * 2)

    def multiply(self, diagonal_shift: float, x: Floats, out: Floats) -> None:
        self.inner.multiply(diagonal_shift, x, out)
        out -= self.edges @ x


class ImplicitStep:
    def __init__(self, hamiltonian: TimedHamiltonian, tolerance: float) -> None:
        self.hamiltonian, self.tolerance = hamiltonian, tolerance
        self._solver: NewtonKrylov | None = None

    def attempt(self, levels: Sequence[Level], time: float) -> Attempt:
        """From the last three levels. The error is a share of the distance from their parabola (Milne)."""
        (_, oldest), (_, older), (_, old) = levels
        far, middle, near = (level.time - time for level in levels)
        shift = 1 / near + 1 / middle
        slope, earlier_slope = (old - older) / (middle - near), (older - oldest) / (far - middle)
        predicted = old + near * (slope + middle * (slope - earlier_slope) / (far - near))
        solved = self._solve(
            time, shift, old + slope * (near / middle / shift), predicted, _MOST_NEWTON_STEPS
        )
        return solved._replace(error=solved.error / (1 + shift * far) * self.hamiltonian.lasting_share(time))

    def attempt_euler(self, start: Level, time: float) -> Attempt:
        """A very short step from a V whose Hamiltonian has no minimum, as when nothing is worth keeping."""
        iterate, shift = self.hamiltonian.iterate, 1 / (start.time - time)
        self.hamiltonian.starts_singular = True
        if iterate.equation.is_high_order:
            iterate.equation = iterate.equation.at_high_order(np.zeros(len(start.value), dtype=bool))
        limit = _MOST_CROSSINGS * shift * sum(iterate.equation.grid.shape)
        solved = self._solve(time, shift, start.value, start.value.copy(), _MOST_EULER_STEPS, limit)
        return solved._replace(error=0.0 if solved.error < np.inf else np.inf)

    def _solve(
        self, time: float, shift: float, target: Floats, guess: Floats, steps: int, limit: float = np.inf
    ) -> Attempt:
        """Solves shift (V - target) = residual. The error is the distance from the guess."""
        hamiltonian = self.hamiltonian
        share = _NEWTON_SHARE_WITH_NOISE if hamiltonian.problem.has_diffusion else _NEWTON_SHARE
        enough = max(share * self.tolerance, _ROUNDING)
        hamiltonian.move_to(time)
        hamiltonian.settle(guess)
        value, before = guess.copy(), np.empty(len(guess))
        change, weight = hamiltonian.improve(value, limit), self._weights(value)
        responses = self._edge_responses(value, weight, limit)
        # The slopes follow V, so a residual at an edge spreads to all the nodes that a step reaches.
        faces, stress = hamiltonian.edges.faces, np.ones(len(value))
        np.add.at(stress, faces.nodes, abs(responses) / (faces.spacing * shift))
        self._pose(value, target, shift, weight * stress)
        for number in range(steps):
            self._newton_step(value, before, shift, responses)
            hamiltonian.improve(value, limit)
            fastest, weight = fastest_rate(hamiltonian.iterate), self._weights(value)
            left = self._pose(value, target, shift, weight * stress)
            # Rounding leaves a rough residual, which overstates the error by the stiffness.
            is_close = left <= enough or (number and np.mean(abs(value - before) * weight) <= enough)
            if is_close and left < np.inf and not hamiltonian.iterate.has_runaways:
                hamiltonian.settle(value)
                return Attempt(value, float(np.mean(abs(value - guess) * weight)), fastest, change)
        return Attempt(value, np.inf, fastest, change)

    def _pose(self, value: Floats, target: Floats, shift: float, weight: Floats) -> float:
        """Make the residual that of the step. Returns a bound on the mean relative error that it leaves."""
        iterate = self.hamiltonian.iterate
        equation, policy = iterate.equation, iterate.policy
        policy.residual[:] -= shift * (value - target) * equation.stencil.free
        policy.inverse_size[:] = np.where(weight > 0, weight / shift, 1.0)
        if len(iterate.stops.chosen):
            iterate.stops.offer(equation, value, policy, equation.terms.discount + shift)
        return float(np.mean(abs(policy.residual * policy.inverse_size)))

    def _newton_step(self, value: Floats, before: Floats, shift: float, responses: Floats) -> None:
        iterate = self.hamiltonian.iterate
        equation = iterate.equation
        if not equation.is_high_order:  # the Jacobian takes first order as a mask with no high-order node
            equation = equation.at_high_order(np.zeros(len(value), dtype=bool))
        is_new = self._solver is None or self._solver.first_order.free is not equation.stencil.free
        if self._solver is None or is_new:
            self._solver = NewtonKrylov(equation, iterate.policy)
            self._solver.jacobian = _WithOpenEdges(self._solver.jacobian)
        jacobian = self._solver.jacobian
        assert isinstance(jacobian, _WithOpenEdges)
        jacobian.inner.freeze(equation, value, is_exact=True)
        jacobian.edges = self.hamiltonian.edges.linearised(responses)
        self._solver.solve(equation.terms.discount + shift, reorder=True, forcing=_FORCING)
        self._solver.gmres.add_solution(value, before, self.hamiltonian.least_value)

    def _edge_responses(self, value: Floats, weight: Floats, limit: float) -> Floats:
        """How fast the residual at each open wall's node grows with its slope, under the present policy."""
        edges, iterate = self.hamiltonian.edges, self.hamiltonian.iterate
        faces, residual = edges.faces, iterate.policy.residual
        responses, tilts = np.zeros(len(faces.nodes)), 1 / (weight[faces.nodes] * faces.spacing)
        if len(responses) == 0:
            return responses
        iterate.improve_controls(keep_control=True)
        untilted, is_lost = residual[faces.nodes], iterate.breaks_constraint()[faces.nodes]
        for axis in np.unique(faces.axes):
            edges.tilt(axis, tilts)
            iterate.improve_controls(keep_control=True)
            responses = np.where(faces.axes == axis, (residual[faces.nodes] - untilted) / tilts, responses)
        self.hamiltonian.improve(value, limit)
        return np.where(is_lost, 0.0, responses)  # the run stops there, and going on has no finite cost

    def _weights(self, value: Floats) -> Floats:
        return self.hamiltonian.iterate.equation.stencil.free / (
            abs(value) + self.hamiltonian.negligible(value)
        )

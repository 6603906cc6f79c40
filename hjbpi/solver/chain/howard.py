"""Howard's policy iteration over all choices, in the direct-control form of Azimzadeh and Forsyth (2016).

The scheme is of high order where V is smooth. Nodes at which the iteration stalls turn monotone, as in MOOD.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations, product

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.errors import InputError
from hjbpi.problem.moves import Move
from hjbpi.solver.chain.equation import Equation, Rows
from hjbpi.solver.chain.linear import LinearSolver, System, chosen_rows, trapped
from hjbpi.solver.chain.links import HUGE, INFINITE
from hjbpi.solver.chain.policy import (
    FIRST_ACTION,
    GO_ON,
    STOP,
    Stage,
    best_choice,
    best_rows,
    relative_residuals,
)
from hjbpi.solver.evaluation.direct import factorise
from hjbpi.solver.records import Iteration

_SHIFT = 1e-14  # of the rates: the discount that gives a value to a policy which never ends
_RELATIVE_SHIFT = 1e-11  # likewise, where a constant is then taken out of V
_INSTANT = 1e-8  # of the longest move: the time of an action, so that a round of them has an average
_CRUDE = 0.1  # a residual
_PATIENCE = 8  # iterations without a new least residual


class Howard:
    """V and the policy on one mesh. Infinite values are HUGE."""

    def __init__(self, equation: Equation, *, is_monotone: bool) -> None:
        size = equation.mesh.size
        self.equation, self.average = equation, 0.0
        self.value: Floats = np.zeros(size)
        self._smooth: Mask = np.ones(equation.mesh.data_size, bool)
        self.choice: Integers = np.full(size, GO_ON)
        self.controls: list[Floats | None] = [None] * len(equation.options)
        self.rough = np.full(size, is_monotone)  # the nodes without curvatures
        self.residuals, self.is_held = np.zeros(size), np.zeros(size, bool)
        self.damping = 0.0  # one over a step in pseudo-time, in moves of the chain; it dies away
        self.is_bounded = True  # the policy's cost converges, even if the discount is negative
        self.worn_layers = 0  # see `_wears_a_slope`
        self._solver = LinearSolver(equation.mesh.shape)
        self._old: list[Rows] | None = None

    def iterate(self, tolerance: float, stage: Stage = Stage()) -> Iterator[Iteration]:  # noqa: B008
        """Until the residual is within the tolerance."""
        self._begin(stage)
        self._improve()
        least, stalls, count = np.inf, 0, 0
        while True:
            change, before = self._evaluate(is_inherited=count == 0), self.policy.rows[GO_ON].controls
            count += 1
            is_crude, self.damping = count == 1 or self.residuals.max() > _CRUDE, self.damping / 4
            if stage.target is None:  # at first the mask follows V, and then it only shrinks
                self._smooth = self._smooth_data() & (self._smooth | (is_crude and count < 2 * _PATIENCE))
            self._improve()
            residual, moved = float(self.residuals.max()), abs(self.policy.rows[GO_ON].controls - before)
            in_box = self.equation.mesh.in_box
            changes = float(abs(change[in_box]).max()), float(np.nan_to_num(moved[:, in_box]).max(initial=0))
            yield Iteration(self.equation.problem.discount, residual, *changes)
            if residual <= tolerance:
                break
            # A monotone scheme never raises V, however slowly its free boundaries creep.
            has_risen = (change / self._sizes).max() > 0.01 * abs(change / self._sizes).max()
            has_risen &= self.damping < 1e-6
            least, stalls = min(least, residual), 0 if residual < 0.9 * least else stalls + has_risen
            if stalls >= _PATIENCE:
                self._roughen(self.residuals > min(residual / 100, np.quantile(self.residuals, 0.99)))
                least, stalls = np.inf, _PATIENCE // 2
        if stage.is_instant or self.equation.varies_in_time:
            self._old = None

    def explicit_step(self, time: float) -> Floats:
        """V one step earlier in discrete time, if the controller goes on."""
        self._begin(Stage(time))
        quantities = self._quantities()
        rows, self.is_held = self.equation.options[GO_ON].best(quantities, time, None, is_damped=False)
        return rows.apply(quantities)

    def is_endless(self) -> bool:
        """Whether V is so large that only the shift keeps it finite."""
        pays = (self.choice == GO_ON) & (self.value < INFINITE) & self.equation.mesh.in_box
        shift = _RELATIVE_SHIFT if self.equation.problem.is_average else _SHIFT
        paid = (abs(self.policy.rows[GO_ON].constant) * self.policy.times[GO_ON])[pays].max(initial=0)
        return bool(shift * abs(self.value[pays]).max(initial=0) > 1e-3 * paid > 0)

    def _begin(self, stage: Stage) -> None:
        self._stage, self._operators = stage, self.equation.operators(stage.time)
        self._smooth, self._old = self._smooth_data(), None if stage.is_instant else self._old

    def _data(self) -> Floats:
        return np.asarray(self._operators.differences.nodal_data @ np.append(self.value, 1.0))

    def _smooth_data(self) -> Mask:
        return self._operators.differences.smooth(self._data())

    def _quantities(self) -> Floats:
        data, mesh = self._data(), self.equation.mesh
        curvatures = slice(mesh.size, -1)
        self._smooth[curvatures] &= np.tile(~self.rough, len(mesh.continuous)) & (
            abs(data[curvatures]) < INFINITE
        )
        return np.asarray(self._operators.matrix @ np.where(self._smooth, data, 0.0))

    def _improve(self) -> None:
        """A node that has no row with a finite value becomes infinite, which may doom others."""
        while True:
            policy = best_rows(
                self.equation,
                self._operators,
                self._quantities(),
                self._stage,
                self.average,
                self.controls,
                self._old,
            )
            is_finite = (self.value < INFINITE) & (policy.gaps < INFINITE).any(axis=0)
            if not (~is_finite & (self.value < INFINITE)).any():
                break
            self.worn_layers += self._wears_a_slope(is_finite)
            self.value = np.where(is_finite, self.value, HUGE)
        self.policy, self._old = policy, policy.rows
        self.controls = [rows.controls if len(rows.controls) else None for rows in policy.rows]
        sizes = np.where(is_finite, abs(self.value), 0.0)
        self._sizes = sizes + 1e-3 * (np.median(sizes[self.equation.mesh.in_box]) or sizes.mean()) + 1e-100
        self.choice = np.where(is_finite, best_choice(policy, self.choice, self._sizes), STOP)
        if (self._meeting_pushes() & ~self.rough).any():  # a round trip may gain by the cubic's error
            self._roughen(self._meeting_pushes())
            return self._improve()
        self.is_held = policy.chosen(policy.is_held, self.choice) & is_finite
        residuals = relative_residuals(self.equation, policy, self._gaps(), self._sizes)
        self.residuals = np.where(self.is_held, 1.0, residuals)

    def _wears_a_slope(self, is_finite: Mask) -> bool:
        """Whether a node is lost by a step along one axis, though its drift along another might save it.

        The chain takes such steps in any order, so layer after layer is lost that the true paths would save.
        """
        problem, mesh, was_finite = self.equation.problem, self.equation.mesh, self.value < INFINITE
        axes = [k for k in mesh.continuous if problem.dynamics[k] != 0 and problem.covariance(k, k) == 0]
        return any(
            (
                was_finite
                & ~is_finite
                & ~was_finite[mesh.neighbours(k, way)]
                & is_finite[mesh.neighbours(j, back)]
            ).any()
            for k, j in permutations(axes, 2)
            for way, back in product((-1, 1), repeat=2)
        )

    def _meeting_pushes(self) -> Mask:
        """The nodes at which one singular control acts next to another."""
        mesh, moves = self.equation.mesh, self.equation.moves
        pushes, meets = self.choice >= FIRST_ACTION + len(moves.impulses), np.zeros(mesh.size, bool)
        for k in mesh.continuous if moves.pushes[1:] else ():
            beside = mesh.neighbours(k, 1)
            meets |= pushes & pushes[beside] & (self.choice != self.choice[beside])
            meets[beside[meets & pushes[beside]]] = True
        return meets

    def _gaps(self) -> Floats:
        return np.where(self.value < INFINITE, self.policy.chosen(self.policy.gaps, self.choice), 0.0)

    def _evaluate(self, *, is_inherited: bool) -> Floats:
        """Move V to the policy's value. Returns the change."""
        equation, is_finite, rows = self.equation, self.value < INFINITE, self._proper_rows(is_inherited)
        data, times = (
            self._operators.differences.curvature_data,
            self.policy.chosen(self.policy.times, self.choice),
        )
        kept = data.data * np.repeat(self._smooth, np.diff(data.indptr))
        own = (
            (self.choice == STOP) + (0.0 if self._stage.is_instant else self._stage.inertia * times) + _SHIFT
        )
        own = own + self.damping * (self.choice == GO_ON)
        system = System(
            own, rows, self._operators, scipy.sparse.csr_array((kept, data.indices, data.indptr), data.shape)
        )
        if equation.problem.is_average:  # the average is the one for which V stays put where it is least
            solve = factorise(replace(system, own=own + _RELATIVE_SHIFT).matrix(is_whole=True))
            change, response = (
                solve(self._gaps()),
                solve(times + _INSTANT * times.max() * (self.choice > STOP)),
            )
            centre = np.where(equation.mesh.in_box, self.value, np.inf).argmin()
            rise = change[centre] / response[centre]
            change, self.average = change - rise * response, self.average + float(rise)
        else:
            if self._stage.target is None and (growth := -(system @ np.ones(len(own)))).max() > 10 * _SHIFT:
                # Under a negative discount a policy has a value only if a unit cost has a positive one.
                self.is_bounded = bool(
                    self._solver.solve(system, times, self._sizes).min() > -1e-6 * times.max()
                )
                system = system if self.is_bounded else replace(system, own=own + 2 * growth.clip(0))
            source = self._gaps() - _SHIFT * self.value * (is_finite & (equation.pace == 0))
            change = self._solver.solve(system, source, self._sizes)
        change = np.where(is_finite & np.isfinite(change), change, 0.0)
        self.value = np.where(is_finite, np.clip(self.value + change, -INFINITE / 1e6, INFINITE / 1e6), HUGE)
        return change

    def _proper_rows(self, is_inherited: bool) -> scipy.sparse.csr_array:
        """With no endless chain of actions. If the monotone scheme chose one, it gains."""
        while True:
            rows = chosen_rows(self.policy, self.choice, self.equation.size)
            acts = (self.choice >= FIRST_ACTION) & (self.policy.gaps[GO_ON] < INFINITE)
            if not (is_trapped := trapped(rows, self._operators, acts)).any():
                return rows
            if not is_inherited:
                if self.rough[is_trapped].all():
                    raise self._endless(is_trapped)
                self._roughen(is_trapped)
            self.choice = np.where(is_trapped, GO_ON, self.choice)

    def _roughen(self, nodes: Mask) -> None:
        mesh = self.equation.mesh
        for _ in range(2):
            besides = [nodes[mesh.neighbours(k, way)] for k in mesh.continuous for way in (-1, 1)]
            nodes = np.any([nodes, *besides], axis=0)
        self.rough |= nodes

    def _endless(self, is_trapped: Mask) -> InputError:
        mesh, nodes = self.equation.mesh, np.flatnonzero(is_trapped)
        node = nodes[np.lexsort((self._gaps()[nodes], ~mesh.in_box[nodes]))[0]]
        action = self.equation.moves.actions[self.choice[node] - FIRST_ACTION]
        if isinstance(action, Move):
            key, what = action.key, "impulses"
        else:
            key, what = "controls", f"moves by the unbounded {self.equation.problem.controls[action.control]}"
        place = mesh.describe(np.arange(mesh.size) == node)
        return InputError(
            f"From {place}, an endless chain of {what} gains without limit in no time, so V is "
            "not finite. Make every round trip cost something, or end the range with an exit or with "
            "`edge: constrain`.",
            key=key,
        )

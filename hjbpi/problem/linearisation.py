"""The linear-quadratic approximation of a problem at its equilibrium, and its Riccati solution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, control_symbol, evaluate, evaluate_table, state_symbol, terms
from hjbpi.formulas.derivatives import derivative, is_smooth
from hjbpi.problem.control_sets import Box
from hjbpi.problem.minimisers.sampling import steering_search
from hjbpi.problem.model import Problem, is_definite
from hjbpi.problem.projection import make_workspace, minimise_quadratic, pack_controls

_BESIDE = 1e-5  # of each variable's range: where one-sided limits are taken


@dataclass(frozen=True, eq=False)
class Linearisation:
    """With δ = x - x* and v = u - u*: dδ = (b + Aδ + Bv) dt + Σⱼ (sⱼ + Cⱼδ) dWⱼ, at the running cost
    c + cₓ·δ + cᵤ·v + δᵀQδ + 2δᵀNv + vᵀRv."""

    center: Floats  # x*
    control: Floats  # u*: the cheapest control that comes closest to holding the state at x*
    drift: Floats  # b
    jacobian: Floats  # A
    input_matrix: Floats  # B
    noise: Floats  # s[process, state]
    noise_jacobians: Floats  # C[process]
    cost: float  # c
    state_slope: Floats  # cₓ
    control_slope: Floats  # cᵤ
    state_weight: Floats  # Q
    cross_weight: Floats  # N
    control_weight: Floats  # R


@dataclass(frozen=True, eq=False)
class QuadraticModel:
    """V ≈ δᵀ weight δ + slope·δ + constant and u ≈ control + gain δ, where δ = x - center."""

    center: Floats
    weight: Floats
    slope: Floats
    constant: float
    control: Floats
    gain: Floats
    closed_loop: Floats  # A + B gain

    def value(self, offsets: list[Floats]) -> Floats:
        """V for one array of δₖ for each state; they broadcast."""
        total = np.asarray(self.constant)
        for k, offset in enumerate(offsets):
            earlier = sum(2 * self.weight[k, j] * offsets[j] for j in range(k))
            total = total + offset * (earlier + self.slope[k] + self.weight[k, k] * offset)
        return total


def quadratic_model(problem: Problem, discount: float) -> QuadraticModel | None:
    """None where R is singular or the Riccati equation has no stabilising solution, and with switching."""
    if problem.domain.has_regimes:
        return None
    local = linearise(problem, problem.equilibrium)
    return solve_riccati(local, discount) if is_definite(local.control_weight) else None


def linearise(problem: Problem, center: Floats) -> Linearisation:
    """R is NaN unless the cost has a second derivative in the controls there."""
    size, general = len(center), problem.general
    if general:
        widths = np.array([axis.width for axis in problem.domain.axes])
        control = np.array(steering_search(problem)(center, np.zeros(size), widths, widths))
    else:
        control = resting_control(problem, center)
    at, cost = Expansion(problem, center, control), [problem.running_cost]
    noise = [entry for process in zip(*problem.noise, strict=True) for entry in process]
    jacobian, slope = at.jacobian(problem.dynamics), at.jacobian(cost)[0]
    hessian = at.hessian(problem.running_cost, rows=None if general else size) / 2
    weight = hessian[size:, size:] if general else problem.control_weight
    if general and (any(each.choices for each in general.ranges) or not at.is_regular_in_controls(*cost)):
        weight = np.full_like(weight, np.nan)
    return Linearisation(
        center=center,
        control=control,
        drift=evaluate_table(problem.dynamics, center, control),
        jacobian=jacobian[:, :size],
        input_matrix=jacobian[:, size:] if general else evaluate_table(problem.input_matrix, center),
        noise=evaluate_table(noise, center, control).reshape(-1, size),
        noise_jacobians=at.jacobian(noise)[:, :size].reshape(-1, size, size),
        cost=float(evaluate_table(cost, center, control)[0]),
        state_slope=slope[:size],
        control_slope=slope[size:],
        state_weight=hessian[:size, :size],
        cross_weight=hessian[:size, size:],
        control_weight=weight,
    )


class Expansion:
    """Derivatives at one point, by the states and then the controls.

    Where a formula is piecewise, or its derivative is 0/0 as that of x*hypot(x, y) is at the origin, they are
    the mean of their limits from two opposite sides.
    """

    def __init__(self, problem: Problem, state: Floats, control: Floats) -> None:
        self._size, self._point = len(state), np.concatenate([state, control])
        self._variables = [*map(state_symbol, range(len(state))), *map(control_symbol, range(len(control)))]
        ranges = problem.general.ranges if problem.general else ()
        spans = [evaluate(each.frame[1], list(state), list(control)) for each in ranges] or 0 * control
        widths = np.array([*(axis.width for axis in problem.domain.axes), *spans])
        self._shift = _BESIDE * widths * np.cos(np.arange(len(widths)) / len(widths))  # along no diagonal

    def jacobian(self, formulas: Sequence[Formula]) -> Floats:
        rows = [self._limits(self._gradient(each), is_smooth(each)) for each in formulas]
        return np.reshape(rows, (len(formulas), len(self._point)))

    def hessian(self, formula: Formula, rows: int | None = None) -> Floats:
        slopes = [derivative(formula, variable) for variable in self._variables[:rows]]
        return np.array([self._limits(self._gradient(each), is_smooth(formula)) for each in slopes])

    def is_regular_in_controls(self, formula: Formula) -> bool:
        """Whether the slope changes across the point as the Hessian says. |u|, |u|^1.5 and u⁴ at 0 fail."""
        shift = np.where(np.arange(len(self._point)) < self._size, 0.0, self._shift)
        slopes = self._gradient(formula)[self._size :]
        changes = [terms.dot(np.nan_to_num(shift).tolist(), self._gradient(slope)) for slope in slopes]
        with np.errstate(all="ignore"):
            below, above = self._evaluate(slopes, np.outer([-1, 1], shift))
            expected = self._evaluate(changes, np.outer([-1, 1], shift)).sum(axis=0)
            return bool(
                np.allclose(above - below, expected, rtol=0, atol=1e-3 * abs(expected).max(initial=0))
            )

    def _gradient(self, formula: Formula) -> list[Formula]:
        return [derivative(formula, variable) for variable in self._variables]

    def _limits(self, formulas: Sequence[Formula], is_smooth: bool) -> Floats:
        here, below, above = self._evaluate(formulas, np.outer([0, -1, 1], self._shift))
        with np.errstate(all="ignore"):
            return np.where(np.isfinite(here) & is_smooth, here, (below + above) / 2)

    def _evaluate(self, formulas: Sequence[Formula], shifts: Floats) -> Floats:
        return evaluate_table(formulas, *np.hsplit(self._point + shifts, [self._size]))


def resting_control(problem: Problem, point: Floats) -> Floats:
    """The cheapest of the controls that bring f + g u closest to zero. It is in U if any of them is."""
    drift, gain = evaluate_table(problem.drift, point), evaluate_table(problem.input_matrix, point)
    linear, control = evaluate_table(problem.linear_cost, point), np.zeros(len(problem.controls))
    if not (len(control) and all(np.isfinite(term).all() for term in (drift, gain, linear))):
        return control
    smallest, _, rank, _ = np.linalg.lstsq(gain, -drift, rcond=None)
    if rank == len(control) or not (
        smallest.any() or linear.any() or problem.control_set.slack(smallest) < 0
    ):
        return smallest  # the usual case, which spares compiling the general projection
    push = gain @ smallest
    for control_set in (problem.control_set, Box.unbounded(len(control))):
        packed = pack_controls(problem.control_weight, control_set)
        if minimise_quadratic(packed, linear, gain, push, len(gain), control, make_workspace(packed)):
            break
    return control


def solve_riccati(local: Linearisation, discount: float) -> QuadraticModel | None:
    try:
        with np.errstate(all="ignore"):
            return _solve_riccati(local, discount)
    except (np.linalg.LinAlgError, ValueError):
        return None


def _solve_riccati(local: Linearisation, discount: float) -> QuadraticModel | None:
    shift = discount * np.eye(len(local.center))
    B, C, N, R = local.input_matrix, local.noise_jacobians, local.cross_weight, local.control_weight
    damped = local.jacobian - shift / 2
    weight: Floats = np.zeros_like(shift)
    for _ in range(200):  # multiplicative noise adds Σ CᵀPC to Q: iterate on it
        state_weight = local.state_weight + np.einsum("jki,kl,jlm->im", C, weight, C)
        state_weight = (state_weight + state_weight.T) / 2
        previous = weight
        if len(R):
            weight = scipy.linalg.solve_continuous_are(damped, B, state_weight, R, s=N)
        elif np.linalg.eigvals(damped).real.max() < 0:
            weight = scipy.linalg.solve_continuous_lyapunov(damped.T, -state_weight)
        else:
            return None
        if not C.any() or abs(weight - previous).max() <= 1e-12 * abs(weight).max():
            break
    else:
        return None
    gain = -np.linalg.solve(R, B.T @ weight + N.T)
    closed_loop = local.jacobian + B @ gain
    # Where no control can stabilise, the solution may come out huge, and raise nothing.
    if not np.linalg.eigvals(damped + B @ gain).real.max() <= 1e-6 * abs(damped).max():
        return None
    forcing = local.state_slope + gain.T @ local.control_slope + 2 * weight @ local.drift
    forcing = forcing + 2 * np.einsum("jki,kl,jl->i", C, weight, local.noise)
    slope = np.linalg.solve(shift - closed_loop.T, forcing) if forcing.any() else forcing
    offset = -np.linalg.solve(R, B.T @ slope + local.control_slope) / 2
    rate = local.cost + slope @ local.drift - offset @ R @ offset + np.sum(local.noise @ weight * local.noise)
    constant = float(rate / discount) if discount > 0 else 0.0
    if not all(np.isfinite(term).all() for term in (weight, slope, constant)):
        return None
    return QuadraticModel(local.center, weight, slope, constant, local.control + offset, gain, closed_loop)

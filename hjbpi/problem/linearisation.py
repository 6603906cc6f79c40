"""The linear-quadratic approximation of a problem at its equilibrium, and its Riccati solution."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate, evaluate_table
from hjbpi.problem.control_sets import Box, Range
from hjbpi.problem.minimisers.sampling import steering_search
from hjbpi.problem.model import Problem, is_definite
from hjbpi.problem.projection import make_workspace, minimise_quadratic, pack_controls
from hjbpi.problem.riccati import stabilising_solution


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
    if problem.grid.has_regimes:
        return None
    local = linearise(problem, problem.equilibrium)
    return solve_riccati(local, discount) if is_definite(local.control_weight) else None


def linearise(problem: Problem, center: Floats) -> Linearisation:
    """By finite differences, which also serve for formulas with corners."""
    if problem.general:
        return _linearise_general(problem, problem.general.ranges, center)
    control, weight = resting_control(problem, center), problem.control_weight
    steps = 2.0 ** np.round(np.log2([1e-3 * axis.width for axis in problem.grid.axes]))

    def drift(points: Floats) -> Floats:
        return evaluate_table(problem.drift, points) + evaluate_table(problem.input_matrix, points) @ control

    def noise(points: Floats) -> Floats:
        return np.swapaxes(evaluate_table(problem.noise, points), -1, -2)

    def linear_cost(points: Floats) -> Floats:
        return evaluate_table(problem.linear_cost, points)

    def cost(points: Floats) -> Floats:
        state_cost = evaluate(problem.state_cost, list(np.moveaxis(points, -1, 0)))
        return state_cost + linear_cost(points) @ control + control @ weight @ control

    with np.errstate(all="ignore"):
        hessian = _derivative(_derivative(cost, steps), steps)(center)
        return Linearisation(
            center=center,
            control=control,
            drift=drift(center),
            jacobian=_derivative(drift, steps)(center),
            input_matrix=evaluate_table(problem.input_matrix, center),
            noise=noise(center),
            noise_jacobians=_derivative(noise, steps)(center),
            cost=float(cost(center)),
            state_slope=_derivative(cost, steps)(center),
            control_slope=linear_cost(center) + 2 * weight @ control,
            state_weight=(hessian + hessian.T) / 4,
            cross_weight=_derivative(linear_cost, steps)(center).T / 2,
            control_weight=weight,
        )


def _linearise_general(problem: Problem, ranges: tuple[Range, ...], center: Floats) -> Linearisation:
    """In the states and the controls at once. R is NaN unless the problem is smooth in the controls."""
    size, widths = len(center), np.array([axis.width for axis in problem.grid.axes])
    control = np.array(steering_search(problem)(center, np.zeros(size), widths, widths))
    point = np.concatenate([center, control])
    spans = [evaluate(each.frame[1], list(center), list(control)) for each in ranges]

    def table(formulas: Any) -> Callable[[Floats], Floats]:
        return lambda points: evaluate_table(formulas, points[..., :size], points[..., size:])

    drift, noise, cost = map(
        table, (problem.dynamics, list(zip(*problem.noise, strict=True)), [problem.running_cost])
    )
    with np.errstate(all="ignore"):
        steps = 2.0 ** np.round(np.log2(1e-3 * np.concatenate([widths, spans])))
        hessian, finer = (_derivative(_derivative(cost, each), each)(point)[0] for each in (steps, steps / 4))
        hessian, jacobian, slope = (
            (hessian + hessian.T) / 4,
            _derivative(drift, steps)(point),
            _derivative(cost, steps)(point)[0],
        )
        weight = hessian[size:, size:]
        is_smooth = np.allclose(
            finer[size:, size:] / 2, weight, rtol=0, atol=1e-3 * abs(weight).max(initial=0)
        )
        is_smooth &= not any(each.choices for each in ranges)
        return Linearisation(
            center=center,
            control=control,
            drift=drift(point),
            jacobian=jacobian[:, :size],
            input_matrix=jacobian[:, size:],
            noise=noise(point).reshape(-1, size),
            noise_jacobians=_derivative(noise, steps)(point).reshape(-1, size, len(point))[..., :size],
            cost=float(cost(point)[0]),
            state_slope=slope[:size],
            control_slope=slope[size:],
            state_weight=hessian[:size, :size],
            cross_weight=hessian[:size, size:],
            control_weight=weight if is_smooth else np.full_like(weight, np.nan),
        )


def _derivative(function: Callable[[Floats], Floats], steps: Floats) -> Callable[[Floats], Floats]:
    """Fourth-order central differences. The result gains a last axis over the states."""
    shifts = np.array([-2, -1, 1, 2])[:, np.newaxis, np.newaxis] * np.diag(steps)

    def derivative(points: Floats) -> Floats:
        samples = function(shifts.reshape(4, len(steps), *[1] * (points.ndim - 1), len(steps)) + points)
        return np.moveaxis(8 * (samples[2] - samples[1]) - (samples[3] - samples[0]), 0, -1) / (12 * steps)

    return derivative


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
            weight = stabilising_solution(damped, B, state_weight, R, N)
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

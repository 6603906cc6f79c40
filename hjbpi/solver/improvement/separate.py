"""Minimises the upwinded Hamiltonian Σₖ [max(bₖ, 0) D⁺ₖV + min(bₖ, 0) D⁻ₖV] + c, where b = f + g u.

This is the paper's forward, backward or zero-drift rule in any dimension. Here each control can be chosen
on its own: U is a box, R is diagonal, and no two controls drive the same state. Or U is a ball of
velocities, which only scales those choices.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hjbpi.arrays import Floats
from hjbpi.problem.control_sets import Ball, Box
from hjbpi.problem.model import Problem
from hjbpi.runtime.intrinsics import Pointer, pointer_to, select
from hjbpi.runtime.jit import inline_kernel
from hjbpi.runtime.lanes import copy_lanes, fill_lanes, larger, like, smaller
from hjbpi.solver.scheme.block import SLOPES, SPARE, TOTAL
from hjbpi.solver.scheme.coefficients import Coefficients
from hjbpi.solver.scheme.residual import upwinded

DRIFT_ROUNDING = 1e-12  # a drift this small beside its terms is zero: a forbidden wall must see it so
TIE = 1e-14  # the old control stays unless a new one is better by this share


class SeparateControls(NamedTuple):
    lower: Floats
    upper: Floats
    weight: Floats  # the diagonal of R
    has_pieces: (
        bool | None
    )  # None if each control drives one state and meets no spread: less is then compiled
    radius: float | None  # of U, if it is a ball


def are_separate(problem: Problem) -> bool:
    """Of an affine-quadratic problem."""
    if len(problem.controls) <= 1:
        return True
    weights, allowed = np.diag(problem.control_weight), problem.control_set
    drives = np.array([[entry != 0 for entry in row] for row in problem.input_matrix])
    if not np.array_equal(problem.control_weight, np.diag(weights)) or drives.sum(axis=1).max() > 1:
        return False
    return isinstance(allowed, Box) or (
        isinstance(allowed, Ball)
        and not (allowed.center.any() or np.ptp(weights))
        and bool((drives.sum(axis=0) == 1).all())
        and all(problem.drift[k] == 0 for k in problem.controlled_axes)
    )


def ball_radius(problem: Problem) -> float | None:
    """A single control's ball is a box."""
    allowed = problem.control_set
    return float(allowed.radius) if isinstance(allowed, Ball) and len(problem.controls) > 1 else None


def separate_controls(problem: Problem, coefficients: Coefficients, precision: DTypeLike) -> SeparateControls:
    lower, upper = (np.array(bound, precision) for bound in problem.control_set.bounds)
    has_pieces = (np.diff(coefficients.entry_starts) != 1).any() or coefficients.spreads.any()
    weights = np.diag(problem.control_weight).astype(precision)
    return SeparateControls(lower, upper, weights, True if has_pieces else None, ball_radius(problem))


@inline_kernel
def add_drift(drift: float, push: float, push_size: float | None = None) -> float:
    """f + g u. Where g u is a sum, `push_size` bounds its terms."""
    total, rounding = drift + push, like(drift, max(DRIFT_ROUNDING, 8 * np.finfo(type(drift)).eps))
    return (
        total if abs(total) > rounding * (abs(push) if push_size is None else push_size) else like(drift, 0)
    )


@inline_kernel
def worst_drift(drift: float, spread: float, forward: float, backward: float) -> tuple[float, float]:
    """Of the drifts within `spread` of this one, that whose transport is largest; and that transport."""
    at_low, at_high = upwinded(drift - spread, forward, backward), upwinded(drift + spread, forward, backward)
    worst, transport = drift + spread if at_high > at_low else drift - spread, larger(at_high, at_low)
    return (like(drift, 0), like(drift, 0)) if (transport < 0) & (abs(drift) < spread) else (worst, transport)


@inline_kernel
def minimise_separately(
    controls: SeparateControls,
    is_greedy: bool,
    coefficients: Coefficients,
    fields: Floats,
    rows: Floats,
    chosen: Floats,
    count: int,
) -> None:
    """Improve chosen[control, :count] in place.

    The Hamiltonian is quadratic in a control between the zeros of the drifts that it enters. So its
    minimiser is one of those zeros, or the minimiser of one of the pieces, clipped to the bounds.
    """
    dimension = len(coefficients.spreads)
    if is_greedy:
        is_greedy = not _in_a_ball(
            controls.radius, controls.weight, coefficients, fields, rows, chosen, count
        )
    for j in range(len(chosen)):
        weight, linear, best = (
            controls.weight[j],
            pointer_to(fields, dimension + j),
            pointer_to(chosen, j),
        )
        reach = like(
            weight, -0.5 / weight if weight > 0 else -1e200
        )  # without a weight, any slope sends u to a bound
        limits = (controls.lower[j], controls.upper[j], weight, reach)
        begin, entries = (
            coefficients.entry_starts[j],
            coefficients.entry_starts[j + 1] - coefficients.entry_starts[j],
        )
        axes, gains = pointer_to(coefficients.entry_axes, begin), dimension + len(chosen) + begin
        if entries == 1 and not coefficients.spreads[axes[0]]:
            entry = _entry(fields, rows, axes[0], gains)
            _on_one_axis(limits, is_greedy, linear, entry, best, pointer_to(rows, TOTAL), count)
        else:
            entry_table = (entries, axes, gains, pointer_to(coefficients.spreads, 0))
            _among_pieces(
                controls.has_pieces, limits, is_greedy, linear, entry_table, fields, rows, best, count
            )


Limits = tuple[float, float, float, float]  # the bounds, the weight, and the free minimiser for a unit slope
Entry = tuple[Pointer, Pointer, Pointer, Pointer]  # rows of f, g, D⁺V and D⁻V, for one entry of g


@inline_kernel
def _entry(fields: Floats, rows: Floats, axis: int, gain: int) -> Entry:
    forward, backward = pointer_to(rows, SLOPES + 2 * axis), pointer_to(rows, SLOPES + 2 * axis + 1)
    return pointer_to(fields, axis), pointer_to(fields, gain), forward, backward


@inline_kernel
def _in_a_ball(
    radius: float | None,
    weights: Floats,
    coefficients: Coefficients,
    fields: Floats,
    rows: Floats,
    chosen: Floats,
    count: int,
) -> bool:
    """Rouy and Tourin's rule: each control takes its steeper descent, and the ball bounds their length.

    Returns whether U is a ball. Where nothing descends, an old control that costs nothing stays.
    """
    if radius is None:
        return False
    dimension, squares, zero = len(coefficients.spreads), pointer_to(rows, SPARE), like(weights[0], 0)
    fill_lanes(squares, 0.0, count)
    reach = like(zero, 0.5 / weights[0] if weights[0] > 0 else np.inf)
    for is_scaling in range(2):
        for j in range(len(chosen)):
            entry = _entry(fields, rows, coefficients.entry_axes[j], dimension + len(chosen) + j)
            (_, gain, forward, backward), linear = entry, pointer_to(fields, dimension + j)
            best, descents = pointer_to(chosen, j), pointer_to(rows, SPARE + 1)
            for lane in range(count):
                g, ahead, behind, old = gain[lane], forward[lane], backward[lane], best[lane]
                up, down = (
                    -linear[lane] - upwinded(g, ahead, behind),
                    linear[lane] - upwinded(-g, ahead, behind),
                )
                goes_up = (up > down) | ((up == down) & (old >= 0))
                descents[lane] = larger(up, zero) if goes_up else -larger(down, zero)
                best[lane] = old if ((up if old > 0 else down) >= 0) & (weights[0] == 0) else zero
            for lane in range(0 if is_scaling else count):
                squares[lane] += descents[lane] * descents[lane]
            for lane in range(count if is_scaling else 0):
                scaled = descents[lane] * smaller(reach, like(zero, radius) / np.sqrt(squares[lane]))
                best[lane] = select(squares[lane] > 0, scaled, best[lane])
    return True


@inline_kernel
def _on_one_axis(
    limits: Limits, is_greedy: bool, linear: Pointer, entry: Entry, best: Pointer, total: Pointer, count: int
) -> None:
    (lower, upper, weight, reach), (drift, gain, forward, backward) = limits, entry
    for lane in range(count):
        f, g, q, ahead, behind, u = (
            drift[lane],
            gain[lane],
            linear[lane],
            forward[lane],
            backward[lane],
            best[lane],
        )
        least = (q + weight * u) * u + upwinded(add_drift(f, g * u), ahead, behind)
        to_beat = least - like(least, TIE) * abs(least) if is_greedy else like(least, -np.inf)
        for unbounded in (reach * (q + g * behind), -f / g if g != 0 else g, reach * (q + g * ahead)):
            v = larger(lower, smaller(upper, unbounded))
            hamiltonian = (q + weight * v) * v + upwinded(add_drift(f, g * v), ahead, behind)
            u, least, to_beat = (
                (v, hamiltonian, hamiltonian) if hamiltonian < to_beat else (u, least, to_beat)
            )
        best[lane] = u
        total[lane] += least


@inline_kernel
def _among_pieces(
    is_needed: bool | None,
    limits: Limits,
    is_greedy: bool,
    linear: Pointer,
    entry_table: tuple[int, Pointer, int, Pointer],
    fields: Floats,
    rows: Floats,
    best: Pointer,
    count: int,
) -> None:
    """Trial 0 is the old control, and 1 the leftmost piece. Then comes each zero, and the piece to its right.

    A control that meets a spread has no weight, so a bound is best wherever V is smooth. For a valley of V,
    one that drives a single state may also hold the middle of the spread still.
    """
    if is_needed is None:
        return
    (lower, upper, weight, reach), (entries, axes, gains, spreads) = limits, entry_table
    candidate, least = pointer_to(rows, SPARE), pointer_to(rows, SPARE + 1)
    total, kink = pointer_to(rows, SPARE + 2), pointer_to(rows, SPARE + 3)
    meets_spread = False
    for entry in range(entries):
        meets_spread |= spreads[axes[entry]] != 0
    first_trial, tie = 1 if meets_spread and is_greedy else 0, like(weight, TIE)
    for trial in range(first_trial, 2 + 2 * entries if is_greedy else 1):
        if trial == 0:
            copy_lanes(best, candidate, count)
            fill_lanes(kink, -np.inf, count)
        elif trial % 2 == 0:
            if meets_spread and entries > 1:
                continue
            drift, gain, _, _ = _entry(fields, rows, axes[trial // 2 - 1], gains + trial // 2 - 1)
            for lane in range(count):
                kink[lane] = zero = -drift[lane] / gain[lane] if gain[lane] != 0 else gain[lane]
                candidate[lane] = larger(lower, smaller(upper, zero))
        elif weight == 0 and entries:  # the pieces are straight, so only the bounds are left to try
            if trial > 3:
                continue
            fill_lanes(candidate, lower if trial == 1 else upper, count)
        else:
            copy_lanes(linear, total, count)
            for entry in range(entries):
                drift, gain, forward, backward = _entry(fields, rows, axes[entry], gains + entry)
                for lane in range(count):
                    g, ahead, behind = gain[lane], forward[lane], backward[lane]
                    is_past_zero = (add_drift(drift[lane], g * kink[lane]) * g >= 0) & (trial > 1)
                    total[lane] += g * (ahead if is_past_zero == (g > 0) else behind)
            for lane in range(count):
                candidate[lane] = larger(lower, smaller(upper, reach * total[lane]))

        for lane in range(count):
            total[lane] = (linear[lane] + weight * candidate[lane]) * candidate[lane]
        for entry in range(entries):
            drift, gain, forward, backward = _entry(fields, rows, axes[entry], gains + entry)
            if spreads[axes[entry]]:
                spread = pointer_to(fields, spreads[axes[entry]] - 1)
                for lane in range(count):
                    middle = drift[lane] + gain[lane] * candidate[lane]
                    total[lane] += worst_drift(middle, spread[lane], forward[lane], backward[lane])[1]
            else:
                for lane in range(count):
                    moved = add_drift(drift[lane], gain[lane] * candidate[lane])
                    total[lane] += upwinded(moved, forward[lane], backward[lane])
        if trial == first_trial:
            copy_lanes(candidate, best, count)
            copy_lanes(total, least, count)
            continue
        for lane in range(count):
            new, old, hamiltonian, so_far = candidate[lane], best[lane], total[lane], least[lane]
            wins = hamiltonian < so_far - tie * abs(so_far)
            best[lane], least[lane] = select(wins, new, old), select(wins, hamiltonian, so_far)
    sums = pointer_to(rows, TOTAL)
    for lane in range(count):
        sums[lane] += least[lane]

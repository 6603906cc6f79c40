"""Brent's minimisation in a bracket, a step at a time, so that many points can share each evaluation.

See R. P. Brent, Algorithms for Minimization without Derivatives (1973), chapter 5. Here the tolerance follows
from the curvature, so that it needs no scale, and a bracket may be open on one side.
"""

import math

from hjbpi.arrays import Floats
from hjbpi.runtime.jit import inline_kernel

# The rows of a search's state, with a column for each lane. The bracket is A ≤ X ≤ B. X is the best point so
# far, W the second best and V the third. CELL is the first bracket's width, and 0 between brackets. FAILURES
# counts the trials that did not beat the first X, and is -1 once one has.
A, X, B, W, V, FA, FX, FB, FW, FV, STEP, OLD_STEP, CELL, FAILURES, TRIALS = range(15)
ROWS = 15

NOISE = 1e-15  # a relative gain this small is rounding
RESOLUTION = 1e-14  # the relative rise of the objective that the shortest step should show
GROWTH, FARTHEST = 8.0, 1e30  # along an open side. An objective that still falls out there has no minimum.
PROBE = 1e-6  # of the bracket: how closely a sample is passed, to see whether it is the minimiser itself
MOST_TRIALS = 200
SETTINGS = {
    "noise": NOISE,
    "resolution": RESOLUTION,
    "growth": GROWTH,
    "farthest": FARTHEST,
    "probe": PROBE,
    "most_trials": MOST_TRIALS,
}


@inline_kernel
def open_bracket(state: Floats, lane: int, points: tuple, values: tuple) -> None:
    """Three points in order, of which the middle one is lowest. It may also be an end."""
    (a, x, b), (fa, fx, fb) = points, values
    state[A, lane], state[X, lane], state[B, lane] = a, x, b
    state[FA, lane], state[FX, lane], state[FB, lane] = fa, fx, fb
    state[W, lane], state[FW, lane] = (a, fa) if fa <= fb else (b, fb)
    state[V, lane], state[FV, lane] = (b, fb) if fa <= fb else (a, fa)
    state[CELL, lane] = (x if b == math.inf else b) - (x if a == -math.inf else a)
    state[STEP, lane] = state[OLD_STEP, lane] = math.inf
    state[FAILURES, lane] = state[TRIALS, lane] = 0.0


@inline_kernel
def next_trial(state: Floats, lane: int) -> float:
    """NaN once the minimum is found, and infinite if there is none."""
    a, x, b, fx = state[A, lane], state[X, lane], state[B, lane], state[FX, lane]
    left, right, cell = x - a, b - x, state[CELL, lane]
    if left == math.inf or right == math.inf:
        return x + GROWTH * (left if right == math.inf else -right) if abs(x) < FARTHEST else math.inf
    longer, shortest = right if right > left else -left, 4e-16 * abs(x) + 1e-18 * cell
    is_end = left == 0 or right == 0
    if not is_end:
        curvature = ((state[FA, lane] - fx) / left + (state[FB, lane] - fx) / right) / (left + right)
        shortest = max(shortest, math.sqrt(RESOLUTION * abs(fx) / curvature) if curvature > 0 else math.inf)
    if abs(longer) <= 3 * shortest or state[TRIALS, lane] >= MOST_TRIALS:
        return math.nan
    if is_end or state[FAILURES, lane] >= 2:
        if abs(longer) <= 10 * PROBE * PROBE * cell:
            return math.nan
        return x + math.copysign(max(PROBE * abs(longer), shortest), longer)

    to_w, to_v = x - state[W, lane], x - state[V, lane]
    by_w, by_v = to_w * (fx - state[FV, lane]), to_v * (fx - state[FW, lane])
    step = (to_w * by_w - to_v * by_v) / (2 * (by_v - by_w))  # to the vertex of the parabola
    if abs(step) < 0.5 * abs(state[OLD_STEP, lane]) and -left < step < right:
        state[OLD_STEP, lane] = state[STEP, lane]
        if min(abs(step), left + step, right - step) < shortest:
            # A wall's price fakes a huge curvature, and so a step too short to show any gain.
            step = math.copysign(max(PROBE * abs(longer), shortest), longer)
    else:
        state[OLD_STEP, lane], step = longer, 0.3819660112501051 * longer  # the golden section
    state[STEP, lane] = step
    return x + step


@inline_kernel
def beats(value: float, other: float) -> bool:
    return value < other - NOISE * abs(other)


@inline_kernel
def note_trial(state: Floats, lane: int, trial: float, value: float) -> None:
    x, fx, w, fw = state[X, lane], state[FX, lane], state[W, lane], state[FW, lane]
    state[TRIALS, lane] += 1
    if beats(value, fx):
        end = A if trial > x else B
        state[end, lane], state[end + FA, lane] = x, fx
        state[V, lane], state[FV, lane], state[W, lane], state[FW, lane] = w, fw, x, fx
        state[X, lane], state[FX, lane], state[FAILURES, lane] = trial, value, -1.0
        return
    end = B if trial > x else A
    state[end, lane], state[end + FA, lane] = trial, value
    if value <= fw or w == x:
        state[V, lane], state[FV, lane], state[W, lane], state[FW, lane] = w, fw, trial, value
    elif value <= state[FV, lane] or state[V, lane] == x or state[V, lane] == w:
        state[V, lane], state[FV, lane] = trial, value
    state[FAILURES, lane] += state[FAILURES, lane] >= 0

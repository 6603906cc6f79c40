"""Brent's minimisation in a bracket, a step at a time, so that many points can share each evaluation.

See R. P. Brent, Algorithms for Minimization without Derivatives (1973), chapter 5. Here the tolerance follows
from the curvature, so that it needs no scale, and a bracket may be open on one side. c/search.c does the
same with branches, and is the easier one to read.
"""

import math

from hjbpi.arrays import Floats
from hjbpi.problem.minimisers.interface import LANES
from hjbpi.runtime.jit import inline_kernel, kernel

# A search's state is flat, in rows of a fixed length. LLVM then sees that they never overlap, and vectorises.
ROW = LANES + 8
# Where the rows begin. The bracket is A ≤ X ≤ B. X is the best point so far, W the second best and V the
# third. CELL is the first bracket's width, and 0 between brackets. FAILURES counts the trials that did not
# beat the first X, and is -1 once one has. TRIAL is NaN while the next one is yet to be chosen.
A, X, B, W, V, FA, FX, FB, FW, FV, STEP, OLD_STEP, CELL, FAILURES, TRIALS, TRIAL, SIZE = range(
    0, 17 * ROW, ROW
)

NOISE = 1e-15  # a relative gain this small is rounding
RESOLUTION = 1e-14  # the relative rise of the objective that the shortest step should show
GROWTH, FARTHEST = 8.0, 1e30  # along an open side. An objective that still falls out there has no minimum.
GOLDEN_SECTION = 0.3819660112501051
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
    state[A + lane], state[X + lane], state[B + lane] = a, x, b
    state[FA + lane], state[FX + lane], state[FB + lane] = fa, fx, fb
    state[W + lane], state[FW + lane] = (a, fa) if fa <= fb else (b, fb)
    state[V + lane], state[FV + lane] = (b, fb) if fa <= fb else (a, fa)
    state[CELL + lane] = (x if b == math.inf else b) - (x if a == -math.inf else a)
    state[STEP + lane] = state[OLD_STEP + lane] = math.inf
    state[FAILURES + lane] = state[TRIALS + lane] = 0.0
    state[TRIAL + lane] = math.nan


@kernel
def choose_trials(state: Floats, lanes: int) -> None:
    """Closes the brackets whose minimum is found, and those without one, whose TRIAL is then +∞."""
    for lane in range(lanes):
        a, x, b, fx = state[A + lane], state[X + lane], state[B + lane], state[FX + lane]
        left, right, cell = x - a, b - x, state[CELL + lane]
        longer, shortest = right if right > left else -left, 4e-16 * abs(x) + 1e-18 * cell
        is_end, is_open = (left == 0) | (right == 0), (left == math.inf) | (right == math.inf)
        curvature = ((state[FA + lane] - fx) / left + (state[FB + lane] - fx) / right) / (left + right)
        visible = math.sqrt(RESOLUTION * abs(fx) / curvature)
        visible = visible if curvature > 0 else math.inf
        shortest = shortest if is_end else max(shortest, visible)
        probe = math.copysign(max(PROBE * abs(longer), shortest), longer)
        probes = is_end | (state[FAILURES + lane] >= 2)  # the sample itself may be the minimiser
        is_found = (abs(longer) <= 3 * shortest) | (state[TRIALS + lane] >= MOST_TRIALS)
        is_found |= probes & (abs(longer) <= 10 * PROBE * PROBE * cell)

        to_w, to_v = x - state[W + lane], x - state[V + lane]
        by_w, by_v = to_w * (fx - state[FV + lane]), to_v * (fx - state[FW + lane])
        step = (to_w * by_w - to_v * by_v) / (2 * (by_v - by_w))  # to the vertex of the parabola
        last_step, old_step, old_trial = state[STEP + lane], state[OLD_STEP + lane], state[TRIAL + lane]
        is_sound = (abs(step) < 0.5 * abs(old_step)) & (-left < step) & (step < right)
        # A wall's price fakes a huge curvature, and so a step too short to show any gain.
        step = probe if min(abs(step), left + step, right - step) < shortest else step
        step, before = (step, last_step) if is_sound else (GOLDEN_SECTION * longer, longer)

        outward = x + GROWTH * (left if right == math.inf else -right) if abs(x) < FARTHEST else math.inf
        trial = math.nan if is_found else x + (probe if probes else step)
        trial, is_due = outward if is_open else trial, (cell > 0) & math.isnan(old_trial)
        trial, steps = trial if is_due else old_trial, is_due & (not probes) & (not is_open)
        state[STEP + lane], state[OLD_STEP + lane] = (step, before) if steps else (last_step, old_step)
        state[TRIAL + lane], state[CELL + lane] = trial, cell if abs(trial) < math.inf else 0.0


@inline_kernel
def beats(value: float, other: float) -> bool:
    return value < other - NOISE * abs(other)


@kernel
def note_trials(state: Floats, objective: Floats) -> None:
    """Lanes between brackets get nonsense, which the next one replaces."""
    for lane in range(len(objective)):
        value = objective[lane] if objective[lane] < math.inf else math.inf
        new, best = (state[TRIAL + lane], value), (state[X + lane], state[FX + lane])
        second, third = (state[W + lane], state[FW + lane]), (state[V + lane], state[FV + lane])
        lower, upper = (state[A + lane], state[FA + lane]), (state[B + lane], state[FB + lane])
        wins, failures = beats(value, best[1]), state[FAILURES + lane]
        is_second = wins | (value <= second[1]) | (second[0] == best[0])
        is_third = (value <= third[1]) | (third[0] == best[0]) | (third[0] == second[0])
        loser, cuts_below = best if wins else new, wins == (new[0] > best[0])
        state[A + lane], state[FA + lane] = loser if cuts_below else lower
        state[B + lane], state[FB + lane] = upper if cuts_below else loser
        state[V + lane], state[FV + lane] = second if is_second else new if is_third else third
        state[W + lane], state[FW + lane] = loser if is_second else second
        state[X + lane], state[FX + lane] = new if wins else best
        state[FAILURES + lane] = -1.0 if wins else failures + (failures >= 0)
        state[TRIALS + lane] += 1
        state[TRIAL + lane] = math.nan

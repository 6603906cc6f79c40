"""Each control's best value on a block of nodes, and its part of the upwinded Hamiltonian.

Every player minimises: the adversary sees the differences of V with their sign turned.
"""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.runtime.jit import fused_kernel, inline_kernel, use_widest_vectors
from hjbpi.solver.march.fused.slopes import ZERO, single
from hjbpi.solver.march.fused.tables import (
    AXIS,
    DRIFT,
    GAIN,
    NO_SPREAD,
    SPREAD,
    Terms,
    field_start,
    two_fields,
)
from hjbpi.solver.scheme.slopes import larger, smaller

# The working rows of a block. The first also serve in taking the differences, which have two rows an axis.
TOTAL, RATE, ENDING, CHOSEN, CANDIDATE, TRIAL, LEAST, DIFFERENCES = range(8)
_ROUNDING = single(1e-6)  # a drift this small beside its terms is zero
_MINUS_HALF = single(-0.5)


@inline_kernel
def choose(terms: Terms, control: int, first: int, count: int, rows: Floats) -> None:
    """Put the control into the row CHOSEN, and add its part to TOTAL."""
    begin, end = terms.controls[control, 1], terms.controls[control, 2]
    linear = terms.numbers[field_start(terms, terms.controls[control, 0], first) :]
    limits, entries = terms.limits[control], terms.entries[begin:end]
    if terms.controls[control, 3]:
        _choose_against_spreads(terms, entries, linear, limits, first, count, rows)
    elif len(entries) == 1:
        _choose_on_one_axis(_entry(terms, entries[0], first, rows), linear, limits, count, rows)
    else:
        _choose_among_pieces(terms, entries, linear, limits, first, count, rows)


Entry = tuple[Floats, Floats, Floats, Floats]  # the drift, the gain, and the differences ahead and behind


@inline_kernel
def _entry(terms: Terms, entry: np.ndarray, first: int, rows: Floats) -> Entry:
    drift, gain = two_fields(terms, entry[DRIFT], entry[GAIN], first)
    return drift, gain, rows[DIFFERENCES + 2 * entry[AXIS]], rows[DIFFERENCES + 2 * entry[AXIS] + 1]


@inline_kernel
def _upwinded(drift: float, ahead: float, behind: float) -> float:
    return drift * (ahead if drift > ZERO else behind)


@inline_kernel
def _transport(drift: float, push: float, ahead: float, behind: float) -> float:
    """A control that holds the state still must not pay for its rounding at a steep slope."""
    return ZERO if abs(drift + push) < _ROUNDING * abs(drift) else _upwinded(drift + push, ahead, behind)


@inline_kernel
def _worst_transport(drift: float, spread: float, ahead: float, behind: float) -> float:
    ends = larger(_upwinded(drift - spread, ahead, behind), _upwinded(drift + spread, ahead, behind))
    return larger(ZERO, ends) if abs(drift) < spread else ends


@fused_kernel
def _choose_on_one_axis(entry: Entry, linear: Floats, limits: Floats, count: int, rows: Floats) -> None:
    """The paper's rule: the best control for going ahead, that for going back, or one that holds still."""
    use_widest_vectors()
    (drift, gain, forward, backward), total, chosen = entry, rows[TOTAL], rows[CHOSEN]
    lower, upper, weight, sign = limits[0], limits[1], limits[2], limits[3]
    if lower == upper == 0 and sign > 0:
        for lane in range(count):
            total[lane] += _upwinded(drift[lane], forward[lane], backward[lane])
            chosen[lane] = ZERO
        return
    reach = _MINUS_HALF / weight if weight else ZERO
    for lane in range(count):
        f, g, q, ahead, behind = (
            drift[lane],
            gain[lane],
            linear[lane],
            sign * forward[lane],
            sign * backward[lane],
        )
        u = larger(lower, smaller(upper, -f / g if g != ZERO else ZERO))
        least = (q + weight * u) * u + _transport(f, g * u, ahead, behind)
        for slope, bound in ((behind, lower), (ahead, upper)):
            v = larger(lower, smaller(upper, reach * (q + g * slope))) if weight else bound
            trial = (q + weight * v) * v + _upwinded(f + g * v, ahead, behind)
            u, least = v if trial < least else u, smaller(trial, least)
        total[lane] += sign * least
        chosen[lane] = u


@fused_kernel
def _choose_against_spreads(
    terms: Terms, entries: np.ndarray, linear: Floats, limits: Floats, first: int, count: int, rows: Floats
) -> None:
    """Such a control has no weight, so a bound is best wherever V is smooth.

    For a valley of V, one that drives a single axis may also hold the middle of the spread still.
    """
    use_widest_vectors()
    lower, upper, sign = limits[0], limits[1], limits[3]
    at_lower, at_upper, total, chosen = rows[TRIAL], rows[LEAST], rows[TOTAL], rows[CHOSEN]
    for lane in range(count):
        at_lower[lane], at_upper[lane] = linear[lane] * lower, linear[lane] * upper
    for index in range(len(entries)):
        drift, gain, forward, backward = _entry(terms, entries[index], first, rows)
        if entries[index, SPREAD] == NO_SPREAD:
            for lane in range(count):
                f, g, ahead, behind = drift[lane], gain[lane], forward[lane], backward[lane]
                at_lower[lane] += sign * _upwinded(f + g * lower, ahead, behind)
                at_upper[lane] += sign * _upwinded(f + g * upper, ahead, behind)
            continue
        spread = terms.numbers[field_start(terms, entries[index, SPREAD], first) :]
        for lane in range(count):
            f, g, r, ahead, behind = (
                drift[lane],
                gain[lane],
                spread[lane],
                sign * forward[lane],
                sign * backward[lane],
            )
            at_lower[lane] += _worst_transport(f + g * lower, r, ahead, behind)
            at_upper[lane] += _worst_transport(f + g * upper, r, ahead, behind)
    lowest = rows[CANDIDATE]  # in place, it would become a masked store, which is slow
    for lane in range(count):
        low, high = at_lower[lane], at_upper[lane]
        lowest[lane], chosen[lane] = smaller(high, low), upper if high < low else lower
    if len(entries) == 1:
        drift, gain, forward, backward = _entry(terms, entries[0], first, rows)
        spread = terms.numbers[field_start(terms, entries[0, SPREAD], first) :]
        for lane in range(count):
            f, g, ahead, behind = drift[lane], gain[lane], sign * forward[lane], sign * backward[lane]
            u, least, best = larger(lower, smaller(upper, -f / g)), lowest[lane], chosen[lane]
            trial = linear[lane] * u + _worst_transport(f + g * u, spread[lane], ahead, behind)
            at_lower[lane], chosen[lane] = smaller(trial, least), u if trial < least else best
        lowest = at_lower
    for lane in range(count):
        total[lane] += sign * lowest[lane]


@fused_kernel
def _choose_among_pieces(
    terms: Terms, entries: np.ndarray, linear: Floats, limits: Floats, first: int, count: int, rows: Floats
) -> None:
    """Between the zeros of its drifts the Hamiltonian is quadratic in the control.

    The first candidate minimises the leftmost piece. Then comes each zero, and the piece to its right.
    """
    use_widest_vectors()
    lower, upper, weight, sign = limits[0], limits[1], limits[2], limits[3]
    candidate, trial, least, chosen, total = (
        rows[CANDIDATE],
        rows[TRIAL],
        rows[LEAST],
        rows[CHOSEN],
        rows[TOTAL],
    )
    for number in range(2 * len(entries) + 1):
        if number % 2:
            drift, gain, _, _ = _entry(terms, entries[number // 2], first, rows)
            for lane in range(count):
                candidate[lane] = -drift[lane] / gain[lane] if gain[lane] != ZERO else ZERO
        elif weight == 0:  # the pieces are straight, so the two bounds stand for them all
            if number > 2:
                continue
            for lane in range(count):
                candidate[lane] = upper if number else lower
        else:
            for lane in range(count):
                trial[lane] = linear[lane]
            for index in range(len(entries)):
                drift, gain, forward, backward = _entry(terms, entries[index], first, rows)
                for lane in range(count):
                    g, ahead, behind = gain[lane], forward[lane], backward[lane]
                    is_past_zero = (-drift[lane] / g <= candidate[lane]) & (number > 0)
                    trial[lane] += sign * g * (ahead if is_past_zero == (g > ZERO) else behind)
            for lane in range(count):
                candidate[lane] = _MINUS_HALF / weight * trial[lane]
        for lane in range(count):
            u = larger(lower, smaller(upper, candidate[lane]))
            trial[lane] = (linear[lane] + weight * u) * u
        for index in range(len(entries)):
            drift, gain, forward, backward = _entry(terms, entries[index], first, rows)
            for lane in range(count):
                push = gain[lane] * larger(lower, smaller(upper, candidate[lane]))
                trial[lane] += sign * _transport(drift[lane], push, forward[lane], backward[lane])
        for lane in range(count):
            new, old, u, best = trial[lane], least[lane], candidate[lane], chosen[lane]
            wins = (new < old) | (number == 0)
            least[lane], chosen[lane] = (
                new if wins else old,
                larger(lower, smaller(upper, u)) if wins else best,
            )
    for lane in range(count):
        total[lane] += sign * least[lane]

"""The derivative of the high-order upwind slope: a weight for each of the six first differences round a node.

They are counted in sixtieths. That is exact for the third- and fifth-order slopes and for each branch of the
limiter, and a weight then fits into a byte. Only where the fifth-order term fades is it rounded.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from hjbpi.runtime.jit import inline_kernel
from hjbpi.runtime.lanes import larger
from hjbpi.solver.scheme.slopes import (
    GROWTH,
    KORENS_GROWTH,
    LIMITER_ALLOWANCE,
    STEEP_ALLOWANCE,
    UNRESOLVED,
    Triple,
    curvature_limit,
    higher_differences,
    smoothness,
    steep_allowance,
    unlimited_curvature,
    usable_seconds,
)
from hjbpi.solver.scheme.stencil import NARROW, WALL_AHEAD, WALL_BEHIND, has

WHOLE = 60
F = cast(Callable[[Any], float], np.float32)  # to a kernel, a float is one of either precision


@inline_kernel
def slope_weights(
    firsts: tuple[float, ...], code: int, is_high: bool, is_forward: bool, typical: float, is_exact: bool
) -> tuple[float, ...]:
    """From the rearmost difference to the foremost."""
    seconds, fourths = higher_differences(firsts)
    (first_behind, first_ahead), (fourth, fourth_ahead, fourth_behind), zero = firsts[2:4], fourths, F(0)
    second, second_ahead, second_behind = usable_seconds(code, seconds[0], seconds[1], seconds[2])
    place, place_ahead, place_behind = usable_seconds(code, zero, F(1), F(-1))  # of those that stand in
    forward = (first_ahead, second_ahead, fourth_ahead, place_ahead)
    backward = (first_behind, second_behind, fourth_behind, place_behind)
    first, there, next_fourth, next_place = forward if is_forward else backward

    smooth, share, room = smoothness(firsts, fourths, not has(code, NARROW))
    curvature = unlimited_curvature(second, there, smooth, fourth, next_fourth)
    further = steep_allowance(there, first, typical)
    is_free = abs(curvature) <= curvature_limit(second, there, first, further)

    # The curvature's weights: on its own differences, and on those through which the smoothness responds.
    own, other, of_first = _weights_of_limit(second, there, further, curvature * first)
    own, other, of_first = (F(2 / 3), F(1 / 3), zero) if is_free else (own, other, of_first)
    response = (F(4 / 10) * fourth + F(4 / 15) * next_fourth) * (F(is_exact) * share / room)
    of_next, by_first = smooth * F(1 / 15), response * share * F(UNRESOLVED * UNRESOLVED)
    wide = (
        response * fourth - smooth * F(1 / 10),
        response * fourth_ahead - (of_next if is_forward else zero),
        response * fourth_behind - (zero if is_forward else of_next),
        by_first * first_ahead,
        by_first * first_behind,
    )
    here, ahead, behind, less_ahead, less_behind = (
        wide if (smooth > zero) & is_free else (zero, zero, zero, zero, zero)
    )

    # Each difference hands its weight to the two of the next lower order.
    of_front = own * larger(place, zero) + other * larger(next_place, zero)
    of_rear = of_front - own * place - other * next_place
    of_middle = zero if has(code, WALL_AHEAD | WALL_BEHIND) else own
    front, rear = of_front + here - F(2) * ahead, of_rear + here - F(2) * behind
    middle = of_middle + ahead + behind - F(2) * here
    half = (F(-WHOLE / 2) if is_forward else F(WHOLE / 2)) if is_high else zero
    upwind = F(WHOLE) + half * of_first
    return (
        -half * behind,
        half * (behind - rear),
        half * (rear - middle - less_behind) + (zero if is_forward else upwind),
        half * (middle - front - less_ahead) + (upwind if is_forward else zero),
        half * (front - ahead),
        half * ahead,
    )


@inline_kernel
def _weights_of_limit(second: float, there: float, further: float, agreement: float) -> Triple:
    """On both second differences and on the first, whose product with the curvature is `agreement`."""
    zero, is_shared = F(0), second * there > F(0)
    is_own = abs(second) < abs(F(GROWTH) * there + further)
    is_grown, is_raised = is_shared & (not is_own), further > zero
    is_korens = is_raised & (further >= F(KORENS_GROWTH - GROWTH) * there)
    is_steep = is_grown & is_raised & (not is_korens)
    allowance = F(LIMITER_ALLOWANCE + STEEP_ALLOWANCE) if is_steep else F(LIMITER_ALLOWANCE)
    return (
        F(1) if is_shared & is_own else zero,
        (F(KORENS_GROWTH) if is_korens else F(GROWTH)) if is_grown else zero,
        allowance if agreement > zero else -allowance,
    )

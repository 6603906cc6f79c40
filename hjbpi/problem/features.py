"""Looks at how the dynamics and the cost vary with each control, so that a search can resolve it.

The Hamiltonian is a combination of these formulas. Its wells are about as narrow as the stretches between
the points where one of them changes from convex to concave.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, controls_in, evaluate, terms
from hjbpi.problem.control_sets import Range
from hjbpi.problem.domain import Domain

_TRIALS = 6  # random states, with random values of the other controls
_EVEN = np.linspace(0, 1, 4097)
_GEOMETRIC = 2.0 ** np.linspace(-30, 30, 3841)
_MOST_INFLECTIONS = 32  # on an unbounded range, only the nearest ones count
_PERIODS = (2 * math.pi, 360.0)


def with_features(ranges: Sequence[Range], formulas: Sequence[Formula], domain: Domain) -> tuple[Range, ...]:
    """The ranges with the formulas' inflection points, and with an unbounded angle cut to one period."""
    random = np.random.default_rng(0)
    states = [axis.at_shares(random.uniform(0, 1, (_TRIALS, 1))) for axis in domain.axes]
    controls: list[Floats] = []
    for each in ranges:
        lower, upper = (evaluate(end, states, controls) for end in (each.lower, each.upper))
        origin, span = (evaluate(part, states, controls) for part in each.frame)
        least, most = each.extent.clip(-1, 1)
        controls.append(np.clip(origin + span * random.uniform(least, most, (_TRIALS, 1)), lower, upper))

    def inspect(number: int, each: Range) -> Range:
        def curves(positions: Floats) -> list[Floats]:
            origin, span = (evaluate(part, states, controls) for part in each.frame)
            varied = [*controls[:number], origin + span * positions, *controls[number + 1 :]]
            tables = (evaluate(f, states, varied) for f in formulas if number in controls_in(f))
            return [curve for table in tables for curve in np.atleast_2d(table)]

        if each.is_discrete:
            return each
        if not each.is_bounded and not each.varies:
            probes = np.linspace(0.1, 7, 11) * (1 if each.extent[1] > 0 else -1)
            for period in _PERIODS:
                here, there = np.array(curves(probes)), np.array(curves(probes + np.sign(probes) * period))
                if _agree(here, there) and not _agree(here, here[..., :1]):
                    return inspect(number, _one_turn(each, period))
        positions = _EVEN if each.is_bounded else np.concatenate([-_GEOMETRIC[::-1], _GEOMETRIC])
        positions = positions[(each.extent[0] <= positions) & (positions <= each.extent[1])]
        inflections = [_inflections(positions, curve) for curve in curves(positions)]
        if not each.is_bounded:
            inflections = [
                np.sort(found[np.argsort(abs(found))[:_MOST_INFLECTIONS]]) for found in inflections
            ]
        return replace(
            each,
            inflections=tuple(dict.fromkeys(tuple(found.tolist()) for found in inflections if len(found))),
        )

    with np.errstate(all="ignore"):
        return tuple(inspect(number, each) for number, each in enumerate(ranges))


def _agree(first: Floats, second: Floats) -> bool:
    return bool(np.all(abs(first - second) <= 1e-12 * abs(first).max(axis=-1, keepdims=True, initial=0)))


def _one_turn(angle: Range, period: float) -> Range:
    lower, upper = float(angle.lower), float(angle.upper)
    start = lower if math.isfinite(lower) else upper - period if math.isfinite(upper) else -period / 2
    return Range(terms.constant(start), terms.constant(start + period))


def _inflections(positions: Floats, values: Floats) -> Floats:
    """Where the curvature changes its sign by more than rounding explains."""
    steps = np.diff(positions)
    curvature = np.diff(np.diff(values) / steps)
    noise = (
        1e-11 * (abs(values[1:-1]) + np.abs(np.diff(values)[1:] * positions[1:-1] / steps[1:])) / steps[1:]
    )
    is_clear = np.isfinite(curvature) & (abs(curvature) > noise)
    places, signs = positions[1:-1][is_clear], np.sign(curvature[is_clear])
    changes = np.flatnonzero(np.diff(signs))
    return (places[changes] + places[changes + 1]) / 2

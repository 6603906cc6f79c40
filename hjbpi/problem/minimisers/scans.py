"""The values of a control at which a search first looks."""

import math
from itertools import pairwise

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, terms
from hjbpi.problem.breaks import apart_from_kinks
from hjbpi.problem.control_sets import Range

# By the number of controls that are searched together, since their samples multiply: the fewest and the most
# even samples, and the ladder along an unbounded side.
_EFFORT = {
    1: (17, 129, 8.0 ** np.arange(-4, 5)),
    2: (9, 33, 8.0 ** np.arange(-3, 4, 2)),
    3: (5, 9, 64.0 ** np.arange(-1, 2)),
    4: (5, 5, 64.0 ** np.arange(-1, 2)),
}
MOST_COUPLED = max(_EFFORT)
_SAMPLES_BETWEEN_BENDS = 3


def scan(control: Range, coupled: int) -> tuple[Formula, Formula, Floats]:
    """The samples are origin + span·t for each of the ascending t, clipped to the range."""
    if control.choices:
        return terms.ZERO, terms.ONE, np.array(control.choices)
    if control.is_best_at_an_end:
        return *control.frame, np.array([0.0, 1.0 + 1e-9])  # rounding must not fall short of the end
    if control.kinks and coupled == 1:
        smooth, samples = apart_from_kinks(control)
        return terms.ZERO, terms.ONE, np.union1d(scan(smooth, 1)[2], samples)
    positions, (origin, span) = _positions(control, *_EFFORT[coupled]), control.frame
    if control.varies:
        if control.is_bounded:
            positions[-1] += 1e-9  # rounding must not leave the last sample short of the end
        return origin, span, positions
    lower, upper = float(control.lower), float(control.upper)
    values = float(origin) + float(span) * positions
    if control.is_bounded:
        values[-1] = upper
    if lower < 0 < upper:  # where abs(u) has its kink, and where rest is often free
        nearest = int(abs(values).argmin())
        is_inner = lower < values[nearest] < upper
        if is_inner and abs(values[nearest]) < 1e-3 * np.diff(values)[max(nearest - 1, 0)]:
            values[nearest] = 0.0
        values = np.append(values, 0.0)
    return terms.ZERO, terms.ONE, np.unique(values)


def _positions(control: Range, fewest: int, most: int, ladder: Floats) -> Floats:
    stretches = [
        (end - start, (start + end) / 2) for curve in control.bends for start, end in pairwise(curve)
    ]
    bends = [place for curve in control.bends for place in curve]
    if control.is_bounded:
        lower, upper, coarse = 0.0, 1.0, np.zeros(0)
    else:
        coarse = np.concatenate([-ladder[::-1], [0], ladder])
        coarse = coarse[(control.extent[0] <= coarse) & (coarse <= control.extent[1])]
        if not bends:
            return coarse
        margin = max(bends) - min(bends) or abs(bends[0]) or 1.0
        lower, upper = np.clip([min(bends) - margin, max(bends) + margin], *control.extent)
    wanted = _SAMPLES_BETWEEN_BENDS * (upper - lower) / min(stretches, default=(math.inf,))[0]
    even, spacing = np.linspace(lower, upper, int(np.clip(wanted + 1, fewest, most)), retstep=True)
    outside = coarse[(coarse < lower - spacing / 8) | (coarse > upper + spacing / 8)]
    positions = np.concatenate([even, outside, control.extent[np.isfinite(control.extent)]])
    # A well that is narrower than the spacing gets a sample in its middle.
    for width, middle in sorted(stretches)[: most // 4]:
        if width < spacing and abs(positions - middle).min() > width / 4:
            positions = np.append(positions, middle)
    return np.unique(positions)

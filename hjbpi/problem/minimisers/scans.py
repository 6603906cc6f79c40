"""The values of a control at which a search first looks."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, control_symbol, controls_in, evaluate, terms
from hjbpi.formulas.formula import COMPARISONS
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
_LEVELLING = ("exp", "tanh", "atan", "erf")


def scan(control: Range, coupled: int) -> tuple[Formula, Formula, Floats]:
    """The samples are origin + span·t for each of the ascending t, clipped to the range."""
    if control.choices:
        return terms.ZERO, terms.ONE, np.array(control.choices)
    if control.scan is not None:
        return control.scan[0], control.scan[1], np.array(control.scan[2])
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
        (end - start, (start + end) / 2) for curve in control.inflections for start, end in pairwise(curve)
    ]
    inflections = [place for curve in control.inflections for place in curve]
    if control.is_bounded:
        lower, upper, coarse = 0.0, 1.0, np.zeros(0)
    else:
        coarse = np.concatenate([-ladder[::-1], [0], ladder])
        coarse = coarse[(control.extent[0] <= coarse) & (coarse <= control.extent[1])]
        if not inflections:
            return coarse
        margin = max(inflections) - min(inflections) or abs(inflections[0]) or 1.0
        lower, upper = np.clip([min(inflections) - margin, max(inflections) + margin], *control.extent)
    wanted = _SAMPLES_BETWEEN_BENDS * (upper - lower) / min(stretches, default=(math.inf,))[0]
    even, spacing = np.linspace(lower, upper, int(np.clip(wanted + 1, fewest, most)), retstep=True)
    outside = coarse[(coarse < lower - spacing / 8) | (coarse > upper + spacing / 8)]
    positions = np.concatenate([even, outside, control.extent[np.isfinite(control.extent)]])
    # A well that is narrower than the spacing gets a sample in its middle.
    for width, middle in sorted(stretches)[: most // 4]:
        if width < spacing and abs(positions - middle).min() > width / 4:
            positions = np.append(positions, middle)
    return np.unique(positions)


def band_centres(objective: Sequence[Formula], j: int) -> list[Formula]:
    """The centres of the bands that conditions cut out of control j, which a scan might step over.

    A band lies round the zero of g in `abs(g) < w`, `g^2 < w` or `g == 0`, or between two plain bounds on the
    control. So does a smooth well, as in `exp(-g^2)`, which the scan foresees only if it does not move with
    the state. The formulas are not simplified, since a search's inputs may be any parts of its objective.
    """
    centres: list[Formula | None] = []
    bounds: list[Formula | None] = []
    for comparison in _comparisons(objective):
        left, right = comparison.operands
        if max(controls_in(comparison)) < j or (controls_in(left) and controls_in(right)):
            continue
        excess = Formula("+", (left, Formula("*", (-terms.ONE, right))))
        (centres if comparison.kind in ("==", "!=") else bounds).append(_zero_of(excess, j))
        for part in comparison.parts():
            if part.kind in ("abs", "^", "hypot") and j in controls_in(part):
                centres += [_zero_of(operand, j) for operand in part.operands]
    centres += [_zero_of(fold, j) for fold in _moving_folds(objective)]
    zeros = list(dict.fromkeys(each for each in bounds if each is not None))
    fixed = sorted((each for each in zeros if not each.symbols), key=lambda each: float(evaluate(each, [])))
    moving = [pair for pair in combinations(zeros, 2) if pair[0].symbols or pair[1].symbols]
    centres += [
        Formula("*", (terms.constant(0.5), Formula("+", pair))) for pair in [*pairwise(fixed), *moving]
    ]
    return [each for each in dict.fromkeys(centres) if each is not None]


def _moving_folds(objective: Sequence[Formula]) -> Iterator[Formula]:
    """Each g of a `g^2` or an `abs(g)` that holds a state too, and stands in a function that levels off."""
    for outer in dict.fromkeys(part for formula in objective for part in formula.parts()):
        is_reciprocal = outer.kind == "^" and outer.operands[1].is_number and float(outer.operands[1]) < 0
        for part in outer.parts() if is_reciprocal or outer.kind in _LEVELLING else ():
            is_fold = part is not outer and part.kind in ("abs", "^", "hypot", "cosh")
            if is_fold and len(part.symbols) > len(controls_in(part)):
                yield from part.operands


def _comparisons(objective: Sequence[Formula]) -> list[Formula]:
    """Those of controls, but for tests of finiteness and the scheme's choice of an upwind slope."""
    parts = dict.fromkeys(part for formula in objective for part in formula.parts())
    upwind = {
        part.operands[0]
        for part in parts
        if part.kind == "if" and any(each.name[0] not in "xu" for each in part.operands[1].symbols)
    }
    found = (part for part in parts if part.kind in COMPARISONS and part not in upwind)
    return [part for part in found if controls_in(part) and not part.has_infinity]


def _zero_of(formula: Formula, j: int) -> Formula | None:
    """None unless the formula is affine in control j, and holds no later one."""
    if max(controls_in(formula), default=-1) != j or not _is_affine(formula, control_symbol(j)):
        return None
    at_zero, at_one = (terms.substitute(formula, {control_symbol(j): u}) for u in (terms.ZERO, terms.ONE))
    fall = Formula("+", (at_zero, Formula("*", (-terms.ONE, at_one))))
    return Formula("*", (at_zero, terms.power(fall, -terms.ONE)))


def _is_affine(formula: Formula, symbol: Formula) -> bool:
    holders = [operand for operand in formula.operands if operand.has(symbol)]
    is_linear = formula.kind == "+" or (formula.kind == "*" and len(holders) == 1)
    return not holders or (is_linear and all(_is_affine(each, symbol) for each in holders))

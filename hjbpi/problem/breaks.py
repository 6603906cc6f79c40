"""Where tables and conditions jump or bend: times for steps to land on, and controls for a search to try."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, control_symbol, evaluate, state_symbol, terms
from hjbpi.formulas.formula import COMPARISONS
from hjbpi.formulas.table import Table
from hjbpi.problem.control_sets import Range
from hjbpi.problem.model import Problem

NEARBY = 1e-11  # of the horizon: times this close count as one
_SAMPLES = 2**14  # of an argument such as mod(t, 24), between which it should not turn back
_FEW = 10_000  # breaks of one table, all of which count
_NEGLIGIBLE = 1e-4  # of a longer table's mean deviation
_MOST_KINKS = 64
_KINK_WIDTH = 1e-3  # of a control's range


@lru_cache(maxsize=8)
def table_breaks(problem: Problem) -> Floats:
    """Ascending, and before the horizon. Each is NEARBY after its break, and so surely on the later side."""
    if problem.horizon is None:
        return np.zeros(0)
    end, clock = problem.horizon.time, problem.time_symbol
    samples = np.linspace(0, end, _SAMPLES + 1)
    found = [
        crossings(
            _breaks_of(part.table, k), terms.substitute(part.operands[k], {clock: state_symbol(0)}), samples
        )
        for formula in problem.timed.formulas
        for part in formula.parts()
        for k in _clocked_arguments(part, clock)
    ]
    times, near = np.unique(np.concatenate([_switching_times(problem), *found])), NEARBY * end
    return times[(np.diff(times, prepend=0) > near / 2) & (times < end - 2 * near)] + near


def with_table_breaks(times: Floats, problem: Problem) -> Floats:
    """The breaks, and those of the times that are not next to one."""
    assert problem.horizon is not None
    breaks, near = table_breaks(problem), 2 * NEARBY * problem.horizon.time
    is_apart = breaks.searchsorted(times - near) == breaks.searchsorted(times + near)
    return np.union1d(times[is_apart | (times == 0)], breaks)


def jump_width(problem: Problem) -> float:
    """How far back from one of `table_breaks` the formulas have their earlier values. Zero if none jumps."""
    assert problem.horizon is not None
    parts = (part for each in problem.timed.formulas for part in each.parts() if part.kind == "table")
    jumps = any(part.has(problem.time_symbol) and part.table.interpolation == "previous" for part in parts)
    return 2 * NEARBY * problem.horizon.time * (jumps or len(_switching_times(problem)) > 0)


@lru_cache(maxsize=8)
def _switching_times(problem: Problem) -> Floats:
    """Where a condition on the time alone changes. A pulse may lie round the zero of an abs or a power."""
    assert problem.horizon is not None
    clock, times = problem.time_symbol, np.linspace(0, problem.horizon.time, _SAMPLES + 1)

    def zeros(arguments: Iterable[Formula]) -> Floats:
        own = (terms.substitute(each, {clock: state_symbol(0)}) for each in arguments if each.has(clock))
        return np.concatenate([np.zeros(0), *(crossings(np.zeros(1), each, times) for each in own)])

    parts = (part for each in problem.timed.formulas for part in each.parts())
    conditions = {part for part in parts if part.kind in COMPARISONS and part.symbols == {clock}}
    folded = {part.operands[0] for each in conditions for part in each.parts() if part.kind in ("abs", "^")}
    times = np.union1d(times, zeros(folded))
    return zeros(terms.subtract(*each.operands) for each in conditions)


def without_breaks(formula: Formula, clock: Formula) -> Formula:
    """With a typical value for each table of the time: what is left to look at, given `table_breaks`."""
    if list(_clocked_arguments(formula, clock)):
        return terms.constant(abs(formula.table.data.output).mean())
    if not formula.has(clock) or not formula.operands:
        return formula
    return formula.with_operands(without_breaks(each, clock) for each in formula.operands)


def _clocked_arguments(part: Formula, clock: Formula) -> Iterator[int]:
    """Those of a table that hold the time alone. Where they are tables too, only jumps are worth a step."""
    for k, argument in enumerate(part.operands if part.kind == "table" else ()):
        is_nested = any(each.kind == "table" for each in argument.parts())
        if argument.symbols == {clock} and (not is_nested or part.table.interpolation == "previous"):
            yield k


def crossings(breaks: Floats, argument: Formula, times: Floats) -> Floats:
    """When the argument passes a break between two of the times, by bisection to the last bit."""
    spans = np.stack([times[:-1], times[1:]])
    for _ in range(64):
        cells = breaks.searchsorted(evaluate(argument, [spans]), "right")
        before, after = spans[:, cells[0] != cells[1]]
        middle = (before + after) / 2
        spans = np.array([np.append(before, middle), np.append(middle, after)])
    return after


def _breaks_of(table: Table, number: int) -> Floats:
    return breaks if len(breaks := table.breaks(number)) <= _FEW else _thinned(table, number)


def _thinned(table: Table, number: int) -> Floats:
    """Points between which the table is all but straight, by halving each stretch where it is not."""
    points = table.data.inputs[number]
    values = np.moveaxis(table.data.output, number, -1).reshape(-1, len(points))
    allowed, kept = _NEGLIGIBLE * abs(values - values.mean()).mean(), np.array([0, len(points) - 1])
    while True:
        misses = np.max([abs(row - np.interp(points, points[kept], row[kept])) for row in values], axis=0)
        if table.interpolation == "previous":
            misses[:-1] = np.maximum(misses[:-1], abs(np.diff(values)).max(axis=0))
        is_rough = (np.maximum.reduceat(misses, kept[:-1]) > allowed) & (np.diff(kept) > 1)
        if not is_rough.any():
            return points[kept]
        kept = np.union1d(kept, (kept[:-1] + kept[1:])[is_rough] // 2)


def with_kinks(ranges: Sequence[Range], formulas: Sequence[Formula]) -> tuple[Range, ...]:
    """Each constant range with the points of the short tables whose argument its control is."""
    tables = {part for formula in formulas for part in formula.parts() if part.kind == "table"}
    marked = []
    for number, each in enumerate(ranges):
        control, kinks = control_symbol(number), set()
        for part in tables if each.is_bounded and not each.varies else ():
            for argument, points in zip(part.operands, part.table.data.inputs, strict=True):
                if argument.symbols == {control} and terms.degree(argument) == 1:
                    ends = [float(each.lower), float(each.upper)]
                    first, last = evaluate(argument, [], [ends] * (number + 1))
                    kinks |= set(((points - first) / (last - first or np.inf)).clip(0, 1).tolist())
        marked.append(replace(each, kinks=tuple(sorted(kinks))) if 0 < len(kinks) <= _MOST_KINKS else each)
    return tuple(marked)


def apart_from_kinks(control: Range) -> tuple[Range, Floats]:
    """The range without its kinks' inflections, and samples for those: each kink, and the middles between.

    A kink has an inflection close on either side, which a scan would take for a very narrow well.
    """
    kinks, (origin, span) = np.array(control.kinks), map(float, control.frame)
    inflections = (
        tuple(x for x in curve if abs(kinks - x).min() > _KINK_WIDTH) for curve in control.inflections
    )
    samples = origin + span * np.append(kinks, (kinks[1:] + kinks[:-1]) / 2)
    smooth = replace(control, kinks=(), inflections=tuple(inflections))
    return smooth, samples.clip(origin, float(control.upper))

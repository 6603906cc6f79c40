"""Finds the times that the march must land on, lest it step over a short event in the formulas."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas import Formula, evaluate, terms
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.breaks import with_table_breaks, without_breaks

_SAMPLES, _STATES = 2**17, 3
_GLANCES, _NODES = 64, 10_000  # the times and the nodes at which to look for the states that an event touches
_SPELLS = 4  # parts of the horizon, in each of which it may touch others
_MATERIAL = 0.25  # of a part's range
_MOST_EVENTS = 10_000


def event_times(problem: GridProblem, longest: float) -> Floats:
    """Ascending from 0. Between them, each of the formulas' courses in time is near its chord."""
    return with_table_breaks(np.union1d(*_turns(problem, longest)), problem)


def pulse_times(problem: GridProblem) -> Floats:
    """Those that an integrator needs which finds jumps itself, but could step over a pulse."""
    if problem.horizon is None or not problem.varies_in_time:
        return np.zeros(0)
    return with_table_breaks(_turns(problem, problem.horizon.time / _GLANCES)[1], problem)


@lru_cache(maxsize=4)
def _turns(problem: GridProblem, longest: float) -> tuple[Floats, Floats]:
    """All corners of the courses; and times that fall into each pulse that is briefer than `longest`."""
    assert problem.horizon is not None
    times = np.linspace(0, problem.horizon.time, _SAMPLES + 1)
    ends = [*range(0, _SAMPLES, max(round(_SAMPLES * longest / times[-1]), 2)), _SAMPLES]
    turns, within, local = {0}, set(), []
    for curve, is_local in _courses(problem, times):
        corners = _corners(curve, ends, _MOST_EVENTS - len(turns))
        turns.update(corners.tolist())
        gaps = np.diff(corners)
        is_pulse = (gaps > 1) & (gaps < ends[1])  # a jump has two corners side by side
        within.update((corners[:-1] + gaps // 2)[is_pulse].tolist())
        if is_local and is_pulse.any():
            local.append((corners[0], corners[-1], gaps[is_pulse].min()))
    begins, finishes, lengths = np.reshape(local, (-1, 3)).T
    if local and begins.max() > finishes.min():  # it sweeps across the states, and may meet some at any time
        within = set(range(0, _SAMPLES, int(np.median(lengths))))
    return times[sorted(turns)], times[sorted(within)]


def _corners(curve: Floats, ends: list[int], most: int) -> Integers:
    """Ascending. Douglas and Peucker's simplification of a curve, between each two of the `ends`."""
    finite = curve[np.isfinite(curve)]
    size = float(np.ptp(finite)) if len(finite) else 0.0
    outside = 4 * abs(finite).max(initial=0) + 1  # stands for an infinity
    curve = np.nan_to_num(curve, nan=outside, posinf=outside, neginf=-outside)
    corners: list[int] = []
    stretches = list(pairwise(ends))
    while stretches and len(corners) < most:
        first, last = stretches.pop()
        gaps = abs(curve[first : last + 1] - np.linspace(curve[first], curve[last], last + 1 - first))
        if gaps.max() > _MATERIAL * size + 1e-12 * outside:
            corners.append(worst := first + int(gaps.argmax()))
            stretches += [(first, worst), (worst, last)]
    return np.sort(np.array(corners, np.int64))


def _courses(problem: GridProblem, times: Floats) -> Iterator[tuple[Floats, bool]]:
    """Of each part that depends on the time alone, and at a few states of each that depends on those too."""
    symbol, formulas, grid = problem.time_symbol, problem.timed.formulas, problem.grid
    formulas = [without_breaks(formula, symbol) for formula in formulas]
    for part in dict.fromkeys(part for formula in formulas for part in _parts_in(symbol, formula)):
        yield evaluate(part, [*np.zeros(grid.dimension), times]), False
    nodes = grid.within(_NODES).node_rows()
    usual = nodes[np.random.default_rng(0).integers(len(nodes), size=_STATES)]
    for part in terms.control_free_parts(formulas):
        if part.has(symbol) and len(part.symbols) > 1:
            spells = np.array_split(times[:: _SAMPLES // _GLANCES], _SPELLS)
            extremes = [node for spell in spells for node in _extreme_nodes(part, symbol, nodes, spell)]
            for state in np.unique([*usual, *extremes], axis=0):
                yield np.broadcast_to(evaluate(part, [*state, times]), times.shape), True


def _extreme_nodes(formula: Formula, symbol: Formula, nodes: Floats, times: Floats) -> Iterator[Floats]:
    """Where a condition comes nearest to changing, or a function's argument is least or greatest.

    These vary slowly even where the formula has a brief pulse, and so show which states it touches.
    """
    for part in formula.parts():
        if (
            part.kind not in ("+", "*", "and", "or", "not", "if")
            and part.has(symbol)
            and len(part.symbols) > 1
        ):
            inner = terms.subtract(*part.operands) if part.is_condition else part.operands[0]
            table = np.broadcast_to(evaluate(inner, [*nodes.T[..., None], times]), (len(nodes), len(times)))
            yield nodes[np.where(np.isnan(table), np.inf, table).min(axis=1).argmin()]
            yield nodes[np.where(np.isnan(table), -np.inf, table).max(axis=1).argmax()]


def _parts_in(symbol: Formula, formula: Formula) -> Iterator[Formula]:
    """The largest parts that hold this symbol and no other."""
    if formula.symbols == {symbol}:
        yield formula
    elif formula.has(symbol):
        for argument in formula.operands:
            yield from _parts_in(symbol, argument)

"""The kernel of `GlobalSearch`. Each control is a level: it is scanned, and then every dip is refined.

All lanes take their next trial together, so that one run of the bytecode serves them. c/search.c does the
same for one point, and is the easier one to read.
"""

import math

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas.interpreter import run_lanes
from hjbpi.problem.minimisers.interface import Routine, Workspace
from hjbpi.problem.minimisers.line_search import (
    CELL,
    ROW,
    SIZE,
    TRIAL,
    beats,
    choose_trials,
    note_trials,
    open_bracket,
)
from hjbpi.runtime.intrinsics import select
from hjbpi.runtime.jit import inline_kernel, kernel

# A level's row of the layout. INNER counts the levels inside it. CONTROL, and MINIMUM to OBJECTIVE, are
# registers. The code from START to STOP is what must run again when the control changes. From a level that
# TURNS on inwards, the objective has the opposite sign.
CONTROL, INNER, TURNS, IS_DISCRETE, SAMPLES = range(5)
MINIMUM, LOWER, UPPER, ORIGIN, SPAN, OBJECTIVE, START, STOP = range(5, 13)

# Each level has a state, whose rows follow the line search's own. PROGRESS holds the number of samples taken
# and the lanes still at work. CURSOR is the next sample to examine for a dip, or IDLE. From KEPT on stand the
# best controls of this level and the inner ones, and after them the objective at each sample.
PROGRESS, CURSOR, BEST, IS_BETTER, KEPT = range(SIZE, SIZE + 5 * ROW, ROW)
TAKEN, BEGIN, END = range(3)
IDLE = -1.0


@inline_kernel
def search(routine: Routine, work: Workspace, lanes: int) -> bool:
    layout, registers = routine.layout, work.registers
    run_lanes(
        routine.interpreter, routine.code[: layout[0, START] if len(layout) else 0], registers, 0, lanes
    )
    top = level = 0
    is_new, begin, end = True, top, lanes
    while top < len(layout):
        state = work.scratch[level]
        if is_new:
            outer = work.scratch[level - 1 if level > top else level, CURSOR:]
            for lane in range(begin, end):
                state[CURSOR + lane] = IDLE if level > top and outer[lane] == IDLE else 0.0
                state[CELL + lane] = state[TRIAL + lane] = 0.0
            state[PROGRESS + TAKEN], state[PROGRESS + BEGIN], state[PROGRESS + END] = 0, begin, end
        begin, end = _propose(layout[level], routine.table[level], registers, state)
        is_new = begin < end and layout[level, INNER] > 0
        if begin < end:
            run_lanes(
                routine.interpreter,
                routine.code[layout[level, START] : layout[level, STOP]],
                registers,
                begin,
                end,
            )
            if is_new:
                level += 1
            else:
                _record(layout[level:], registers, state, registers[layout[level, OBJECTIVE]])
        elif level > top:
            level -= 1
            _publish(layout[level + 1 :], registers, state, work.scratch[level, PROGRESS:])
            if layout[level + 1, TURNS]:
                _negate(state[BEST:], work.scratch[level, PROGRESS:])
            _record(layout[level:], registers, work.scratch[level], state[BEST:])
        else:
            state[PROGRESS + BEGIN], state[PROGRESS + END] = 0, lanes
            _publish(layout[level:], registers, state, state[PROGRESS:])
            for lane in range(lanes):
                registers[layout[level, MINIMUM], lane] = state[BEST + lane]
            top = level = level + layout[level, INNER] + 1
            is_new, begin, end = True, 0, lanes
    return True


@inline_kernel
def _lanes(progress: Floats) -> range:
    return range(np.uint64(progress[BEGIN]), np.uint64(progress[END]))


@inline_kernel
def _signed(lane: int) -> int:
    return np.int64(lane)  # type: ignore[return-value]


@inline_kernel
def _negate(best: Floats, progress: Floats) -> None:
    """What is undefined for every reply stays +∞, so that the outer player avoids it too."""
    for lane in _lanes(progress):
        best[lane] = -best[lane] if best[lane] < math.inf else math.inf


@inline_kernel
def _publish(levels: Integers, registers: Floats, state: Floats, progress: Floats) -> None:
    for depth in range(levels[0, INNER] + 1):
        control, kept = registers[levels[depth, CONTROL]], state[KEPT + depth * ROW :]
        for lane in _lanes(progress):
            control[lane] = kept[lane]


@kernel
def _propose(level: Integers, samples: Floats, registers: Floats, state: Floats) -> tuple[int, int]:
    """Write each lane's next trial. Returns the lanes from the first to the last that have one."""
    progress, count, control = state[PROGRESS:], level[SAMPLES], registers[level[CONTROL]]
    lower, upper = registers[level[LOWER]], registers[level[UPPER]]
    origin, span = registers[level[ORIGIN]], registers[level[SPAN]]
    begin, end = int(progress[BEGIN]), int(progress[END])
    if progress[TAKEN] < count:
        position = samples[int(progress[TAKEN])]
        for lane in _lanes(progress):
            control[lane] = max(lower[lane], min(upper[lane], origin[lane] + span[lane] * position))
        return begin, end
    if level[IS_DISCRETE]:
        return end, end

    cursors, best, cells, trials = state[CURSOR:], state[BEST:], state[CELL:], state[TRIAL:]
    has_brackets, may_open = progress[TAKEN] > count, True
    while may_open:
        if has_brackets:
            choose_trials(state[begin:], end - begin)
        has_brackets, may_open = True, False
        for lane in _lanes(progress):
            if cursors[lane] == IDLE or (cells[lane] > 0 and best[lane] > -math.inf):
                continue
            best[lane] = -math.inf if trials[lane] == math.inf else best[lane]
            frame = (lower[lane], upper[lane], origin[lane], span[lane])
            if best[lane] > -math.inf and _open_next_dip(level, samples, frame, state, _signed(lane)):
                may_open = True
            else:
                cursors[lane], cells[lane] = IDLE, 0.0
    while begin < end and cursors[begin] == IDLE:
        begin += 1
    while begin < end and cursors[end - 1] == IDLE:
        end -= 1
    progress[BEGIN], progress[END] = begin, end
    for lane in _lanes(progress):
        control[lane] = select(cursors[lane] == IDLE, control[lane], trials[lane])
    return begin, end


@inline_kernel
def _open_next_dip(level: Integers, samples: Floats, frame: tuple, state: Floats, lane: int) -> bool:
    """False if there is none."""
    (low, high, start, length), values = frame, state[KEPT + (level[INNER] + 1) * ROW + lane :]
    first, last = int(state[CURSOR + lane]), level[SAMPLES] - 1
    previous = values[(first - 1) * ROW] if first > 0 else math.inf
    for cursor in range(first, last + 1):
        here = values[cursor * ROW]
        following = values[(cursor + 1) * ROW] if cursor < last else math.inf
        if here < previous and here <= following:
            a = max(low, min(high, start + length * samples[cursor - 1])) if cursor > 0 else low
            x = max(low, min(high, start + length * samples[cursor]))
            b = max(low, min(high, start + length * samples[cursor + 1])) if cursor < last else high
            open_bracket(state, lane, (a, x, b), (previous, here, following))
            state[CURSOR + lane] = cursor + 1
            return True
        previous = here
    return False


@kernel
def _record(levels: Integers, registers: Floats, state: Floats, objective: Floats) -> None:
    progress, control, inner = state[PROGRESS:], registers[levels[0, CONTROL]], levels[0, INNER]
    best, is_better, taken = state[BEST:], state[IS_BETTER:], int(progress[TAKEN])
    if taken < levels[0, SAMPLES]:
        values, kept = state[KEPT + (inner + 1 + taken) * ROW :], state[KEPT:]
        for lane in _lanes(progress):
            value, least = objective[lane], best[lane]
            values[lane] = value = value if value < math.inf else math.inf
            wins = (
                (value < least) | ((value == least) & (abs(control[lane]) < abs(kept[lane]))) | (taken == 0)
            )
            best[lane], is_better[lane] = value if wins else least, wins
    else:
        begin, end, cursors = int(progress[BEGIN]), int(progress[END]), state[CURSOR:]
        note_trials(state[begin:], objective[begin:end])
        for lane in _lanes(progress):
            value, least = objective[lane], best[lane]
            wins = (cursors[lane] != IDLE) & beats(value, least)
            best[lane], is_better[lane] = value if wins else least, wins
    progress[TAKEN] += 1
    for depth in range(inner + 1):
        control, kept = registers[levels[depth, CONTROL]], state[KEPT + depth * ROW :]
        for lane in _lanes(progress):
            kept[lane] = select(is_better[lane] != 0, control[lane], kept[lane])

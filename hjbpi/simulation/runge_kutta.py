"""Adaptive steps of the Bogacki-Shampine 3(2) pair along one path without noise.

A low order suits a feedback with a kink in every cell. Its weights are positive, so where the control
chatters, a step mixes the velocities of the two sides as Filippov's sliding motion does.
"""

import math
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas.bytecode import Program
from hjbpi.runtime.intrinsics import borrowed
from hjbpi.runtime.jit import inline_kernel, kernel
from hjbpi.simulation.closed_loop import Loop, copy_row, evaluate_loop, run_code
from hjbpi.simulation.ledger import BLOW_UP, UNFINISHED
from hjbpi.simulation.plant import BLOW_UP_DISTANCE, REFLECT, UPPER

_STAGE_TIMES = np.array([0, 1 / 2, 3 / 4, 1])
_STAGE_WEIGHTS = np.array([[0, 0, 0], [1 / 2, 0, 0], [0, 3 / 4, 0], [2 / 9, 1 / 3, 4 / 9]])
_ERROR_WEIGHTS = np.array([-5 / 72, 1 / 12, 1 / 9, -1 / 8])

_EXIT_RESOLUTION = 1e-10  # of the window, as is the next
_SMALLEST_STEP = 1e-15
_LARGEST_STEP, _LAST_MOMENT = 1e-2, 1e-6  # of the horizon


class Limits(NamedTuple):
    """Arrays run over the states and then the cost."""

    horizon: float
    window: float  # the horizon, or a part of it if that is long
    tolerance: float  # on one step's error, relative to the distance from the center
    pace: float  # the number of steps over the horizon beyond which errors up to `loosest` are let through
    loosest: float  # relative to the sizes
    center: Floats  # NaN on a periodic axis
    sizes: Floats  # the widths of the box, and a typical cost
    strides: Floats  # the furthest that a step may go, within the box
    breaks: Floats  # times that no step may pass over, and then infinity
    last_ending: int  # at the horizon: HORIZON, or the exit that charges the final cost


class Knots(NamedTuple):
    """The accepted steps of one call, which starts from the first row, and what the next call needs."""

    times: Floats
    points: Floats  # the states, not wrapped, then the cost so far
    slopes: Floats
    stages: Floats
    margins: Floats  # for each exit: its margin at the last knot, and the time in which that would vanish
    progress: (
        Floats  # the next step, which is 0 at a sample; the steps tried; the step after that; the samples
    )


@kernel
def take_steps(loop: Loop, exits: Program, discount: float, limits: Limits, knots: Knots) -> tuple[int, int]:
    """Go on until the path ends or the knots are full. Returns the last row filled, and the ending."""
    loop, exits, limits, knots = borrowed((loop, exits, limits, knots))
    step, attempts, stages, horizon = knots.progress[0], knots.progress[1], knots.stages, limits.horizon
    last, ending, upcoming = 0, UNFINISHED, 0
    most_attempts = attempts + 100 * len(knots.times)
    while ending == UNFINISHED and last + 2 < len(knots.times) and attempts < most_attempts:
        time, point, trial = knots.times[last], knots.points[last], knots.points[last + 1]
        is_final = step > 0 and step >= horizon - time - _EXIT_RESOLUTION * limits.window
        step = horizon - time if is_final else step
        # The control may be unbounded at the very end, where the steps would shrink for ever.
        if 0 < step <= 8 * _EXIT_RESOLUTION * horizon and time >= (1 - _LAST_MOMENT) * horizon:
            is_final, step = True, 0.0
        attempts += 1

        copy_row(knots.slopes[last], stages[0])
        for stage in range(1, 4):
            _combine(point, stages, stage, step, trial, loop.states)
            evaluate_loop(loop)
            _read_slope(loop.box, loop.edges, loop.dynamics.outputs, loop.registers, trial, stages[stage])
            stages[stage, -1] *= math.exp(-discount * (time + step * _STAGE_TIMES[stage]))
        error = _error(limits, point, trial, stages, step, _slack(limits, time, attempts))
        growth = min(0.85 * error ** (-1 / 3), 4.0) if error < 1e3 else 0.1
        run_code(loop, exits.code)
        entered = _entered_exit(exits.outputs, loop.registers)

        # No step may be short enough for a large jump of the formulas in time.
        is_at_break = upcoming > 0 and time <= limits.breaks[upcoming - 1]
        if is_at_break and step <= 100 * _SMALLEST_STEP * limits.window and error < math.inf:
            error, growth = 0.0, 2.0

        if step > 0 and not error <= 1:
            step *= growth
            ending = BLOW_UP if step < _SMALLEST_STEP * limits.window else UNFINISHED
        elif (
            entered >= 0 and step > 2 * _EXIT_RESOLUTION * limits.window
        ):  # half of less would count as final
            step /= 2
        else:
            last += 1 if step > 0 else 0
            knots.times[last] = horizon if is_final else time + step
            copy_row(stages[3], knots.slopes[last])
            touched, time_to_exit = _approach_exits(
                exits.outputs, loop.registers, knots.margins, step, limits.window
            )
            ending = _ending(limits, trial, entered if entered >= 0 else touched, is_final)
            step = step * growth if step > 0 else max(knots.progress[2], _EXIT_RESOLUTION * limits.window)
            while limits.breaks[upcoming] <= knots.times[last] + _EXIT_RESOLUTION * limits.window:
                upcoming += 1
            time_to_break = limits.breaks[upcoming] - knots.times[last]
            step = min(step, time_to_exit, time_to_break, _longest_step(limits, trial, stages[3]))
            if loop.sample_time > 0 and ending == UNFINISHED:
                time_to_sample = (knots.progress[3] + 1) * loop.sample_time - knots.times[last]
                if time_to_sample <= _EXIT_RESOLUTION * limits.window:  # a second knot takes the new slope
                    last, loop.holds[0] = last + 1, 0
                    knots.times[last], knots.progress[2] = knots.times[last - 1], step
                    knots.progress[3] += 1
                    copy_row(trial, knots.points[last])
                    copy_row(stages[3], knots.slopes[last])
                    step, attempts = 0.0, attempts - 2  # the pace leaves out what each sample must take
                else:
                    step = min(step, time_to_sample)
    knots.progress[0], knots.progress[1] = step, attempts
    return last, ending


@inline_kernel
def _combine(point: Floats, stages: Floats, stage: int, step: float, trial: Floats, states: Floats) -> None:
    """The point at which a stage is evaluated. The last stage's is the end of the step."""
    for k in range(len(point)):
        trial[k] = point[k]
        for earlier in range(stage if step > 0 else 0):
            trial[k] += step * _STAGE_WEIGHTS[stage, earlier] * stages[earlier, k]
        if k < len(states):
            states[k, 0] = trial[k]


@inline_kernel
def _read_slope(
    box: Floats, edges: Integers, outputs: Integers, registers: Floats, point: Floats, slope: Floats
) -> None:
    """The velocity and the running cost. A path that meets a `reflect` edge slides along it."""
    for k in range(len(slope)):
        slope[k] = registers[outputs[k], 0]
        for end in range(2 if k < len(edges) else 0):
            if edges[k, end] == REFLECT and registers[k, 0] == box[end, k]:
                point[k] = box[end, k]
                if (slope[k] > 0) == (end == UPPER):
                    slope[k] = 0.0


@inline_kernel
def _slack(limits: Limits, time: float, attempts: float) -> float:
    """The extra error allowed while a path is behind the pace, so that chattering takes bounded time.

    The head start pays for switches that come one at a time, which are resolved in full.
    """
    arrears = attempts / limits.pace - time / limits.horizon - 0.5
    return 0.0 if arrears <= 0 else limits.loosest * math.exp(min(200 * arrears - 20, 0.0))


@inline_kernel
def _error(limits: Limits, point: Floats, trial: Floats, stages: Floats, step: float, slack: float) -> float:
    """The step's estimated error over the one allowed. Infinite if anything is undefined."""
    worst = 0.0
    for k in range(len(point)):
        estimate = 0.0
        for stage in range(4):
            estimate += step * _ERROR_WEIGHTS[stage] * stages[stage, k]
        distance, size = abs(point[k] - limits.center[k]), limits.sizes[k]
        if math.isnan(distance):
            distance = size / 4
        allowed = limits.tolerance * (distance + 0.01 * size) + slack * max(distance, size)
        if not math.isfinite(estimate + trial[k]):
            return math.inf
        worst = max(worst, abs(estimate) / allowed)
    return worst


@inline_kernel
def _longest_step(limits: Limits, point: Floats, slope: Floats) -> float:
    """Short enough to notice small features of the problem, which the error estimate cannot see."""
    step = _LARGEST_STEP * limits.horizon
    for k in range(len(limits.strides)):
        beyond = abs(point[k] - limits.center[k]) - limits.sizes[k]
        stride = limits.strides[k] + (0.2 * beyond if beyond > 0 else 0.0)
        if abs(slope[k]) * step > stride:
            step = stride / abs(slope[k])
    return step


@inline_kernel
def _entered_exit(outputs: Integers, registers: Floats) -> int:
    for number in range(len(outputs) // 2):
        if registers[outputs[2 * number], 0] != 0:
            return number
    return -1


@inline_kernel
def _approach_exits(
    outputs: Integers, registers: Floats, margins: Floats, step: float, window: float
) -> tuple[int, float]:
    """An exit that the path has touched (or -1), and a step that stops short of all of them.

    This is the secant method on each margin, so it finds a region however thin. The time left must be
    negligible twice running, since a margin that jumps can make it seem so once.
    """
    touched, longest, resolution = -1, math.inf, _EXIT_RESOLUTION * window
    for number in range(len(margins) - 1, -1, -1):
        margin = registers[outputs[2 * number + 1], 0]
        fall = margins[number, 0] - margin
        time_left = margin * step / fall if step > 0 and fall > 0 else math.inf
        if time_left <= resolution and margins[number, 1] <= resolution:
            touched = number
        margins[number, 0], margins[number, 1] = margin, time_left
        longest = min(longest, max(0.9 * time_left, 0.01 * resolution))
    return touched, longest


@inline_kernel
def _ending(limits: Limits, point: Floats, exit_number: int, is_final: bool) -> int:
    if exit_number >= 0:
        return exit_number
    for k in range(len(point) - 1):
        if abs(point[k] - limits.center[k]) > BLOW_UP_DISTANCE * limits.sizes[k]:
            return BLOW_UP
    return limits.last_ending if is_final else UNFINISHED

"""Fixed steps along a block of Itô paths.

The drift takes a two-step Adams-Bashforth step, the noise takes Platen's, and the cost the trapezoid rule.
That is weak order two for one evaluation of the controller in each step.
"""

import math
from typing import NamedTuple

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.runtime.intrinsics import borrowed
from hjbpi.runtime.jit import inline_kernel, kernel
from hjbpi.simulation.closed_loop import Loop, copy_row, evaluate_loop, fold, run_code
from hjbpi.simulation.ledger import BLOW_UP, UNFINISHED
from hjbpi.simulation.plant import (
    BLOW_UP_DISTANCE,
    BROKE_CONSTRAINT,
    CELL,
    CONSTRAIN,
    EDGE_MARGIN,
    LEFT_GRID,
    LOWER,
    OVERSHOOT,
    PERIODIC,
    REFLECT,
    UPPER,
    Plant,
)


class Paths(NamedTuple):
    """Where the paths of a block stand, beside `Loop.states`. The lanes are on the last axis."""

    origins: Floats  # the states at the beginning of the step
    old_drift: Floats  # one step earlier
    cost: Floats
    cost_rate: Floats  # the discounted running cost at the beginning of the step
    margins: Floats  # of each exit, likewise
    survival: Floats  # the chance that the path has met no exit between steps; it exits at its lot
    lots: Floats
    ending: Integers
    stop_time: Floats
    mishaps: Mask  # so far: see `Plant.mishaps`


@kernel
def advance(
    plant: Plant,
    loop: Loop,
    paths: Paths,
    increments: Floats,
    time: float,
    step: float,
    records: Floats,
) -> None:
    """Take a step for each row of Wiener increments, and fill the records at equal intervals on the way.

    The registers must hold the closed loop at the present states, as they do again afterwards.
    """
    plant, loop, paths, increments, records = borrowed((plant, loop, paths, increments, records))
    registers, dimension = loop.registers, len(plant.edges)
    signals = dimension + plant.controls
    for number in range(len(increments)):
        now = time + number * step
        for process in range(plant.processes):
            copy_row(increments[number, process], registers[signals + process])
        run_code(loop, plant.kicks.code)
        _move(plant.dynamics.outputs, plant.kicks.outputs, registers, loop.states, paths, step)
        if len(paths.margins) > 0:
            _meet_exits(plant, loop, paths, now, step)
        meet_edges(plant, registers, loop.states, paths, now)
        evaluate_loop(loop)
        _pay(
            registers[plant.dynamics.outputs[dimension]],
            math.exp(-plant.discount * (now + step)),
            paths,
            now,
            step,
        )
        if plant.sample_time > 0 and _is_sample(now + step, step, plant.sample_time):
            _take_sample(plant, loop, paths, now + step)
        if len(records) > 0 and (number + 1) * len(records) % len(increments) == 0:
            record = records[(number + 1) * len(records) // len(increments) - 1]
            for row in range(signals):
                copy_row(registers[row], record[row])
            copy_row(paths.cost, record[signals])


@inline_kernel
def _is_sample(time: float, step: float, sample_time: float) -> bool:
    """Whether no other step ends nearer to some multiple of the sample time."""
    return math.floor((time + step / 2) / sample_time) > math.floor((time - step / 2) / sample_time)


@inline_kernel
def _take_sample(plant: Plant, loop: Loop, paths: Paths, time: float) -> None:
    """The drift jumps with the control. So must the old one, or Adams-Bashforth would extrapolate that."""
    registers, outputs, dimension = loop.registers, plant.dynamics.outputs, len(plant.edges)
    for sign in (-1.0, 1.0):
        loop.holds[0] = sign < 0
        if sign > 0:
            evaluate_loop(loop)
        for k in range(dimension):
            for lane in range(len(paths.cost)):
                paths.old_drift[k, lane] += sign * registers[outputs[k], lane]
    for lane in range(len(paths.cost)):
        paths.cost_rate[lane] = math.exp(-plant.discount * time) * registers[outputs[dimension], lane]


@inline_kernel
def _move(
    drifts: Integers, kicks: Integers, registers: Floats, states: Floats, paths: Paths, step: float
) -> None:
    for k in range(len(states)):
        state, origin, old_drift = states[k], paths.origins[k], paths.old_drift[k]
        drift, kick, plain_kick = registers[drifts[k]], registers[kicks[4 * k]], registers[kicks[4 * k + 1]]
        copy_row(state, origin)
        for lane in range(len(state)):
            # Noise such as sqrt(x) is undefined where a step has overshot zero, and counts as absent there.
            fallback = 0.0 if math.isnan(plain_kick[lane]) else plain_kick[lane]
            noise = fallback if math.isnan(kick[lane]) else kick[lane]
            move = step * (1.5 * drift[lane] - 0.5 * old_drift[lane]) + noise
            state[lane] += move if paths.ending[lane] == UNFINISHED else 0.0
        copy_row(drift, old_drift)


@inline_kernel
def _meet_exits(plant: Plant, loop: Loop, paths: Paths, now: float, step: float) -> None:
    """Stop the paths that ended the step in an exit, or whose Brownian bridge touched one on the way."""
    registers, states = loop.registers, loop.states
    dimension, lanes = states.shape
    run_code(loop, plant.crossings.code)
    for k in range(dimension):
        copy_row(states[k], registers[k])
    fold(plant.box, plant.edges, registers[:dimension])
    run_code(loop, plant.exits.code)
    for number in range(len(paths.margins)):
        inside, margins = (
            registers[plant.exits.outputs[2 * number]],
            registers[plant.exits.outputs[2 * number + 1]],
        )
        crossing = plant.crossings.outputs[number * (dimension + 1) :]
        for lane in range(lanes):
            if paths.ending[lane] != UNFINISHED:
                continue
            before, after, variance = paths.margins[number, lane], margins[lane], registers[crossing[0], lane]
            paths.margins[number, lane] = after
            if inside[lane] == 0:
                if not 0 <= 2 * before * after < 30 * variance * step:
                    continue
                paths.survival[lane] *= -math.expm1(-2 * before * after / (variance * step))
                if paths.survival[lane] > paths.lots[lane]:
                    continue
            share = before / (before + abs(after)) if 0 < before < math.inf and abs(after) >= 0 else 0.0
            gap = 0.0 if inside[lane] != 0 else 2 * share * after / variance
            for k in range(dimension):
                origin = paths.origins[k, lane]
                states[k, lane] = origin + share * (states[k, lane] - origin)
                states[k, lane] -= gap * registers[crossing[1 + k], lane] if gap > 0 else 0.0
            paths.ending[lane], paths.stop_time[lane] = number, now + share * step
            paths.cost[lane] += share * step * paths.cost_rate[lane]


@kernel
def meet_edges(plant: Plant, registers: Floats, states: Floats, paths: Paths, now: float) -> None:
    box, edges = plant.box, plant.edges
    for k in range(len(edges)):
        lower, upper, state = box[LOWER, k], box[UPPER, k], states[k]
        width, margin = upper - lower, EDGE_MARGIN * box[CELL, k]
        # Rounding must not lift a path off a wall, or the controller would stop paying to hold it there.
        low = lower + 1e-7 * margin if edges[k, LOWER] == CONSTRAIN else lower
        high = upper - 1e-7 * margin if edges[k, UPPER] == CONSTRAIN else upper
        outside = 0
        for lane in range(len(state)):
            outside += not (state[lane] >= low) & (state[lane] <= high)
        for lane in range(len(state) if outside > 0 else 0):
            if low <= state[lane] <= high or paths.ending[lane] != UNFINISHED:
                continue
            end = LOWER if state[lane] < low else UPPER
            edge = edges[k, end]
            if not abs(state[lane] - lower) < BLOW_UP_DISTANCE * width:
                paths.ending[lane], paths.stop_time[lane] = BLOW_UP, now
                for j in range(len(edges)):
                    states[j, lane] = paths.origins[j, lane]
            elif edge == REFLECT:
                push = 2 * (state[lane] - box[end, k])
                slope = registers[plant.kicks.outputs[4 * k + 2 + end], lane]
                paths.cost[lane] += math.exp(-plant.discount * now) * slope * push
                state[lane] -= push
                if edges[k, UPPER - end] == REFLECT and not lower <= state[lane] <= upper:
                    state[lane] = upper - abs((state[lane] - lower) % (2 * width) - width)
            elif edge == PERIODIC:
                state[lane] = lower + (state[lane] - lower) % width
            elif edge == CONSTRAIN and (
                low <= paths.origins[k, lane] <= high or lower <= state[lane] <= upper
            ):
                # It has just met the wall. If it is pushed on from there, that is a violation.
                state[lane], paths.old_drift[k, lane] = box[end, k], 0.0
            elif not lower - margin <= state[lane] <= upper + margin:
                paths.mishaps[LEFT_GRID, lane] = True
                is_far = abs(state[lane] - box[end, k]) > box[OVERSHOOT + end, k]
                paths.mishaps[BROKE_CONSTRAINT, lane] |= is_far and edge == CONSTRAIN


@inline_kernel
def _pay(running_cost: Floats, discount_factor: float, paths: Paths, now: float, step: float) -> None:
    for lane in range(len(running_cost)):
        if paths.ending[lane] != UNFINISHED:
            continue
        rate = discount_factor * running_cost[lane]
        if math.isfinite(rate):
            paths.cost[lane] += step / 2 * (paths.cost_rate[lane] + rate)
            paths.cost_rate[lane] = rate
        else:
            paths.ending[lane], paths.stop_time[lane] = BLOW_UP, now + step

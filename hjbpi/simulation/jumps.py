"""The jumps of the discrete states, at their own times within the steps of `ito`.

A path jumps when its integrated rate reaches an exponential draw. The step is first taken without the jump.
Its remainder is then done again under the new value, on a Brownian bridge, which keeps weak order two.
"""

import math
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.problem.model import Problem
from hjbpi.runtime.intrinsics import borrowed
from hjbpi.runtime.jit import inline_kernel, kernel
from hjbpi.simulation.closed_loop import Loop, copy_row, evaluate_loop, run_code
from hjbpi.simulation.ito import Paths, advance, meet_edges
from hjbpi.simulation.ledger import BLOW_UP, UNFINISHED
from hjbpi.simulation.plant import CONSTRAIN, LOWER, UPPER, Plant


class Clocks(NamedTuple):
    """The lanes are on the last axis."""

    axes: Integers  # the state that each switch changes
    rates: Integers  # the register of each switch's rate
    targets: Integers  # and of the value that it leads to
    streams: Integers  # each path draws from its own, so that controllers share their random numbers
    budget: Floats  # the integrated rate that is left until the next jump
    total: Floats  # the rate of any jump, when last evaluated
    span: Floats  # of the step, since its beginning or the last jump; 0 once the path has no more jumps
    moves: Floats  # what the span adds to each state, and then to the cost, under the old value


def start_clocks(problem: Problem, plant: Plant, loop: Loop, seed: int, block: int) -> Clocks:
    dimension, lanes = loop.states.shape
    rates, targets = plant.dynamics.outputs[dimension + 1 :].reshape(2, -1).astype(np.int64)
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(block,)))
    return Clocks(
        axes=np.array([switch.axis for switch in problem.switches]),
        rates=rates,
        targets=targets,
        streams=generator.integers(2**64, size=(lanes,), dtype=np.uint64),
        budget=generator.exponential(size=(lanes,)),
        total=np.fmax(loop.registers[rates], 0).sum(axis=0),
        span=np.zeros(lanes),
        moves=np.zeros((dimension + 1, lanes)),
    )


@kernel
def advance_with_jumps(
    clocks: Clocks,
    plant: Plant,
    loop: Loop,
    paths: Paths,
    increments: Floats,
    time: float,
    step: float,
    records: Floats,
) -> None:
    """As `advance`."""
    clocks, plant, loop, paths = borrowed((clocks, plant, loop, paths))
    signals = len(plant.edges) + plant.controls
    for number in range(len(increments)):
        now = time + number * step
        advance(plant, loop, paths, increments[number : number + 1], now, step, records[:0])
        for lane in range(len(clocks.span)):
            is_running, has_exited = paths.ending[lane] == UNFINISHED, paths.ending[lane] >= 0
            until_exit = max(paths.stop_time[lane] - now, 0.0) if has_exited else 0.0
            clocks.span[lane] = step if is_running else until_exit
        if _find_jumps(clocks, plant, loop.registers, True):
            _jump(clocks, plant, loop, paths, now + step)
            while _find_jumps(clocks, plant, loop.registers, False):
                _jump(clocks, plant, loop, paths, now + step)
            _settle(plant, loop, paths, now + step)
        if len(records) > 0 and (number + 1) * len(records) % len(increments) == 0:
            record = records[(number + 1) * len(records) // len(increments) - 1]
            for row in range(signals):
                copy_row(loop.registers[row], record[row])
            copy_row(paths.cost, record[signals])


@inline_kernel
def _uniform(streams: Integers, lane: int) -> float:
    """In (0, 1), by SplitMix64 (Steele, Lea and Flood, 2014)."""
    streams[lane] = bits = streams[lane] + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52


@inline_kernel
def _find_jumps(clocks: Clocks, plant: Plant, registers: Floats, is_first: bool) -> bool:
    """Cut each span, and its Wiener increments, down to what follows its first jump. True if there is any."""
    found, first_increment = False, len(plant.edges) + plant.controls
    for lane in range(len(clocks.span)):
        span, total = clocks.span[lane], 0.0
        if span == 0:
            continue
        for register in clocks.rates:
            total += registers[register, lane] if 0 < registers[register, lane] < math.inf else 0.0
        spent = span * ((clocks.total[lane] + total) / 2 if is_first else total)
        clocks.total[lane] = total
        if spent <= clocks.budget[lane] or total == 0:
            clocks.budget[lane], clocks.span[lane] = max(clocks.budget[lane] - spent, 0.0), 0.0
            continue
        found, rest = True, 1 - clocks.budget[lane] / spent
        clocks.span[lane], clocks.budget[lane] = rest * span, -math.log(_uniform(clocks.streams, lane))
        for row in range(first_increment, first_increment + plant.processes):
            radius = math.sqrt(-2 * span * rest * (1 - rest) * math.log(_uniform(clocks.streams, lane)))
            bridge = radius * math.cos(2 * math.pi * _uniform(clocks.streams, lane))
            registers[row, lane] = rest * registers[row, lane] + bridge
    return found


@inline_kernel
def _jump(clocks: Clocks, plant: Plant, loop: Loop, paths: Paths, end: float) -> None:
    registers, dimension, factor = loop.registers, len(plant.edges), math.exp(-plant.discount * end)
    _add_moves(clocks, plant, loop, -1.0)
    for lane in range(len(clocks.span)):
        if clocks.span[lane] > 0:
            lot, chosen = clocks.total[lane] * _uniform(clocks.streams, lane), 0
            for switch in range(len(clocks.rates)):
                rate = registers[clocks.rates[switch], lane]
                if lot > 0 and 0 < rate < math.inf:
                    lot, chosen = lot - rate, switch
            loop.states[clocks.axes[chosen], lane] = registers[clocks.targets[chosen], lane]
    evaluate_loop(loop)
    _add_moves(clocks, plant, loop, 1.0)
    for lane in range(len(clocks.span)):
        if clocks.span[lane] > 0:
            for k in range(dimension):
                before, after = loop.states[k, lane], loop.states[k, lane] + clocks.moves[k, lane]
                # As in a plain step, a path stops at a wall. Only a push on from there is a violation.
                if plant.edges[k, LOWER] == CONSTRAIN:
                    after = max(after, min(before, plant.box[LOWER, k]))
                if plant.edges[k, UPPER] == CONSTRAIN:
                    after = min(after, max(before, plant.box[UPPER, k]))
                loop.states[k, lane] = after
                paths.old_drift[k, lane] = registers[plant.dynamics.outputs[k], lane]
            paths.cost[lane] += factor * clocks.moves[dimension, lane]
    evaluate_loop(loop)


@inline_kernel
def _add_moves(clocks: Clocks, plant: Plant, loop: Loop, sign: float) -> None:
    """Euler's, over each span. Those that are taken away come first."""
    registers = loop.registers
    run_code(loop, plant.kicks.code)
    for k in range(len(clocks.moves)):
        for lane in range(len(clocks.span)):
            kick = registers[plant.kicks.outputs[4 * k + 1], lane] if k < len(plant.edges) else 0.0
            move = clocks.span[lane] * registers[plant.dynamics.outputs[k], lane]
            move += 0.0 if math.isnan(kick) else kick
            clocks.moves[k, lane] = clocks.moves[k, lane] + move if sign > 0 else -move


@inline_kernel
def _settle(plant: Plant, loop: Loop, paths: Paths, end: float) -> None:
    """A jump may have led past an edge, or into an exit."""
    registers = loop.registers
    meet_edges(plant, registers, loop.states, paths, end)
    evaluate_loop(loop)
    run_code(loop, plant.exits.code)
    factor, costs = math.exp(-plant.discount * end), registers[plant.dynamics.outputs[len(plant.edges)]]
    for lane in range(len(costs)):
        for number in range(len(paths.margins)):
            paths.margins[number, lane] = registers[plant.exits.outputs[2 * number + 1], lane]
            if paths.ending[lane] == UNFINISHED and registers[plant.exits.outputs[2 * number], lane] != 0:
                paths.ending[lane], paths.stop_time[lane] = number, end
        paths.cost_rate[lane] = factor * costs[lane]
        if paths.ending[lane] == UNFINISHED and not math.isfinite(paths.cost[lane] + costs[lane]):
            paths.ending[lane], paths.stop_time[lane] = BLOW_UP, end

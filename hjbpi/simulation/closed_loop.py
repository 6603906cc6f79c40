"""A plant under a controller: its control, drift and running cost at a block of states."""

import math
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas.bytecode import Program
from hjbpi.formulas.interpreter import interpreter, run_lanes
from hjbpi.runtime.intrinsics import borrowed, call_address
from hjbpi.runtime.jit import address_of, inline_kernel, kernel
from hjbpi.simulation.controllers import Laws
from hjbpi.simulation.plant import CELL, CONSTRAIN, EDGE_MARGIN, LOWER, PERIODIC, REFLECT, UPPER, Plant
from hjbpi.solution.law import LawWorkspace, PackedLaw


class Loop(NamedTuple):
    """One thread's arrays for evaluating the closed loop. The lanes are on the last axis."""

    box: Floats
    edges: Integers
    states: Floats
    registers: Floats  # the plant's
    dynamics: Program
    evaluate: int  # the address of `_evaluate`
    interpreter: int
    sample_time: float
    holds: (
        Integers  # [1] if the next evaluation keeps the controller's controls, and [0] if it takes a sample
    )
    laws: tuple[tuple[PackedLaw, Floats, Floats, LawWorkspace], ...]  # the arguments of each `apply_law`


def close_loop(plant: Plant, laws: Laws, lanes: int) -> Loop:
    dimension, registers = len(plant.edges), np.repeat(plant.initial_registers[:, None], lanes, axis=1)
    calls, first = [], dimension
    for law in filter(None, laws):
        last = first + law.minimiser.control_count
        calls.append((law.packed, registers[: law.dimension], registers[first:last], law.workspace(lanes)))
        first = last
    loop = Loop(
        box=plant.box,
        edges=plant.edges,
        states=np.zeros((dimension, lanes)),
        registers=registers,
        dynamics=plant.dynamics,
        evaluate=0,
        interpreter=interpreter(),
        sample_time=plant.sample_time,
        holds=np.zeros(1, dtype=np.int64),
        laws=tuple(calls),
    )
    return loop._replace(evaluate=address_of(_evaluate, [loop]))


@kernel
def run_code(loop: Loop, code: Integers) -> None:
    """On the plant's registers."""
    run_lanes(loop.interpreter, code, loop.registers, 0, loop.registers.shape[1])


@kernel
def evaluate_loop(loop: Loop) -> None:
    """Fill the registers with `loop.states`, folded, and with the control and the dynamics there."""
    call_address(loop.evaluate, borrowed((loop,)))


@inline_kernel
def _evaluate(loop: Loop) -> bool:
    states = loop.registers[: len(loop.states)]
    for k in range(len(states)):
        copy_row(loop.states[k], states[k])
    fold(loop.box, loop.edges, states)
    for number in range(loop.holds[0], len(loop.laws)):
        call_address(loop.laws[number][0].address, loop.laws[number])
    loop.holds[0] = loop.sample_time > 0
    run_lanes(loop.interpreter, loop.dynamics.code, loop.registers, 0, loop.registers.shape[1])
    return True


@inline_kernel
def fold(box: Floats, edges: Integers, states: Floats) -> None:
    """Wrap periodic axes, and put back what is past a `reflect` edge or just past a `constrain` one."""
    for k in range(len(edges)):
        lower, upper, row = box[LOWER, k], box[UPPER, k], states[k]
        if edges[k, LOWER] == PERIODIC:
            for lane in range(len(row)):
                if not lower <= row[lane] < upper:
                    turns = np.floor((row[lane] - lower) / (upper - lower))
                    row[lane] = max(row[lane] - turns * (upper - lower), lower)
        for end in range(2):
            if edges[k, end] == REFLECT or edges[k, end] == CONSTRAIN:
                reach = math.inf if edges[k, end] == REFLECT else EDGE_MARGIN * box[CELL, k]
                place, outward = box[end, k], 2 * end - 1
                for lane in range(len(row)):
                    if 0 < outward * (row[lane] - place) <= reach:
                        row[lane] = place


@inline_kernel
def copy_row(source: Floats, target: Floats) -> None:
    for lane in range(len(target)):
        target[lane] = source[lane]

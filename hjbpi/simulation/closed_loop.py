"""A plant under a controller: its control, drift and running cost at a block of states."""

import math
from typing import Any, NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.runtime.jit import kernel
from hjbpi.runtime.late_binding import call_address
from hjbpi.simulation.bytecode import Program, run
from hjbpi.simulation.controllers import Controller
from hjbpi.simulation.plant import CELL, CONSTRAIN, EDGE_MARGIN, LOWER, PERIODIC, REFLECT, UPPER, Plant
from hjbpi.solution.feedback import make_law_workspace, move_into_box


class Loop(NamedTuple):
    """One thread's arrays for evaluating the closed loop. The lanes are on the last axis."""

    box: Floats
    edges: Integers
    states: Floats
    registers: Floats  # the plant's
    dynamics: Program
    law_registers: Floats
    law_program: Program
    coefficients: Floats  # that program's outputs, in a single lane where they are constant
    law_address: int
    law_arguments: tuple[Any, ...]  # of `apply_law`, with views of the coefficients and of the registers


def close_loop(plant: Plant, controller: Controller, lanes: int) -> Loop:
    dimension, law, program = len(plant.edges), controller.law, controller.coefficients
    registers = _widen(plant.initial_registers, lanes)
    is_constant = len(program.code) == 0 and program.outputs.min() >= dimension
    coefficients = _widen(controller.initial_registers[program.outputs], 1 if is_constant else lanes)
    drift, input_matrix, linear_cost = np.split(coefficients, [dimension, dimension * (1 + plant.controls)])
    input_matrix = input_matrix.reshape(dimension, plant.controls, coefficients.shape[1])
    states, controls = registers[:dimension], registers[dimension : dimension + plant.controls]
    arguments = (law, states, drift, input_matrix, linear_cost, lanes, controls, make_law_workspace(law))
    return Loop(
        box=plant.box,
        edges=plant.edges,
        states=np.zeros((dimension, lanes)),
        registers=registers,
        dynamics=plant.dynamics,
        law_registers=_widen(controller.initial_registers, 0 if is_constant else lanes),
        law_program=program,
        coefficients=coefficients,
        law_address=controller.law_address,
        law_arguments=arguments,
    )


def _widen(column: Floats, lanes: int) -> Floats:
    return np.repeat(column[:, None], lanes, axis=1)


@kernel
def evaluate_loop(loop: Loop) -> None:
    """Fill the registers with `loop.states`, folded, and with the control and the dynamics there."""
    states, nearest = loop.registers[: len(loop.states)], loop.law_registers
    for k in range(len(states)):
        copy_row(loop.states[k], states[k])
    fold(loop.box, loop.edges, states)
    for k in range(len(states)):
        copy_row(states[k], nearest[k])
    if nearest.shape[1] > 0:
        move_into_box(loop.law_arguments[0], states, nearest.shape[1], nearest)
        run(loop.law_program.code, nearest)
        for row in range(len(loop.coefficients)):
            copy_row(nearest[loop.law_program.outputs[row]], loop.coefficients[row])
    call_address(loop.law_address, loop.law_arguments)
    run(loop.dynamics.code, loop.registers)


@kernel
def fold(box: Floats, edges: Integers, states: Floats) -> None:
    """Wrap periodic axes, and put back what is past a `reflect` edge or just past a `constrain` one."""
    for k in range(len(edges)):
        lower, upper, row = box[LOWER, k], box[UPPER, k], states[k]
        if edges[k] == PERIODIC:
            for lane in range(len(row)):
                if not lower <= row[lane] < upper:
                    turns = np.floor((row[lane] - lower) / (upper - lower))
                    row[lane] = max(row[lane] - turns * (upper - lower), lower)
        elif edges[k] == REFLECT or edges[k] == CONSTRAIN:
            reach = math.inf if edges[k] == REFLECT else EDGE_MARGIN * box[CELL, k]
            for lane in range(len(row)):
                if lower - reach <= row[lane] <= upper + reach:
                    row[lane] = min(max(row[lane], lower), upper)


@kernel
def copy_row(source: Floats, target: Floats) -> None:
    for lane in range(len(target)):
        target[lane] = source[lane]

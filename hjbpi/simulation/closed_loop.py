"""A plant under a controller: its control, drift and running cost at a block of states."""

import math
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.jit import inline_kernel, kernel
from hjbpi.problem.projection import minimise_freely
from hjbpi.simulation.bytecode import run
from hjbpi.simulation.plant import CELL, CONSTRAIN, EDGE_MARGIN, LOWER, PERIODIC, REFLECT, UPPER, Plant
from hjbpi.solution.feedback import Law, LawWorkspace, apply_law, make_law_workspace, move_into_box

FEEDBACK, LINEAR, ZERO = range(3)


class Controller(NamedTuple):
    """A solution's law, u = 0, or the u in the law's U that minimises uᵀRu + (offset + slope δ)·u."""

    kind: int
    law: Law
    center: Floats  # δ = x - center
    offset: Floats
    slope: Floats


class Block(NamedTuple):
    """One thread's arrays for evaluating the closed loop. The lanes are on the last axis."""

    states: Floats
    registers: Floats
    coefficients: Floats  # a single lane where they are constant; the next three are views of it
    drift: Floats
    input_matrix: Floats
    linear_cost: Floats
    linear: Floats
    control: Floats
    law_work: LawWorkspace


def make_block(plant: Plant, controller: Controller, lanes: int) -> Block:
    dimension, controls, program = len(plant.edges), plant.controls, plant.coefficients
    constants = plant.initial_registers[program.outputs]
    is_constant = len(program.code) == 0 and program.outputs.min() >= dimension
    coefficients = np.repeat(constants[:, None], 1 if is_constant else lanes, axis=1)
    drift, input_matrix, linear_cost = np.split(coefficients, [dimension, dimension * (1 + controls)])
    return Block(
        states=np.zeros((dimension, lanes)),
        registers=np.repeat(plant.initial_registers[:, None], lanes, axis=1),
        coefficients=coefficients,
        drift=drift,
        input_matrix=input_matrix.reshape(dimension, controls, coefficients.shape[1]),
        linear_cost=linear_cost,
        linear=np.zeros(controls),
        control=np.zeros(controls),
        law_work=make_law_workspace(controller.law),
    )


@kernel
def evaluate_loop(plant: Plant, controller: Controller, block: Block) -> None:
    """Fold `block.states`, and fill the registers with the state, the control and the dynamics there."""
    states, registers = block.states, block.registers
    dimension, lanes = states.shape
    controls = registers[dimension : dimension + plant.controls]
    fold(plant.box, plant.edges, states)
    if controller.kind == FEEDBACK:
        if block.coefficients.shape[1] == lanes:
            move_into_box(controller.law, states, lanes, registers[:dimension])
            run(plant.coefficients.code, registers)
            for row in range(len(block.coefficients)):
                copy_row(registers[plant.coefficients.outputs[row]], block.coefficients[row])
        drift, input_matrix, linear_cost = block.drift, block.input_matrix, block.linear_cost
        apply_law(controller.law, states, drift, input_matrix, linear_cost, lanes, controls, block.law_work)
    elif controller.kind == LINEAR:
        _apply_linear(plant, controller, block, controls)
    for k in range(dimension):
        copy_row(states[k], registers[k])
    run(plant.dynamics.code, registers)


@inline_kernel
def _apply_linear(plant: Plant, controller: Controller, block: Block, controls: Floats) -> None:
    dimension, lanes = block.states.shape
    for lane in range(lanes):
        copy_row(controller.offset, block.linear)
        for k in range(dimension):
            offset = block.states[k, lane] - controller.center[k]
            if plant.edges[k] == PERIODIC:
                period = plant.box[UPPER, k] - plant.box[LOWER, k]
                offset -= period * np.floor(offset / period + 0.5)
            for j in range(plant.controls):
                block.linear[j] += controller.slope[j, k] * offset
        minimise_freely(controller.law.control_set, block.linear, block.control, block.law_work.projection)
        for j in range(plant.controls):
            controls[j, lane] = block.control[j]


@kernel
def fold(box: Floats, edges: Integers, states: Floats) -> None:
    """Wrap periodic axes. Put back on the edge what is past a `reflect` one, or just past a `constrain` one."""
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

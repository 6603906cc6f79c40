"""The part in the pass of a player with any formulas, whose controls the global search finds."""

import math
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas.interpreter import run_lanes
from hjbpi.problem.minimisers.interface import LANES, minimise
from hjbpi.runtime.intrinsics import Pointer, pointer_to
from hjbpi.runtime.jit import inline_kernel
from hjbpi.runtime.lanes import copy_lanes, fill_lanes, magnitude_bits
from hjbpi.solver.improvement.general import COST, COST_MAGNITUDE, DRIFTS, HAMILTONIAN, GeneralControls
from hjbpi.solver.improvement.separate import TIE
from hjbpi.solver.scheme.block import COST_SIZE, KEEP, SLOPES, TOTAL, Scratch
from hjbpi.solver.scheme.coefficients import Coefficients, is_on_rim, unfold
from hjbpi.solver.scheme.controlled_noise import UnitJumps, second_differences, weigh_jumps
from hjbpi.solver.scheme.diffusion import Diffusion
from hjbpi.solver.scheme.residual import Scheme, add_transport, store_rates
from hjbpi.solver.scheme.stencil import FORBIDDEN

MOST_MOVES = 50  # of the trust region, while all its controls break a constraint or have an infinite cost
MODEST_MOVES = 20  # each may quadruple a control
RAN_AWAY = 255  # in the count of improvements without a minimum: the Hamiltonian has left the usable numbers

OLD_HAMILTONIAN, RUNS_AWAY, FOUND = range(3)  # the rows of `GeneralControls.found`; one for each control


class GeneralPlayer(NamedTuple):
    play: int  # the address of `play_general`
    coefficients: Coefficients
    control: Floats  # the policy's
    rates: Floats  # likewise
    jumps: UnitJumps
    monotone: Diffusion  # under the policy
    runaways: Integers  # at each node, the improvements in a row that found no minimum
    most_runaways: int  # from so many on, its control stays as it is
    general: GeneralControls


@inline_kernel
def play_general(
    player: GeneralPlayer,
    sign: float,
    value: Floats,
    scheme: Scheme,
    mode: int,
    scratch: Scratch,
    first: int,
    count: int,
) -> np.int64:
    general, stencil, rows, change = player.general, scheme.stencil, scratch.rows, np.int64(0)
    registers, outputs, controls, sides = (
        general.registers,
        general.outputs,
        len(player.control),
        len(scratch.walls),
    )
    slopes = controls + len(player.coefficients.strides)
    for j in range(controls):
        copy_lanes(pointer_to(player.control, (j, first)), pointer_to(registers, j), count)
    unfold(player.coefficients, 0, stencil.shape, first, count, registers[controls:slopes])
    for side in range(sides):
        copy_lanes(pointer_to(rows, SLOPES + side), pointer_to(registers, slopes + side), count)
    second_differences(value, player.jumps, first, count, registers[slopes + sides :])
    least_weight = -math.inf if len(scheme.high_order) else 0.0
    fill_lanes(pointer_to(registers, controls + general.inputs - 1), least_weight, count)
    if mode != KEEP and general.opposing:
        _reply(general, player.control, first, count)
    run_lanes(general.search.interpreter, general.code, registers, 0, count)
    if mode != KEEP:
        free, runaways = pointer_to(stencil.free, first), pointer_to(player.runaways, first)
        _search(general, free, runaways, player.most_runaways, count)
        for lane in range(count if player.coefficients.normals else 0):
            if free[lane] and is_on_rim(player.coefficients, registers[:slopes], lane):
                _search_nearby(general, lane)
        _choose(general, player.control, first, free, runaways, count)
        for j in range(controls):
            stored, new = pointer_to(player.control, (j, first)), pointer_to(registers, j)
            for lane in range(count):
                change = max(change, magnitude_bits(new[lane] - stored[lane]))
                stored[lane] = new[lane]

    cost, magnitude = pointer_to(registers, outputs[COST]), pointer_to(registers, outputs[COST_MAGNITUDE])
    total, size = pointer_to(rows, TOTAL), pointer_to(rows, COST_SIZE)
    for lane in range(count):
        total[lane] = cost[lane]
        size[lane] += min(magnitude[lane], 1e300)
    for axis in player.coefficients.moving_axes:
        drift = pointer_to(registers, outputs[DRIFTS + axis])
        add_transport(drift, axis, count, rows)
        store_rates(stencil, axis, drift, pointer_to(player.rates, (axis, first)), first, count, scratch)
    hamiltonian = pointer_to(scratch.hamiltonian, 0)
    for lane in range(count):
        hamiltonian[lane] += sign * total[lane]
    weights = outputs[DRIFTS + sides // 2 :]
    weigh_jumps(player.jumps, registers, weights, first, count, scheme.diffusion, player.monotone)
    return change


@inline_kernel
def _reply(general: GeneralControls, stored: Floats, first: int, count: int) -> None:
    """Let the adversary answer the old controls. Only then can they be compared with new ones."""
    registers, own, controls = general.registers, general.reply_work.registers, len(stored)
    for start in range(0, count, LANES):
        lanes = min(LANES, count - start)
        for row in range(controls, controls + general.inputs):
            copy_lanes(pointer_to(registers, (row, start)), pointer_to(own, row), lanes)
        for j in range(controls):
            copy_lanes(
                pointer_to(registers, (j, start)), pointer_to(own, controls + general.inputs + j), lanes
            )
        minimise(general.reply, general.reply_work, lanes)
        for j in range(controls - general.opposing, controls):
            copy_lanes(pointer_to(own, j), pointer_to(registers, (j, start)), lanes)
            copy_lanes(pointer_to(own, j), pointer_to(stored, (j, first + start)), lanes)


@inline_kernel
def _search(
    general: GeneralControls, free: Pointer, runaways: Pointer, most_runaways: int, count: int
) -> None:
    """Search each lane for its best control, and note in `general.found` where there is none."""
    registers, found, own = general.registers, general.found, general.work.registers
    controls = len(found) - FOUND
    copy_lanes(pointer_to(registers, general.outputs[HAMILTONIAN]), pointer_to(found, OLD_HAMILTONIAN), count)
    for start in range(0, count, LANES):
        lanes, runs_away = min(LANES, count - start), found[RUNS_AWAY, start:]
        is_needed = False
        for lane in range(lanes):
            runs_away[lane] = 0.0
            is_needed |= free[start + lane] != 0
        for row in range(controls + general.inputs):
            copy_lanes(pointer_to(registers, (row, start)), pointer_to(own, row), lanes)
        if is_needed:
            minimise(general.search, general.work, lanes)
        for j in range(controls):
            copy_lanes(pointer_to(own, j), pointer_to(found, (FOUND + j, start)), lanes)
        for minimum in general.minima:
            for lane in range(lanes):
                runs_away[lane] += (free[start + lane] != 0) & (own[minimum, lane] == -math.inf)
    for lane in range(count):
        if not found[RUNS_AWAY, lane]:
            continue
        streak = runaways[lane]
        is_due = 1 < streak < RAN_AWAY and streak & (streak + 1) == 0  # at 3, 7, 15, ...: it is slow
        if is_due and _finds_modest_control(general, lane):
            continue
        if streak < most_runaways:
            _search_nearby(general, lane)
        else:
            for j in range(controls):
                found[FOUND + j, lane] = registers[j, lane]


@inline_kernel
def _search_nearby(general: GeneralControls, lane: int) -> None:
    for _ in range(MOST_MOVES):
        _move_trust_region(general, lane)
        if general.is_bounded or general.registers[general.outputs[HAMILTONIAN], lane] < FORBIDDEN**0.5:
            break


@inline_kernel
def _finds_modest_control(general: GeneralControls, lane: int) -> bool:
    """Whether the trust region, moved out from zero, stops at a control that beats the old one.

    A control that runs away also leaves its node ever faster, so V may gain next to nothing from it, and keep
    the shape that attracts it. Any better control is a valid step of policy iteration.
    """
    registers, found, controls = general.registers, general.found, len(general.found) - FOUND
    old = general.work.registers  # free, as the global search is over
    for j in range(controls):
        old[j, 0], registers[j, lane] = registers[j, lane], 0.0
    least = math.inf
    for _ in range(MODEST_MOVES):
        _move_trust_region(general, lane)
        reached = registers[general.outputs[HAMILTONIAN], lane]
        if least <= reached < found[OLD_HAMILTONIAN, lane]:
            return True
        least = reached
    for j in range(controls):
        registers[j, lane] = old[j, 0]
    return False


@inline_kernel
def _move_trust_region(general: GeneralControls, lane: int) -> None:
    """To the best control round that in the registers, which goes there and to `found`."""
    registers, own, controls = general.registers, general.nearby_work.registers, len(general.found) - FOUND
    for row in range(controls, controls + general.inputs):
        own[row, 0] = registers[row, lane]
    for j in range(controls):
        own[controls + general.inputs + j, 0] = registers[j, lane]
    minimise(general.nearby_search, general.nearby_work, 1)
    for j in range(controls):
        general.found[FOUND + j, lane] = registers[j, lane] = own[j, 0]
    run_lanes(general.search.interpreter, general.code, registers, lane, lane + 1)


@inline_kernel
def _choose(
    general: GeneralControls, old: Floats, first: int, free: Pointer, runaways: Pointer, count: int
) -> None:
    """Leave the new controls in the registers, with the code run on them. On a tie the old ones stay."""
    registers, found = general.registers, general.found
    hamiltonian = registers[general.outputs[HAMILTONIAN]]
    for j in range(len(old)):
        copy_lanes(pointer_to(found, FOUND + j), pointer_to(registers, j), count)
    run_lanes(general.search.interpreter, general.code, registers, 0, count)
    for lane in range(count):
        is_usable = hamiltonian[lane] > -(FORBIDDEN**0.5)
        streak = min(runaways[lane] + 1, RAN_AWAY) if is_usable else RAN_AWAY
        runaways[lane] = streak if found[RUNS_AWAY, lane] else 0
    for j in range(len(old)):
        kept, chosen = old[j, first:], registers[j]
        for lane in range(count):
            before, new, previous = found[OLD_HAMILTONIAN, lane], chosen[lane], kept[lane]
            stays = (before - TIE * abs(before) <= hamiltonian[lane]) | (not free[lane])
            chosen[lane] = previous if stays else new
    run_lanes(general.search.interpreter, general.code, registers, 0, count)

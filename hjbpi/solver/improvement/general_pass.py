"""Policy improvement by the global search: the counterpart of `greedy_pass` for general problems."""

import math

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.formulas.interpreter import run_lanes
from hjbpi.problem.minimisers.interface import LANES, minimise
from hjbpi.runtime.jit import kernel, use_widest_vectors
from hjbpi.solver.improvement.general import COST, COST_MAGNITUDE, DRIFTS, HAMILTONIAN, GeneralControls
from hjbpi.solver.improvement.separate import TIE
from hjbpi.solver.scheme.block import BLOCK, COST_SIZE, TOTAL, Scratch
from hjbpi.solver.scheme.coefficients import Coefficients, unfold, unfold_constants
from hjbpi.solver.scheme.controlled_noise import UnitJumps, second_differences, weigh_jumps
from hjbpi.solver.scheme.diffusion import Diffusion
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.scheme.residual import Terms, add_transport, finish_residual, magnitude_bits, take_slopes
from hjbpi.solver.scheme.stencil import FORBIDDEN, Stencil

MOST_MOVES = 50  # of the trust region, while all its controls break a constraint or have an infinite cost
MODEST_MOVES = 20  # each may quadruple a control
RAN_AWAY = 255  # in the count of improvements without a minimum: the Hamiltonian has left the usable numbers

OLD_HAMILTONIAN, RUNS_AWAY = -2, -1  # the last rows of `GeneralControls.found`


@kernel
def search_nodes(
    value: Floats,
    stencil: Stencil,
    blend: Mask,
    coefficients: Coefficients,
    noise: tuple[UnitJumps, Diffusion, Diffusion],
    terms: Terms,
    runaways: Integers,
    most_runaways: int,
    is_greedy: bool,
    policy: Policy,
    general: GeneralControls,
    scratch: Scratch,
    begin: int,
    end: int,
) -> tuple[float, float]:
    """Update `policy` at nodes begin..end; returns the largest relative residual and change of control.

    `runaways` counts, at each node, the improvements in a row that found no minimum. From
    `most_runaways` on, its control stays as it is.
    """
    use_widest_vectors()
    (jumps, diffusion, monotone), registers, outputs = noise, general.registers, general.outputs
    controls, fields, dimension = len(policy.control), scratch.fields, len(scratch.forward)
    slopes = registers[controls + len(fields) :]
    unfold_constants(coefficients, fields)
    worst = change = np.int64(0)
    for first in range(begin, end, BLOCK):
        count = min(BLOCK, end - first)
        unfold(coefficients, stencil.shape, first, count, scratch.position, fields)
        take_slopes(value, stencil, blend, coefficients.moving_axes, first, count, scratch)
        for j in range(controls):
            _copy(policy.control[j, first:], registers[j], count)
        for field in range(len(fields)):
            _copy(fields[field], registers[controls + field], count)
        for axis in range(dimension):
            _copy(scratch.forward[axis], slopes[2 * axis], count)
            _copy(scratch.backward[axis], slopes[2 * axis + 1], count)
        second_differences(value, jumps, first, count, slopes[2 * dimension :])
        for lane in range(count):
            registers[controls + general.inputs - 1, lane] = -math.inf if len(blend) else 0.0
        if is_greedy and general.opposing:
            _reply(general, policy.control, first, count)
        run_lanes(general.code, registers, count - count, count)
        if is_greedy:
            _search(general, stencil.free[first:], runaways[first:], most_runaways, count)
            _choose(general, policy.control, first, stencil.free[first:], runaways[first:], count)
            for j in range(controls):
                stored = policy.control[j, first:]
                for lane in range(count):
                    change = max(change, magnitude_bits(registers[j, lane] - stored[lane]))
                    stored[lane] = registers[j, lane]

        cost, size = registers[outputs[COST]], registers[outputs[COST_MAGNITUDE]]
        for lane in range(count):
            scratch.spare[TOTAL, lane] = cost[lane] + terms.extra_cost
            scratch.spare[COST_SIZE, lane] = min(size[lane], 1e300) + (terms.extra_cost + terms.cost_floor)
        for axis in range(dimension):
            add_transport(stencil, axis, registers[outputs[DRIFTS + axis]], first, count, policy, scratch)
        weigh_jumps(jumps, registers, outputs[DRIFTS + dimension :], first, count, diffusion, monotone)
        worst = max(worst, finish_residual(value, stencil, diffusion, terms, first, count, policy, scratch))
    return np.int64(worst).view(np.float64), np.int64(change).view(np.float64)


@kernel
def _copy(source: Floats, target: Floats, count: int) -> None:
    use_widest_vectors()
    for lane in range(count):
        target[lane] = source[lane]


@kernel
def _reply(general: GeneralControls, stored: Floats, first: int, count: int) -> None:
    """Let the adversary answer the old controls. Only then can they be compared with new ones."""
    registers, own, controls = general.registers, general.reply_work.registers, len(stored)
    for start in range(0, count, LANES):
        lanes = min(LANES, count - start)
        for row in range(controls, controls + general.inputs):
            _copy(registers[row, start:], own[row], lanes)
        for j in range(controls):
            _copy(registers[j, start:], own[controls + general.inputs + j], lanes)
        minimise(general.reply, general.reply_work, lanes)
        for j in range(controls - general.opposing, controls):
            _copy(own[j], registers[j, start:], lanes)
            _copy(own[j], stored[j, first + start :], lanes)


@kernel
def _search(general: GeneralControls, free: Mask, runaways: Integers, most_runaways: int, count: int) -> None:
    """Fill `found`."""
    registers, found, own = general.registers, general.found, general.work.registers
    controls = len(found) - 2
    _copy(registers[general.outputs[HAMILTONIAN]], found[OLD_HAMILTONIAN], count)
    for start in range(0, count, LANES):
        lanes, runs_away = min(LANES, count - start), found[RUNS_AWAY, start:]
        is_needed = False
        for lane in range(lanes):
            runs_away[lane] = 0.0
            is_needed |= free[start + lane]
        for row in range(controls + general.inputs):
            _copy(registers[row, start:], own[row], lanes)
        if is_needed:
            minimise(general.search, general.work, lanes)
        for j in range(controls):
            _copy(own[j], found[j, start:], lanes)
        for minimum in general.minima:
            for lane in range(lanes):
                runs_away[lane] += free[start + lane] & (own[minimum, lane] == -math.inf)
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
                found[j, lane] = registers[j, lane]


@kernel
def _search_nearby(general: GeneralControls, lane: int) -> None:
    for _ in range(MOST_MOVES):
        _move_trust_region(general, lane)
        if general.registers[general.outputs[HAMILTONIAN], lane] < FORBIDDEN**0.5:
            break


@kernel
def _finds_modest_control(general: GeneralControls, lane: int) -> bool:
    """Whether the trust region, moved out from zero, stops at a control that beats the old one.

    A control that runs away also leaves its node ever faster, so V may gain next to nothing from it, and keep
    the shape that attracts it. Any better control is a valid step of policy iteration.
    """
    registers, found, controls = general.registers, general.found, len(general.found) - 2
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


@kernel
def _move_trust_region(general: GeneralControls, lane: int) -> None:
    """To the best control round that in the registers, which goes there and to `found`."""
    registers, own, controls = general.registers, general.nearby_work.registers, len(general.found) - 2
    for row in range(controls, controls + general.inputs):
        own[row, 0] = registers[row, lane]
    for j in range(controls):
        own[controls + general.inputs + j, 0] = registers[j, lane]
    minimise(general.nearby_search, general.nearby_work, lane - lane + 1)
    for j in range(controls):
        general.found[j, lane] = registers[j, lane] = own[j, 0]
    run_lanes(general.code, registers, lane, lane + 1)


@kernel
def _choose(
    general: GeneralControls, old: Floats, first: int, free: Mask, runaways: Integers, count: int
) -> None:
    """Leave the new controls in the registers, with the code run on them. On a tie the old ones stay."""
    registers, found = general.registers, general.found
    hamiltonian = registers[general.outputs[HAMILTONIAN]]
    for j in range(len(old)):
        _copy(found[j], registers[j], count)
    run_lanes(general.code, registers, count - count, count)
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
    run_lanes(general.code, registers, count - count, count)

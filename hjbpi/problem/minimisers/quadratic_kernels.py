"""The kernels of `QuadraticMinimiser`.

Row 0 of the layout describes U, and row 1 has the registers of the linear term. Each further row is a wall,
that is a `constrain` edge. At or beyond it, the best control whose drift does not point out is chosen.
"""

import math

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas.interpreter import run_lanes
from hjbpi.problem.minimisers.interface import Routine, Workspace
from hjbpi.problem.projection import (
    PackedControls,
    interval_of,
    minimise_on_interval,
    minimise_quadratic,
    objective,
)
from hjbpi.runtime.jit import inline_kernel

DRIFT_ROUNDING = 1e-12  # a drift this small beside its terms is zero

# Rows of the scratch array. From WALL_ROWS on: the walls touched, those held, the right-hand sides of both,
# and the projection's own memory.
LINEAR, BEST, TRIAL, WALL_ROWS = range(4)


@inline_kernel
def _unpack(routine: Routine) -> PackedControls:
    table, header = routine.table, routine.layout[0]
    return PackedControls(header[0], header[1], table[-2, 0], table[-1, 0], table, header[2])


@inline_kernel
def clip_each(routine: Routine, work: Workspace, lanes: int) -> bool:
    """For a box, a diagonal R and no walls."""
    run_lanes(routine.interpreter, routine.code, work.registers, 0, lanes)
    for j in range(routine.table.shape[1]):
        interval, linear = interval_of(_unpack(routine), j), work.registers[routine.layout[1, j]]
        chosen = work.registers[j]
        for lane in range(lanes):
            chosen[lane] = minimise_on_interval(interval, linear[lane])
    return True


@inline_kernel
def project_each(routine: Routine, work: Workspace, lanes: int) -> bool:
    """The best admissible control has zero drift across some of the walls that the point touches.

    So each choice of them is tried. Where no control is admissible, the one that crosses the fewest wins.
    """
    run_lanes(routine.interpreter, routine.code, work.registers, 0, lanes)
    packed, layout, scratch = _unpack(routine), routine.layout, work.scratch
    linear, best, trial, most = scratch[LINEAR], scratch[BEST], scratch[TRIAL], 2 * (len(layout) - 2)
    rows, values = scratch[WALL_ROWS:], scratch[WALL_ROWS + most : WALL_ROWS + 2 * most].reshape(-1)
    memory = scratch[WALL_ROWS + 2 * most :].reshape(-1)
    for lane in range(lanes):
        for j in range(len(best)):
            linear[j] = work.registers[layout[1, j], lane]
        walls = _list_walls(layout[2:], work.registers, lane, rows, values)
        fewest, least = walls + 1, math.inf
        for choice in range(1 << walls):
            held = walls
            for wall in range(walls):
                if choice >> wall & 1:
                    for j in range(len(best)):
                        rows[held, j] = rows[wall, j]
                    values[held] = values[wall]
                    held += 1
            if not minimise_quadratic(
                packed, linear, rows[walls:], values[walls:], held - walls, trial, memory
            ):
                continue
            crossings = _crossings(rows, values, walls, trial)
            cost = objective(packed, linear, trial) if walls else 0.0
            if crossings < fewest or (crossings == fewest and cost < least):
                fewest, least = crossings, cost
                for j in range(len(best)):
                    best[j] = trial[j]
            if choice == 0 and crossings == 0:
                break
        for j in range(len(best)):
            work.registers[j, lane] = best[j]
    return True


@inline_kernel
def _list_walls(layout: Integers, registers: Floats, lane: int, rows: Floats, values: Floats) -> int:
    """Write each wall that the point touches as row·u ≤ value. Returns their number."""
    walls = 0
    for wall in range(len(layout)):
        outward = registers[layout[wall, 0], lane]
        if outward != 0:
            values[walls] = -outward * registers[layout[wall, 1], lane]
            magnitude = abs(values[walls])
            for j in range(rows.shape[1]):
                rows[walls, j] = outward * registers[layout[wall, 2 + j], lane]
                magnitude += abs(rows[walls, j])
            walls += math.isfinite(magnitude)
    return walls


@inline_kernel
def _crossings(rows: Floats, values: Floats, walls: int, control: Floats) -> int:
    count = 0
    for wall in range(walls):
        outward, gain, reach = -values[wall], 0.0, 0.0
        for j in range(len(control)):
            outward += rows[wall, j] * control[j]
            gain += abs(rows[wall, j])
            reach += abs(control[j])
        count += outward > DRIFT_ROUNDING * gain * reach
    return count

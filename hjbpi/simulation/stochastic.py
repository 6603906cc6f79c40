"""Samples many noisy paths, in blocks that do not depend on the number of threads."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.problem.model import Problem
from hjbpi.runtime.threads import parallel_map
from hjbpi.simulation.brownian import WienerPaths
from hjbpi.simulation.closed_loop import Loop, close_loop, evaluate_loop, run_code
from hjbpi.simulation.controllers import Laws
from hjbpi.simulation.ito import Paths, advance
from hjbpi.simulation.jumps import advance_with_jumps, start_clocks
from hjbpi.simulation.ledger import HORIZON, UNFINISHED, Ledger
from hjbpi.simulation.plan import MOST_STEPS, NOISY_INTERVALS, Plan, too_long
from hjbpi.simulation.plant import Plant
from hjbpi.simulation.records import Trajectories

_LANES = 128
_STEPS_PER_CALL = 1024


def sample_paths(problem: Problem, plant: Plant, laws: Laws, plan: Plan, level: int) -> Trajectories:
    """The plan's number of intervals must be 1 or NOISY_INTERVALS."""
    ledger = Ledger(problem, plan)
    blocks = -(-len(plan.starts) * plan.paths // _LANES)
    parallel_map(lambda number: _sample_block(plant, laws, ledger, level, number), range(blocks))
    return ledger.trajectories()


def _sample_block(plant: Plant, laws: Laws, ledger: Ledger, level: int, block_number: int) -> None:
    plan, signals = ledger.plan, len(plant.edges) + plant.controls
    numbers = np.arange(
        block_number * _LANES, min((block_number + 1) * _LANES, len(plan.starts) * plan.paths)
    )
    stretches = NOISY_INTERVALS * plan.windows
    interval, kept = plan.horizon / stretches, np.flatnonzero(ledger.is_kept(numbers))
    step, per_call = interval / 2**level, max(_STEPS_PER_CALL >> level, 1)

    noise = WienerPaths(plan.seed, block_number, (plant.processes, _LANES), interval, level)
    loop = close_loop(plant, laws, _LANES)
    loop.states[:] = plan.starts[np.resize(numbers, _LANES) // plan.paths].T
    loop.registers[signals + plant.processes] = np.sqrt(step)
    paths = _begin(plant, loop, noise.lots)
    paths.ending[len(numbers) :] = HORIZON
    take_steps: Callable[..., None] = advance
    if ledger.problem.switches:
        take_steps = partial(
            advance_with_jumps, start_clocks(ledger.problem, plant, loop, plan.seed, block_number)
        )

    # The kernel records the times between the two ends, where the plan keeps them.
    records, recorded = np.empty((plan.intervals + 1 if len(kept) else 2, signals + 1, _LANES)), 0
    records[0, :-1], records[0, -1] = loop.registers[:signals], 0.0
    for first in range(0, stretches, per_call):
        if not (paths.ending == UNFINISHED).any():
            break
        if first << level >= MOST_STEPS:
            raise too_long(plan, first * interval)
        last = min(first + per_call, stretches)
        done, recorded = recorded, last // plan.windows if len(records) > 2 else 0
        increments = noise.draw(last - first)
        take_steps(plant, loop, paths, increments, first * interval, step, records[done + 1 : recorded + 1])
    records[recorded + 1 :, :-1], records[recorded + 1 :, -1] = loop.registers[:signals], paths.cost

    is_running, used = paths.ending == UNFINISHED, slice(len(numbers))
    paths.ending[is_running], paths.stop_time[is_running] = HORIZON, plan.horizon
    finals = loop.registers[: len(plant.edges)]
    outcome: tuple[Any, ...] = (paths.ending, paths.stop_time, finals, paths.cost, paths.mishaps)
    ledger.enter_endings(numbers, *(array[..., used] for array in outcome))
    if len(kept):
        ledger.enter_records(numbers[kept], records.transpose(2, 0, 1)[kept])


def _begin(plant: Plant, loop: Loop, lots: Floats) -> Paths:
    """The paths at time 0. The first step is Euler's, and a start inside an exit stops at once."""
    mishaps = plant.mishaps(loop.states.T).T.copy()
    evaluate_loop(loop)
    run_code(loop, plant.exits.code)
    dynamics, exits = loop.registers[plant.dynamics.outputs], loop.registers[plant.exits.outputs]
    ending = np.full(_LANES, UNFINISHED, dtype=np.int64)
    for number in reversed(range(len(exits) // 2)):
        ending[exits[2 * number] != 0] = number
    return Paths(
        origins=loop.states.copy(),
        old_drift=dynamics[: len(plant.edges)],
        cost=np.zeros(_LANES),
        cost_rate=dynamics[len(plant.edges)],
        margins=exits[1::2].copy(),
        survival=np.ones(_LANES),
        lots=lots,
        ending=ending,
        stop_time=np.zeros(_LANES),
        mishaps=mishaps,
    )

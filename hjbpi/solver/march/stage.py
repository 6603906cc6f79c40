"""One stage of the explicit step: an Euler step, blended with the start, and held within V's bounds."""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.runtime.jit import fused_kernel, inline_kernel, use_widest_vectors
from hjbpi.solver.improvement.stopping import Stops, best_action
from hjbpi.solver.records import GOES_ON
from hjbpi.solver.scheme.slopes import larger

# In units of the time that the chain stays at a node. Fifth-order slopes are stable up to 1.74, and the noise
# up to 2.5. A step aims for the first, and fails if the control makes it pass the second.
COURANT, UNSTABLE = 1.7, 2.2


class Stage(NamedTuple):
    value: Floats  # what the Euler step begins with
    start: Floats
    out: Floats
    stops: Stops
    dt: float  # of the Euler step
    weight: float  # likewise
    least: float
    negligible: float
    is_last: bool  # it then notes who stops, and measures the error
    has_exits: bool
    measures: bool  # the rates, and the change of control


class Outcome(NamedTuple):
    """Each is zero unless the stage measures it."""

    fastest_rate: float  # moves into an exit do not count: see `take_stage`
    control_change: float
    error: float  # relative, and summed over the nodes


@fused_kernel
def take_stage(stage: Stage, slope: Floats, rates: Floats, free: Mask, first: int, sums: Floats) -> None:
    """On the block of nodes from `first` that has these slopes in time. Each lane's error goes to sums[0].

    An exit's rim may lie so close to a node that no dt would do. Such a node only moves as far as is stable.
    """
    use_widest_vectors()
    here, old, out, is_free = stage.value[first:], stage.start[first:], stage.out[first:], free[first:]
    ours, theirs, chosen = stage.stops.ours[first:], stage.stops.theirs[first:], stage.stops.chosen[first:]
    count, dt, totals, errors = len(slope), stage.dt, sums[0], sums[1]
    stoppable = count if len(stage.stops.chosen) else 0
    for lane in range(count if stage.has_exits else 0):
        slope[lane] /= max(np.float32(1), np.float32(2 * dt / UNSTABLE) * rates[lane])
    if not stage.is_last:
        for lane in range(count):
            move = here[lane] + dt * slope[lane] - old[lane]
            out[lane] = larger(stage.least, old[lane] + stage.weight * move)
        for lane in range(stoppable):
            out[lane] = best_action(out[lane], ours[lane], theirs[lane])[0]
        return
    for lane in range(count):
        new = here[lane] + dt * slope[lane]
        error = np.float32(abs(new - 2 * here[lane] + old[lane])) / np.float32(abs(new) + stage.negligible)
        out[lane], errors[lane] = larger(stage.least, new), error if is_free[lane] else np.float32(0)
    for lane in range(stoppable):
        new, action = best_action(out[lane], ours[lane], theirs[lane])
        # An earlier stage may have met a last chance to stop, which then looks like a tie.
        before, last_chance = best_action(old[lane], ours[lane], theirs[lane])
        action = last_chance if (action == GOES_ON) & (before == new) else action
        out[lane], chosen[lane] = new, action if is_free[lane] else GOES_ON
    for lane in range(stoppable):
        error = errors[lane]
        totals[lane] += error if chosen[lane] == GOES_ON else np.float32(0)
    for lane in range(0 if stoppable else count):
        totals[lane] += errors[lane]


@inline_kernel
def collect_error(stage: Stage, sums: Floats) -> float:
    """Of the blocks since the last call."""
    total = 0.0
    for lane in range(sums.shape[1] if stage.is_last else 0):
        total += sums[0, lane]
        sums[0, lane] = 0.0
    return total

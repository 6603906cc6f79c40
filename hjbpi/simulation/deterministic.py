"""Follows paths without noise, and samples them at the recorded times."""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.grid.problem import GridProblem
from hjbpi.runtime.threads import parallel_map
from hjbpi.simulation.closed_loop import close_loop, evaluate_loop
from hjbpi.simulation.controllers import Laws
from hjbpi.simulation.ledger import BLOW_UP, HORIZON, UNFINISHED, Ledger
from hjbpi.simulation.plan import Plan, too_long
from hjbpi.simulation.plant import CELL, LOWER, PERIODIC, UPPER, Plant
from hjbpi.simulation.records import Trajectories
from hjbpi.simulation.runge_kutta import Knots, Limits, take_steps

_KNOTS = 4096  # a call's worth of steps: few enough that Ctrl-C is soon noticed
_SAMPLE_LANES = 1024
_FAR = 10  # widths of the box
_MOST_PACES = 100  # a path that has taken this many times `Limits.pace` steps counts as blown up


def follow_paths(
    problem: GridProblem, plant: Plant, laws: Laws, plan: Plan, typical_cost: float
) -> Trajectories:
    widths = plant.box[UPPER] - plant.box[LOWER]
    center = np.where(plant.edges[:, LOWER] == PERIODIC, np.nan, problem.equilibrium.clip(*plant.box[:CELL]))
    limits = Limits(
        plan.horizon,
        plan.horizon / plan.windows,
        plan.effort.tolerance,
        plan.effort.pace,
        plan.effort.loosest,
        center=np.append(center, 0.0),
        sizes=np.append(widths, typical_cost),
        strides=np.array([np.median(np.diff(axis.nodes)) for axis in problem.grid.axes]) / 2
        if problem.exits
        else widths / 20,
        breaks=np.append(plan.breaks, np.inf),
        last_ending=len(problem.exits) - 1 if any(each.key == "final" for each in problem.exits) else HORIZON,
    )
    ledger = Ledger(problem, plan)
    parallel_map(lambda number: _follow(plant, laws, limits, ledger, number), range(len(plan.starts)))
    return ledger.trajectories()


def _follow(plant: Plant, laws: Laws, limits: Limits, ledger: Ledger, number: int) -> None:
    start, time = ledger.plan.starts[number], ledger.plan.time
    if plant.sample_time:  # the recorded controls come from the states at the latest samples
        time = np.append(time, np.floor(time / plant.sample_time + 1e-9) * plant.sample_time)
    time, places = np.unique(time, return_inverse=True)
    loop, knots = close_loop(plant, laws, 1), _make_knots(start, len(ledger.problem.exits))
    samples, sampled = np.empty((len(time), len(start) + 1)), 0
    mishaps, ending = plant.mishaps(start), UNFINISHED
    while ending == UNFINISHED:
        last, ending = take_steps(loop, plant.exits, plant.discount, limits, knots)
        due = int(np.searchsorted(time, knots.times[last]))
        samples[sampled:due], sampled = _interpolate(knots, last, time[sampled:due]), due
        mishaps |= plant.mishaps(knots.points[1 : last + 1, :-1]).any(axis=0)
        for array in (knots.times, knots.points, knots.slopes):
            array[0] = array[last]
        if ending == UNFINISHED and not plant.strayed(knots.points[0, :-1]).any():
            _check_progress(ledger.plan, knots)
        if ending == UNFINISHED and _is_hopeless(limits, knots):
            ending = BLOW_UP
    samples[sampled:] = knots.points[0]

    records, numbers = (
        _records(plant, laws, samples[places].reshape(-1, *ledger.plan.time.shape, len(start) + 1)),
        np.array([number]),
    )
    final = records[-1, : len(start), None]
    ledger.enter_endings(
        numbers, np.array([ending]), knots.times[:1], final, samples[-1:, -1], mishaps[:, None]
    )
    ledger.enter_records(numbers, records[None])


def _make_knots(start: Floats, exits: int) -> Knots:
    size = len(start) + 1
    points, slopes = np.zeros((2, _KNOTS, size))
    points[0, :-1] = start
    return Knots(
        np.zeros(_KNOTS), points, slopes, np.zeros((4, size)), np.full((exits, 2), np.inf), np.zeros(4)
    )


def _interpolate(knots: Knots, last: int, times: Floats) -> Floats:
    """Cubic Hermite interpolation, which has the order of the steps."""
    before = np.searchsorted(knots.times[: last + 1], times, side="right") - 1
    step = (knots.times[before + 1] - knots.times[before])[:, None]
    share = (times - knots.times[before])[:, None] / step
    rise = knots.points[before + 1] - knots.points[before]
    early, late = step * knots.slopes[before] - rise, rise - step * knots.slopes[before + 1]
    return knots.points[before] + share * (rise + (1 - share) * ((1 - share) * early + share * late))


def _check_progress(plan: Plan, knots: Knots) -> None:
    """Refuses a long horizon that the path would not reach at its present rate."""
    paces = knots.progress[1] / plan.effort.pace
    if paces > 2 and plan.windows > 1 and not plan.effort.gives_up:
        reach = knots.times[0] * _MOST_PACES / paces
        if reach < plan.horizon:
            raise too_long(plan, reach)


def _is_hopeless(limits: Limits, knots: Knots) -> bool:
    """A path that runs away often stiffens or spins up without bound, and would never reach the horizon."""
    is_far = (abs(knots.points[0] - limits.center) > _FAR * limits.sizes)[:-1].any()
    return bool(knots.progress[1] > limits.pace * (2 if is_far else _MOST_PACES))


def _records(plant: Plant, laws: Laws, samples: Floats) -> Floats:
    """The folded states, the controls and the cost, at each sample of the states and the cost.

    Where the control is held, a second layer has the states that it was chosen at.
    """
    signals, count = len(plant.edges) + plant.controls, samples.shape[1]
    records, lanes = np.empty((count, signals + 1)), min(_SAMPLE_LANES, count)
    records[:, -1], loop = samples[0, :, -1], close_loop(plant, laws, lanes)
    for first in range(0, count, lanes):
        rows, loop.holds[0] = slice(min(first, count - lanes), first + lanes), 0
        for layer in samples[::-1]:
            loop.states[:] = layer[rows, :-1].T
            evaluate_loop(loop)
        records[rows, :-1] = loop.registers[:signals].T
    return records

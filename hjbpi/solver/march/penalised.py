"""Solves a problem whose costs are infinite, or too steep or dear for the grid, by a sequence of penalties.

A dear exit is first taken for an obstacle, and a steep cost for a final set. That gives V wherever they can
be avoided. Elsewhere the scheme's smear is small beside what is paid, and the problem is solved as it stands.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas import Formula, terms
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.exits import in_obstacles
from hjbpi.problem.model import Horizon
from hjbpi.solver.march.end_set.checks import check_noise_can_be_held, has_end_set
from hjbpi.solver.march.end_set.multipliers import Penalty, mild_part, size_of_value
from hjbpi.solver.march.end_set.sequence import PenalisedMarch, PenaltySequence
from hjbpi.solver.march.end_set.steep_cost import SteepCost
from hjbpi.solver.march.final_cost import final_cost
from hjbpi.solver.march.kept_levels import KeptLevels
from hjbpi.solver.march.long_steps.march import LongMarch
from hjbpi.solver.march.long_steps.scheme import suits_long_steps
from hjbpi.solver.march.path_constraints import PathConstraints
from hjbpi.solver.march.stepping import March
from hjbpi.solver.monitor import Monitor
from hjbpi.solver.records import GOES_ON, SolverOptions, Timeline

_MARGIN = 0.5  # cells

AtTime = Callable[[float], tuple[Floats, Integers]]  # V, and who stops


def needs_penalties(problem: GridProblem) -> bool:
    """The problem is in standard form, here and below."""
    return PathConstraints.of(_hardened(problem)) is not None or penalises_the_end(problem)


def penalises_the_end(problem: GridProblem) -> bool:
    return has_end_set(problem) or _steep(problem) is not None


def wants_long_steps(problem: GridProblem) -> bool:
    return needs_penalties(problem) and suits_long_steps(_hardened(problem))


def solve_with_penalties(
    problem: GridProblem, given: GridProblem, options: SolverOptions, monitor: Monitor
) -> tuple[Timeline, KeptLevels, int]:
    """Also the number of marches."""
    check_noise_can_be_held(problem)
    hard, steep = _hardened(problem), _steep(problem)
    in_full, count = _in_full(problem, options, monitor) if hard is not problem or steep else (None, 0)
    sequence = _run_sequence(hard, steep, options, monitor)
    run = March(problem, options, sequence.penalty.final_cost(0.0))  # only to derive the laws
    kept, law_row, values = run.kept, sequence.law_row(), []
    kept.times, clear = sequence.times, _keeping_clear(sequence, law_row, options, monitor)
    for time in kept.times:
        value, stops, law, heaviest = sequence.at(time, law_row)
        law, mesh = clear(time)[0] if clear else law, problem.grid.mesh(time)
        value[in_obstacles(hard.timed.exits, mesh).ravel()] = np.inf
        if in_full is not None:
            paid, own_stops = in_full(time)
            # Each weight of a softened cost bounds V from below. Steps in time may break that bound.
            paid = np.maximum(paid, heaviest) if hard is problem else paid
            paid[in_obstacles(problem.timed.exits, mesh).ravel()] = np.inf
            stops = np.where(paid < value, own_stops, stops) if stops.size else stops
            value = np.minimum(value, paid)
            law = np.where(np.isfinite(value), value, law) if steep else law
        kept.values.append(law)
        kept.stops.append(np.where(np.isinf(value), np.int8(GOES_ON), stops) if stops.size else stops)
        values.append(value.reshape(problem.grid.shape))
    timeline = run.timeline(given, hard.timed.exits)
    tables = timeline.tables._replace(value=np.array(values[::-1]))
    return timeline._replace(tables=tables), kept, count + len(sequence.done)


def _run_sequence(
    problem: GridProblem, steep: SteepCost | None, options: SolverOptions, monitor: Monitor
) -> PenaltySequence:
    constraints, long_march = PathConstraints.of(problem), LongMarch.if_suitable(problem, steep, options)
    penalty = long_march.penalty if long_march else Penalty.for_problem(problem, steep)
    penalty = penalty.relaxed(constraints.is_at_risk) if constraints and not long_march else penalty
    sequence = PenaltySequence(penalty, monitor.state())

    def march_with(weight: float) -> KeptLevels:
        if long_march:
            return long_march.finish(weight, monitor, sequence.state)
        marched = constraints.penalised(weight) if constraints else problem
        run = March(marched, options, penalty.final_cost(weight), not constraints)
        run.hamiltonian.least_value -= penalty.dip
        return run.finish(monitor, sequence.state)

    sequence.run(march_with)
    return sequence


def _in_full(problem: GridProblem, options: SolverOptions, monitor: Monitor) -> tuple[AtTime, int]:
    """With its finite costs as they stand, and the number of marches. A resumed solve repeats them."""
    assert problem.horizon is not None
    aside = monitor.aside("costs in full", problem.grid)
    if PathConstraints.of(problem) or has_end_set(problem):
        sequence = _run_sequence(problem, None, options, aside)
        return lambda time: sequence.at(time, None)[:2], len(sequence.done)
    return PenalisedMarch.of(np.inf, March(problem, options, final_cost(problem)).finish(aside)).at, 1


def _keeping_clear(
    sequence: PenaltySequence, row: float | None, options: SolverOptions, monitor: Monitor
) -> AtTime | None:
    """For the law. Under any penalty a path that presses on an obstacle enters it a little."""
    penalty, constraints = sequence.penalty, PathConstraints.of(sequence.penalty.problem)
    if (
        row is None
        or not (constraints and constraints.obstacles and penalty.is_relaxed)
        or penalty.is_at_risk
    ):
        return None
    weight = float(sequence.done[math.ceil(row)].weight)
    run = March(constraints.penalised(weight, _MARGIN), options, penalty.final_cost(weight))
    return PenalisedMarch.of(weight, run.finish(monitor.aside("keeping clear", penalty.problem.grid))).at


def _is_steered(problem: GridProblem) -> bool:
    """Under chance the risk of a dear cost is real, and its foot is smooth."""
    return bool(problem.controls) and not problem.has_noise


@lru_cache(maxsize=2)
def _steep(problem: GridProblem) -> SteepCost | None:
    assert problem.horizon is not None
    cost = problem.horizon.cost
    if (
        not _is_steered(problem)
        or problem.timed.running_cost == 0
        or problem.opposing_controls
        or cost.has_infinity
    ):
        return None
    return SteepCost.of(problem, size_of_value(problem, []))


@lru_cache(maxsize=2)
def _hardened(problem: GridProblem) -> GridProblem:
    """It forbids each exit or stop whose fixed cost exceeds that of any likely run to the horizon."""
    horizon, timed = problem.horizon, problem.timed
    assert horizon is not None
    if not (_is_steered(problem) and any(cost.is_number for cost in timed.ending_costs)):
        return problem
    most = size_of_value(problem, [mild_part(problem, _steep(problem))])

    def harden(cost: Formula) -> Formula:
        return terms.INFINITY if cost.is_number and float(cost) > most else cost

    exits = tuple(replace(region, cost=harden(region.cost)) for region in timed.exits)
    hard = replace(timed, exits=exits, stopping=timed.stopping and harden(timed.stopping))
    hard = replace(hard, horizon=Horizon(horizon.time, horizon.cost, hard)).at(0.0)
    return hard if hard.ending_costs != problem.ending_costs and PathConstraints.of(hard) else problem

"""Restates a horizon, an adversary and stopping as the plain problem that the integrators know.

The time becomes a state. The adversary's controls follow the controller's, and after them come the margins of
the rule for stopping. Each stop, and the horizon, is one more exit.
"""

from dataclasses import replace

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, control_symbol, terms
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.allowed_set import forgiving
from hjbpi.problem.joint_form import both_players
from hjbpi.problem.model import Exit, General
from hjbpi.simulation.plan import Plan
from hjbpi.simulation.records import Trajectories

_EARLY = 1e-9  # of the horizon, so that rounding cannot carry a path past that exit


def joint_problem(problem: GridProblem) -> GridProblem:
    if problem.horizon is None and problem.adversary is None and problem.stopping is None:
        return problem
    timed, controls = problem.clocked.merged, (*problem.controls, *problem.opposing_controls)
    (dynamics, cost), noise, stops = both_players(timed), timed.noise, timed.stopping_costs
    exits = list(timed.exits)
    for number, (key, amount) in enumerate(stops.items(), start=len(controls)):
        exits.append(Exit(terms.compare("<", control_symbol(number), terms.ZERO), amount, key))
    if problem.horizon is not None:
        is_over = terms.compare(
            ">=", problem.time_symbol, terms.constant((1 - _EARLY) * problem.horizon.time)
        )
        exits.append(Exit(is_over, _last_cost(problem), "final"))
        dynamics, noise = (*dynamics, terms.ONE), (*noise, (terms.ZERO,) * len(noise[0]))
    return replace(
        timed,
        controls=(*controls, *stops),
        form=General(dynamics, cost, (), ""),
        noise=noise,
        exits=tuple(exits),
        equilibrium=np.resize(np.append(problem.equilibrium, 0.0), timed.domain.dimension),
        stopping=None,
        adversary=None,
    )


def ending_keys(problem: GridProblem) -> list[str]:
    """The config's key for each `exit_index`."""
    return [*(region.key for region in problem.exits), *problem.stopping_costs]


def _last_cost(problem: GridProblem) -> Formula:
    """The players may still stop at the horizon itself."""
    assert problem.horizon is not None
    cost = forgiving(
        problem.horizon.cost, [np.diff(axis.nodes).min() for axis in problem.grid.continuous_axes]
    )
    for key, amount in reversed(problem.at(problem.horizon.time).stopping_costs.items()):
        cost = terms.call("min" if key == "stopping" else "max", [cost, amount])
    return cost


def starting_the_clock(plan: Plan, breaks: Floats) -> Plan:
    return replace(plan, starts=np.column_stack([plan.starts, np.zeros(len(plan.starts))]), breaks=breaks)


def parted(problem: GridProblem, run: Trajectories) -> Trajectories:
    """In the terms of the problem itself."""
    ours, theirs = len(problem.controls), len(problem.opposing_controls)
    has_lasted = run.exit_index >= len(ending_keys(problem))
    is_option = problem.horizon is None and problem.stopping is not None and problem.discount > 0
    if is_option and problem.running_cost == 0 and problem.adversary is None:
        # Waiting is free, so a path that grows without bound is one that never stops, and pays nothing.
        run = replace(run, cost=np.where(run.blew_up, 0.0, run.cost), blow_up_time=np.nan * run.blow_up_time)
    return replace(
        run,
        states=run.states[..., : problem.domain.dimension],
        controls=run.controls[..., :ours],
        adversary_controls=run.controls[..., ours : ours + theirs] if theirs else None,
        exit_index=np.where(has_lasted, -1, run.exit_index),
        exit_time=np.where(has_lasted, np.nan, run.exit_time),
    )

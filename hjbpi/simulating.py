"""`simulate`: the closed loop of a solution, beside the comparisons."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Integers, Mask
from hjbpi.errors import InputError
from hjbpi.gridless.solution import AnySolution, GridlessSolution
from hjbpi.runtime.threads import single_threaded_blas, thread_budget
from hjbpi.simulation.controllers import Controller, clipped_lqr, feedback, no_control
from hjbpi.simulation.records import Labels, Runs, Trajectories
from hjbpi.simulation.settings import resolve_settings
from hjbpi.simulation.simulator import Simulator
from hjbpi.simulation.tails import with_tails_judged
from hjbpi.solution.targets import find_targets
from hjbpi.solving import solve_config


def simulate(
    solution: AnySolution,
    *,
    initial_states: ArrayLike | None = None,
    horizon: float | None = None,
    paths: int | None = None,
    seed: int | None = None,
    compare: Sequence[str] | None = None,
    sample_time: float | None = None,
    plant: Mapping[str, Any] | None = None,
    threads: int | None = None,
) -> Runs:
    """Run the feedback law from each initial state. Arguments left out come from the config's `simulation`.

    Returns the `Trajectories` of "hjb", and of each controller in `compare`: "unconstrained", "lqr",
    "uncontrolled" or "undisturbed". One that the problem lacks is left out, with a sentence in `notes`.
    """
    given = {"simulation.sample_time": sample_time, "simulation.plant": plant}
    changes = {key: value for key, value in given.items() if value is not None}
    config = solution.config.updated(changes) if changes else solution.config
    plan, comparisons, system = resolve_settings(
        config,
        solution.problem,
        initial_states=initial_states,
        horizon=horizon,
        paths=paths,
        seed=seed,
        compare=compare,
    )
    notes: list[str] = []
    if not solution.converged:
        notes.append(f"The solution {solution.shortfall}: its law may be poor.")
    solution.warn_before_use()
    if differences := ", ".join(config.simulation.differences):
        notes.append(f"The runs have {differences}. Totals end at t = {plan.horizon:g}. V is the model's.")
    elif solution.average is not None:
        notes.append(
            "Totals are not discounted. That of `hjb` should be the average times the horizon "
            f"({solution.average * plan.horizon:.6g}), plus V at the start, less the mean of V at the end."
        )

    simulator, trajectories = Simulator(solution, system), {}
    targets = _targets(solution)
    with thread_budget(threads), single_threaded_blas():
        for name in ("hjb", *comparisons):
            controller = _controller(name, solution, notes)
            if controller is not None:
                run, is_resolved = simulator.run(controller, plan, undisturbed=name == "undisturbed")
                if config.is_gridless:  # its ranges only say where the starts lie
                    run = replace(run, left_grid=np.zeros_like(run.left_grid))
                if solution.problem.sign < 0:
                    run = replace(run, cost=-run.cost, accrued_cost=-run.accrued_cost)
                trajectories[name] = run
                notes.extend(_mishaps(name, run, is_resolved))
                notes.extend(_missed_targets(name, run, targets))
    runs = Runs(trajectories, plan.seed, (), Labels.of(solution.problem), not differences)
    runs = with_tails_judged(solution, runs)
    notes += [
        f"`{name}`: from {run.is_cut_short.sum():,} of {len(run.cost):,} start(s), much of the "
        f"{runs.labels.objective} is still to come at t = {plan.horizon:g}, so there is no total to compare "
        "with V. Try a longer `simulation.horizon`."
        for name, run in runs.items()
        if run.is_cut_short.any()
    ]
    return replace(runs, notes=tuple(notes))


def _targets(solution: AnySolution) -> Integers:
    if isinstance(solution, GridlessSolution) or solution.problem.horizon is not None:
        return np.zeros(0, int)
    return np.flatnonzero(find_targets(solution))


def _controller(name: str, solution: AnySolution, notes: list[str]) -> Controller | None:
    if isinstance(solution, GridlessSolution):
        if name in ("lqr", "uncontrolled"):
            return solution.comparison(name)
    elif name == "uncontrolled":
        return no_control(solution)
    if name in ("unconstrained", "lqr") and solution.problem.moves is not None:
        notes.append(f"`{name}` is left out: it does not work with {solution.problem.moves.reason}.")
        return None
    if name == "unconstrained" and solution.problem.is_constrained:
        return _unconstrained(solution, notes)
    if name == "undisturbed" and not solution.adversary_controls:
        notes.append("`undisturbed` is left out: there is no adversary with controls.")
        return None
    if name != "lqr" or isinstance(solution, GridlessSolution):
        return solution.law
    regulator = clipped_lqr(solution)
    if solution.problem.varies_in_time:
        notes.append("`lqr` is left out: the problem changes with the time.")
    elif solution.problem.domain.has_regimes:
        notes.append("`lqr` is left out: it does not work with `switching`.")
    elif regulator is None:
        notes.append("`lqr` is left out: the problem linearised at its equilibrium has no Riccati solution.")
    return regulator


def _unconstrained(solution: AnySolution, notes: list[str]) -> Controller | None:
    if solution.problem.general is None and not solution.problem.has_definite_weight:
        notes.append(
            "`unconstrained` is left out: with a singular R, no control is best without constraints."
        )
        return None
    try:
        free = solve_config(solution.config.updated({"constraints": None}))
    except InputError as error:
        notes.append(f"`unconstrained` is left out. {' '.join(str(error).split())}")
        return None
    if not free.converged:
        notes.append(f"`unconstrained` {free.shortfall}: its law may be poor.")
    return feedback(free)


def failures(solution: AnySolution, run: Trajectories) -> dict[str, Mask]:
    """Each way in which a controller can fail on a plant, and the paths that did."""
    problem = solution.problem
    events = {
        "left the grid": run.left_grid & ~run.broke_constraint,
        "broke a state constraint": run.broke_constraint,
        "blew up": run.blew_up,
        "ended at an infinite cost": np.isinf(run.cost) & ~run.broke_constraint & ~run.blew_up,
    }
    if len(_targets(solution)):
        events["never reached a target"] = run.is_running
    if "adversary.stopping" in problem.stopping_costs and problem.running_cost == 0:
        was_safe = solution.cost_to_go(run.initial_states) < 0
        events["left the safe set"] = was_safe[:, None] & (problem.sign * run.cost > 0)
    return events


def _mishaps(name: str, run: Trajectories, is_resolved: bool) -> Iterator[str]:
    events = {
        "left the grid, and went on outside it": run.left_grid & ~run.broke_constraint,
        "broke a state constraint, which makes the cost infinite": run.broke_constraint,
        "blew up, and stopped at an infinite cost": run.blew_up,
    }
    for event, happened in events.items():
        if happened.any():
            yield f"`{name}`: {happened.sum():,} of {happened.size:,} path(s) {event}."
    if not is_resolved:
        yield f"`{name}`: even the finest time step may bias the costs. A shorter horizon makes it finer."


def _missed_targets(name: str, run: Trajectories, targets: Integers) -> Iterator[str]:
    """The cost of a path that is cut off on its way looks better than it is."""
    unfinished = run.is_running
    if len(targets) and unfinished.any():
        yield (
            f"`{name}`: {unfinished.sum():,} of {unfinished.size:,} path(s) never reached a target by "
            f"t = {run.time[-1]:g}, so their total leaves out the rest of the way. If they should arrive, "
            "try a longer `simulation.horizon` or a finer grid."
        )

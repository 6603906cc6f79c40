"""Checks what a simulation is asked for, before any work is done."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats
from hjbpi.config import Config
from hjbpi.errors import InputError
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.model import Problem
from hjbpi.runtime.memory import available_bytes, format_bytes
from hjbpi.simulation.plan import NOISY_INTERVALS, Plan
from hjbpi.simulation.true_system import TrueSystem, true_system

_MOST_SAMPLES = 10**7
KEPT_PATHS = 1000  # for each start
KEPT_PATHS_IN_ALL = 5000
_BYTES_PER_PATH = 100  # its outcome, and the copies made on the way to a file


class Settings(NamedTuple):
    plan: Plan
    compare: tuple[str, ...]
    system: TrueSystem


def resolve_settings(
    config: Config,
    problem: GridProblem,
    *,
    initial_states: ArrayLike | None = None,
    horizon: float | None = None,
    paths: int | None = None,
    seed: int | None = None,
    compare: Sequence[str] | None = None,
) -> Settings:
    """The config's `simulation` section, with the arguments that are given in its place."""
    if problem.horizon is not None and horizon is not None and horizon != problem.horizon.time:
        raise InputError("With `final` every run ends at its time. Leave out `horizon`.")
    names = [compare] if isinstance(compare, str) else compare
    given = {"horizon": horizon, "paths": paths, "seed": seed, "compare": names}
    changes = {f"simulation.{key}": _plain(value) for key, value in given.items() if value is not None}
    section = (config.updated(changes) if changes else config).simulation
    starts = read_starts(section.initial_states if initial_states is None else initial_states, problem)
    if len(starts) == 0:
        raise InputError(
            "There is no initial state to simulate from. Give `simulation.initial_states` in the config, "
            "`--from` on the command line, or `initial_states` in Python."
        )
    horizon = section.horizon if problem.horizon is None else problem.horizon.time
    system = true_system(config, problem, horizon)
    _check_sample_time(system)
    thrift = 10 if config.is_gridless else 1  # each record has many more signals
    if system.problem.has_noise:
        kept = min(section.paths, KEPT_PATHS, max(KEPT_PATHS_IN_ALL // thrift // len(starts), 1))
        plan = Plan(starts, horizon, section.paths, section.seed, kept, NOISY_INTERVALS)
    else:
        plan = Plan(starts, horizon, 1, section.seed, 1, 10_000 // thrift if len(starts) <= 100 else 1000)
    if problem.moves is not None:
        if problem.moves.step is not None and not float(horizon).is_integer():
            raise InputError(
                "With `next` this counts the steps. Give a whole number.", key="simulation.horizon"
            )
        plan = replace(plan, intervals=round(horizon) if problem.moves.step else NOISY_INTERVALS)
    check_plan_fits(plan, system.problem, 1 + len(section.compare))
    return Settings(replace(plan, sample_time=system.sample_time), tuple(section.compare), system)


def _check_sample_time(system: TrueSystem) -> None:
    if system.sample_time and system.problem.moves is not None:
        raise InputError(
            f"`sample_time` does not work with {system.problem.moves.reason}. Remove it, or write the "
            "sampled system with `next`.",
            key="simulation.sample_time",
        )
    if 0 < system.sample_time < system.horizon / _MOST_SAMPLES:
        raise InputError(
            f"A run would take more than {_MOST_SAMPLES:,} samples. Use a shorter horizon, or leave out "
            "`sample_time`: so fast a controller is as good as continuous.",
            key="simulation.sample_time",
        )


def _plain(value: Any) -> Any:
    """NumPy's numbers as Python's, and any sequence as a list."""
    return np.asarray(value).tolist()


def read_starts(initial_states: ArrayLike, problem: Problem) -> Floats:
    """Shaped (start, state). A single state may stand without the outer list."""
    dimension = problem.domain.dimension
    form = f"Give a list of starts, each with one number for each of {', '.join(problem.states)}."
    try:
        starts = np.array(initial_states, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"The initial states are not rows of numbers of one length. {form}") from None
    if starts.size == 0:
        return np.empty((0, dimension))
    if starts.shape[1:] != (dimension,):
        raise InputError(
            f"The initial states have the shape {starts.shape}, not (starts, {dimension}). {form}"
        )
    if not np.isfinite(starts).all():
        raise InputError(f"An initial state is NaN or infinite. {form}")
    problem.domain.check_values(starts)
    return starts


def plan_bytes(plan: Plan, problem: Problem, controllers: int) -> int:
    signals = problem.clocked.domain.dimension + len(problem.controls + problem.opposing_controls) + 1
    signals += len(problem.stopping_costs)
    records = 2 * 8 * plan.kept_paths * (plan.intervals + 1) * signals  # and a copy for plots
    return len(plan.starts) * controllers * (records + plan.paths * _BYTES_PER_PATH)


def check_plan_fits(plan: Plan, problem: Problem, controllers: int) -> None:
    needed, available = plan_bytes(plan, problem, controllers), available_bytes()
    if needed <= available:
        return
    fitting = int(
        0.8 * (plan.paths - (needed - available) / (len(plan.starts) * controllers * _BYTES_PER_PATH))
    )
    if problem.has_noise and fitting >= plan.kept_paths:
        remedy = f"Up to {fitting:,} paths fit: --set simulation.paths={fitting}"
    else:
        remedy = "Use fewer starts, paths or comparisons."
    raise InputError(
        f"Simulating {plan.paths:,} path(s) from each of {len(plan.starts):,} start(s) with {controllers} "
        f"controller(s) needs about {format_bytes(needed)} of memory, and only {format_bytes(available)} is "
        f"available. {remedy}",
        key="simulation.paths" if problem.has_noise else "simulation.initial_states",
    )

"""From a config to a law without a grid, and the trial of that law on fresh starts."""

import time
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.config import Config
from hjbpi.errors import InputError
from hjbpi.gridless.costs import closed_loop_costs
from hjbpi.gridless.paths import MOST_STEPS, Integrator
from hjbpi.gridless.records import PATHS, GridlessResult, Stream, Trial
from hjbpi.gridless.ridges import Ridges
from hjbpi.gridless.solution import GridlessSolution
from hjbpi.gridless.task import Task
from hjbpi.problem.model import Problem
from hjbpi.runtime.threads import single_threaded_blas
from hjbpi.solver.records import Checkpoint, Progress

_LIBRARY_BYTES = 400_000_000
_IMPROVED = 32  # of the trial's paths


def prepare_task(config: Config) -> Task:
    """Runs every check that comes before long work."""
    task = Task(config)
    if missing := [name for name in ("jax", "optax") if find_spec(name) is None]:
        raise InputError(
            f"Solving without a grid needs {' and '.join(missing)}. Install the extra with: "
            "pip install 'hjbpi[gridless]'"
        )
    return task


def gridless_bytes(problem: Problem) -> int:
    """JAX, and the record of paths that take a third of the most steps."""
    return _LIBRARY_BYTES + 8 * PATHS * MOST_STEPS // 3 * (
        8 * len(problem.states) + 6 * len(problem.controls)
    )


def solve_gridless(
    config: Config, progress: Callable[[Progress], None] | None = None, resume: Checkpoint | None = None
) -> GridlessSolution:
    task, began, seed = prepare_task(config), time.perf_counter(), config.solver.seed or 0
    from hjbpi.gridless.iteration import PolicyIteration  # and with it JAX

    with single_threaded_blas():
        integrator = Integrator(task)
        iteration = PolicyIteration(integrator, seed, config.solver.max_iterations)
        if resume is not None:
            iteration.restore(resume)
        course = iteration.run(progress)
        law, notes = course.best, []
        steps = iteration.steps_for(law)
        if not _beats_lqr(integrator, law, iteration.validation, steps, seed):
            law = task.riccati
            notes.append("No fitted law did better than clipped LQR on the validation starts, so it is LQR.")
            steps = iteration.steps_for(law)
        trial = _try_out(integrator, law, steps, seed)
    if not (converged := bool(np.isfinite(trial.costs).any())):
        notes.insert(0, "No fresh start was stabilised. Narrow the ranges, or widen the constraints.")
    notes += trial.sentences(task.problem.objective, task.problem.sign)
    if any(axis.points for axis in config.grid.values()):
        notes.append("`points` plays no part without a grid.")
    result = GridlessResult(
        law,
        steps,
        trial,
        converged=converged,
        history=tuple(course.history),
        notes=tuple(notes),
        seconds=time.perf_counter() - began,
    )
    return GridlessSolution(config, task, result)


def _beats_lqr(
    integrator: Integrator, law: Ridges, starts: Floats, steps: tuple[Floats, Floats], seed: int
) -> bool:
    """It must have a finite cost from as many starts, and less of it where both have."""
    own, lqr = (
        closed_loop_costs(integrator, each, starts, steps, (seed, Stream.VALIDATION)).totals
        for each in (law, integrator.task.riccati)
    )
    both = np.isfinite(own + lqr)
    is_cheaper = own[both].sum() < lqr[both].sum() if both.any() else np.isfinite(own).any()
    return bool(is_cheaper and np.isfinite(own).sum() >= np.isfinite(lqr).sum())


def _try_out(integrator: Integrator, law: Ridges, steps: tuple[Floats, Floats], seed: int) -> Trial:
    task, stream = integrator.task, (seed, Stream.TRIAL)
    starts = task.starts(np.random.default_rng(stream), PATHS)
    own, lqr = (closed_loop_costs(integrator, each, starts, steps, stream) for each in (law, task.riccati))
    few = closed_loop_costs(integrator, law, starts[:, :_IMPROVED], steps, stream, improve=True)
    with np.errstate(all="ignore"):
        gaps = few.savings / abs(few.totals + task.resting_value - few.savings)
    return Trial(
        starts.T + task.problem.equilibrium,
        own.totals + task.resting_value,
        lqr.totals + task.resting_value,
        own.is_stabilised,
        lqr.is_stabilised,
        np.where(np.isfinite(few.savings), np.nan_to_num(gaps), np.inf),
    )

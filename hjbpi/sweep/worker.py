"""Runs one point in a worker process."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import hjbpi.plots
from hjbpi.config import Config, parse_config
from hjbpi.errors import SolutionWarning
from hjbpi.gridless.solution import AnySolution
from hjbpi.runtime.memory import memory_budget
from hjbpi.runtime.threads import thread_budget
from hjbpi.simulating import failures, simulate
from hjbpi.solution import GridSolution
from hjbpi.solving import estimated, solve_config
from hjbpi.storage import load_solution, names
from hjbpi.storage.folder import ResultFolder
from hjbpi.sweep.records import Delivery, Job, Outcome, failure


def run_job(job: Job, scratch_root: str) -> Delivery:
    with (
        thread_budget(job.threads),
        memory_budget(job.memory),
        warnings.catch_warnings(action="ignore", category=SolutionWarning),  # the outcome carries them
        tempfile.TemporaryDirectory(dir=scratch_root) as scratch,
    ):
        folder = ResultFolder(Path(scratch))
        try:
            config = parse_config(job.config_text, data=job.data)
            solution = (
                estimated(solve_config(config))
                if job.solution is None
                else _shared(job.solution, config, folder)
            )
            outcome = _save_and_simulate(solution, folder, job.plots)
        except Exception as error:  # sent as text, since one that cannot be pickled would stall the worker
            return failure(error)
        return Delivery(outcome, {path.name: path.read_bytes() for path in folder.path.iterdir()})


def _shared(content: bytes, config: Config, folder: ResultFolder) -> AnySolution:
    """Another point's solution, with this one's runs."""
    (path := folder.path / names.SOLUTION).write_bytes(content)
    other = load_solution(path)
    path.unlink()
    if config.is_gridless:
        return other.changed(config=config)
    own = config if other.request is None else other.config.simulated_as(config)
    return GridSolution(own, other.problem, other.result, other.estimate, other.request and config)


def _save_and_simulate(solution: AnySolution, folder: ResultFolder, plots: bool) -> Outcome:
    folder.save_solution(solution)
    if plots:
        hjbpi.plots.plot_solution(solution, folder.path)
    starts = solution.config.simulation.initial_states if solution.converged else ()
    outcome = Outcome(
        status="converged" if solution.converged else "not converged",
        iterations=solution.iterations,
        residual=solution.residual,
        seconds=solution.seconds,
        nodes=None if solution.config.is_gridless else solution.problem.grid.size,
        values=solution.value(starts).tolist() if starts else (),
        errors=solution.error(starts).tolist() if starts else (),
        average=solution.average if solution.converged else None,
        average_error=solution.average_error if solution.converged else None,
        message=" ".join(solution.warnings if solution.converged else solution.notes),
    )
    return _with_runs(outcome, solution, folder, plots) if starts else outcome


def _with_runs(outcome: Outcome, solution: AnySolution, folder: ResultFolder, plots: bool) -> Outcome:
    runs = simulate(solution)
    folder.save_runs(solution, runs)
    if plots:
        hjbpi.plots.plot_runs(solution, runs, folder.path)
    events = {} if runs.follows_model else failures(solution, runs["hjb"])
    told = [
        f"{mask.sum():,} of {mask.size:,} path(s) {event}." for event, mask in events.items() if mask.any()
    ]
    update = {
        "costs": tuple(runs["hjb"].mean_cost.tolist()),
        "failures": tuple(np.any(list(events.values()), axis=0).mean(axis=1).tolist()) if events else (),
        "message": " ".join([outcome.message, *told]).strip(),
    }
    return outcome.model_copy(update=update)

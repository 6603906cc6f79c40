"""Runs one point in a worker process."""

import tempfile
import warnings
from pathlib import Path

import hjbpi.plots
from hjbpi.config import Config, parse_config
from hjbpi.errors import SolutionWarning
from hjbpi.runtime.memory import memory_budget
from hjbpi.runtime.threads import thread_budget
from hjbpi.simulating import simulate
from hjbpi.solution import GridSolution
from hjbpi.solving import solve_config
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
            outcome = _solve_and_simulate(parse_config(job.config_text, data=job.data), folder, job.plots)
        except Exception as error:  # sent as text, since one that cannot be pickled would stall the worker
            return failure(error)
        return Delivery(outcome, {path.name: path.read_bytes() for path in folder.path.iterdir()})


def _solve_and_simulate(config: Config, folder: ResultFolder, plots: bool) -> Outcome:
    solution = solve_config(config)
    folder.save_solution(solution)
    if plots:
        hjbpi.plots.plot_solution(solution, folder.path)
    starts = solution.config.simulation.initial_states if solution.converged else ()
    return Outcome(
        status="converged" if solution.converged else "not converged",
        iterations=solution.iterations,
        residual=solution.residual,
        seconds=solution.seconds,
        nodes=solution.problem.grid.size,
        values=solution.value(starts).tolist() if starts else (),
        errors=solution.error(starts).tolist() if starts else (),
        costs=_closed_loop_costs(solution, folder, plots) if starts else (),
        average=solution.average if solution.converged else None,
        average_error=solution.average_error if solution.converged else None,
        message=" ".join(solution.warnings if solution.converged else solution.notes),
    )


def _closed_loop_costs(solution: GridSolution, folder: ResultFolder, plots: bool) -> tuple[float, ...]:
    runs = simulate(solution)
    folder.save_runs(solution, runs)
    if plots:
        hjbpi.plots.plot_runs(solution, runs, folder.path)
    return tuple(runs["hjb"].mean_cost.tolist())

"""`hjbpi solve`, whose steps `simulate` and `verify` also take where no solution is stored."""

import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import hjbpi.plots
from hjbpi._version import __version__
from hjbpi.accuracy.error_bar import describe_error
from hjbpi.accuracy.estimate import no_estimate
from hjbpi.accuracy.search import SearchInterrupted
from hjbpi.cli.running import INTERRUPTED, NOT_CONVERGED, CommandError
from hjbpi.cli.steps import compilation_notice, draw
from hjbpi.cli.terminal import Terminal, format_state, table
from hjbpi.config import Config, load_config
from hjbpi.errors import InputError
from hjbpi.grid.problem import grid_problem
from hjbpi.gridless.solution import AnySolution, GridlessSolution
from hjbpi.runtime.interrupts import stop_requests, uninterrupted
from hjbpi.solution import GridSolution, Solution
from hjbpi.solution.wording import grid_size, percent
from hjbpi.solver.memory import seconds_needed
from hjbpi.solver.records import Checkpoint, Progress
from hjbpi.solving import check_solvable, estimated, solve_config
from hjbpi.storage import names
from hjbpi.storage.checkpoint_file import checkpoint_path, read_checkpoint, write_checkpoint
from hjbpi.storage.folder import ResultFolder, claim
from hjbpi.storage.ownership import check_not_foreign, is_ours
from hjbpi.storage.solution_file import load_solution, read_header

_BAR_WIDTH = 20
_LONG_HOURS = 0.5
_SECONDS_BETWEEN_CHECKPOINTS = 3.0
_CHECKPOINT_TIME_SHARE = 0.03  # large grids are saved less often, to spend no more of the time on it
_NO_ESTIMATE = "The error of V is unknown, since its estimate was interrupted. Solve with --resume."


def run(
    terminal: Terminal, path: Path, overrides: list[str], out: Path | None, *, plots: bool, resume: bool
) -> None:
    config = load_config(path, overrides)
    check_solvable(config)
    with claim(out or names.default_folder(config.name)) as folder, compilation_notice(terminal):
        solve_into(terminal, folder, config, plots=plots, resume=resume)


def solve_into(
    terminal: Terminal, folder: ResultFolder, config: Config, *, plots: bool, resume: bool = False
) -> GridSolution:
    """Solve, store, report and plot. The command ends here unless the solution converged."""
    check_not_foreign(folder.path / names.SOLUTION)
    checkpoints, stored = _Checkpoints(terminal, config, folder.path), None
    if not config.is_gridless and (hours := seconds_needed(grid_problem(config)) / 3600) > _LONG_HOURS:
        terminal.warn(
            f"This solve may take about {float(f'{hours:.1g}'):g} hour(s). Fewer `points` would be "
            "quicker. Ctrl-C saves the work, and --resume goes on."
        )
    try:
        with terminal.activity(f"Solving {config.name}") as show, stop_requests(_announce_stop) as stopping:

            def on_progress(progress: Progress) -> None:
                show(_describe_progress(progress))
                checkpoints.update(progress, stopping=stopping())

            try:
                start = checkpoints.read() if resume else None
                if isinstance(start, Solution):
                    solution = start
                else:
                    solution = solve_config(config, progress=on_progress, resume=start)
            except SearchInterrupted as interruption:
                solution = interruption.solution  # `stop_requests` ends the block in KeyboardInterrupt
            solution = _with_estimate(solution, show, stopping)
            with uninterrupted():
                terminal.wrote(stored := folder.save_solution(solution))
    except KeyboardInterrupt:
        if stored is not None:
            _report(terminal, solution)
            terminal.warn(*(() if solution.converged else solution.notes))
        raise CommandError(_describe_interruption(stored, checkpoints.path), INTERRUPTED) from None
    _report(terminal, solution)
    if plots and stored.name == names.SOLUTION:
        draw(terminal, lambda: hjbpi.plots.plot_solution(solution, folder.path))
    if not solution.converged:
        raise CommandError(_describe_failure(solution, stored), NOT_CONVERGED)
    return solution


def _describe_progress(progress: Progress) -> str:
    if progress.share is None:
        return f"{progress.activity}, iteration {progress.number}, residual {progress.iteration.residual:.1e}"
    done = round(_BAR_WIDTH * progress.share)
    return f"[{'#' * done:-<{_BAR_WIDTH}}] {progress.activity}, step {progress.number}"


def _with_estimate(
    solution: GridSolution, show: Callable[[str], None], stop_requested: Callable[[], bool]
) -> GridSolution:
    """A request to stop cuts the estimate short, and must not lose the solution."""

    def on_progress(progress: Progress) -> None:
        show(f"{progress.activity}, iteration {progress.number}")
        if stop_requested():
            raise KeyboardInterrupt

    try:
        return estimated(solution, on_progress)
    except KeyboardInterrupt:
        return solution.changed(estimate=no_estimate(solution, _NO_ESTIMATE))


class _Checkpoints:
    def __init__(self, terminal: Terminal, config: Config, folder: Path) -> None:
        self.terminal, self.config, self.path = terminal, config, checkpoint_path(config, folder)
        self.due = time.monotonic() + _SECONDS_BETWEEN_CHECKPOINTS

    def read(self) -> Checkpoint | GridSolution | None:
        """What to go on from. A solve that was stopped after its last iteration has left its solution."""
        if self.path.exists():
            self.terminal.notice(f"Resuming from {self.path}")
            return read_checkpoint(self.config, self.path)
        stored, other = self._stored_solution(), self.path.with_name(names.CHECKPOINT)
        if is_ours(other) and not (stored and _NO_ESTIMATE in stored.warnings):
            return read_checkpoint(self.config, other)  # which says why it does not fit
        if stored is None:
            self.terminal.warn(f"There is no checkpoint in {self.path.parent}, so the solve starts afresh.")
            return None
        self.terminal.notice("Resuming from the stored solution, which needs no checkpoint.")
        return (
            stored
            if self.config.accuracy or self.config.is_gridless
            else GridSolution(self.config, stored.problem, stored.result)
        )

    def _stored_solution(self) -> GridSolution | None:
        path = self.path.with_name(names.SOLUTION)
        with suppress(InputError):
            header = read_header(path)
            if header.converged and header.release == __version__ and header.solves(self.config):
                return load_solution(path)
        return None

    def update(self, progress: Progress, *, stopping: bool) -> None:
        began = time.monotonic()
        if not stopping and began < self.due:
            return
        try:
            write_checkpoint(self.config, progress.checkpoint(), self.path)
        except OSError as error:  # no reason to give up a solve that may still find room for its result
            self.terminal.warn(f"Cannot write {self.path}: {error.strerror}.")
        if stopping:
            raise KeyboardInterrupt
        now = time.monotonic()
        self.due = now + max(_SECONDS_BETWEEN_CHECKPOINTS, (now - began) / _CHECKPOINT_TIME_SHARE)


def _announce_stop() -> None:
    # A signal handler may have interrupted a `print`, which is not re-entrant.
    with suppress(OSError):  # the same Ctrl-C may have ended the reader of a pipe
        os.write(2, b"\nStopping after this iteration, to save the work. Ctrl-C again stops at once.\n")


def _describe_interruption(stored: Path | None, checkpoint: Path) -> str:
    kept = [f"The result so far is in {stored}."] if stored else []
    kept += [f"The solver's state is in {checkpoint}."] if checkpoint.exists() else []
    advice = "To go on, run `hjbpi solve` on this config with --resume." if kept else "Nothing was saved."
    return " ".join(["Interrupted.", *kept, advice])


def _report(terminal: Terminal, solution: AnySolution) -> None:
    states, points = solution.config.simulation.initial_states, solution.starts
    starts = list(zip(states, solution.value(points).tolist(), solution.error(points).tolist(), strict=True))
    terminal.record(
        converged=solution.converged,
        iterations=solution.iterations,
        residual=solution.residual,
        seconds=solution.seconds,
        notes=solution.notes,
        starts=[{"state": state, "value": value, "error_estimate": error} for state, value, error in starts],
        warnings=solution.warnings,
    )
    if isinstance(solution, GridlessSolution):
        _report_trial(terminal, solution)
    else:
        _report_grid(terminal, solution)
    if not solution.is_iterated:
        return
    if starts:
        rows = [
            [format_state(state), f"{value:.6g}", f"± {format_error(value, error)}"]
            for state, value, error in starts
        ]
        terminal.summarise(
            table(["start", "V at t = 0" if solution.problem.horizon else "V", "estimated error"], rows)
        )
    elif isinstance(solution, GridSolution):
        terminal.summarise(describe_error(solution))
    terminal.warn(*(each for each in solution.warnings if each not in solution.notes))  # the error has those


def _report_trial(terminal: Terminal, solution: GridlessSolution) -> None:
    terminal.record(trial=solution.trial)
    if solution.converged:
        work = f"{solution.seconds:.1f} s: {solution.iterations} iteration(s), {solution.resolution}"
        terminal.summarise(
            "\n".join([f"Solved {solution.config.name} without a grid in {work}.", *solution.notes])
        )


def _report_grid(terminal: Terminal, solution: GridSolution) -> None:
    grid = solution.problem.grid
    terminal.record(
        nodes=grid.size,
        first_order_share=solution.result.first_order_share,
        grid={
            axis.name: {"range": [axis.lower, axis.upper], "points": axis.points}
            for axis in grid.continuous_axes
        },
    )
    if solution.average is not None:
        terminal.record(average=solution.average, average_error=solution.average_error)
    if solution.converged:
        work = f"converged at iteration {solution.iterations}, residual {solution.residual:.1e}"
        if solution.problem.horizon is not None:
            work = f"{solution.iterations:,} steps in time, of which {len(solution.times) - 1:,} are kept"
        terminal.summarise(
            f"Solved {solution.config.name} on {grid.size:,} nodes in {solution.seconds:.2f} s: {work}."
        )
        for note in solution.notes:
            terminal.summarise(note)
    if not solution.is_iterated:
        return
    if solution.request is not None:
        ranges = ", ".join(
            f"{axis.name} in [{axis.lower:g}, {axis.upper:g}]" for axis in grid.continuous_axes
        )
        terminal.summarise(f"The grid that was chosen has {grid_size(grid.shape)} points, with {ranges}.")
    if solution.average is not None and solution.average_error is not None:
        terminal.summarise(
            f"The long-run average {solution.problem.objective} is {solution.average:.6g} ± "
            f"{format_error(solution.average, solution.average_error)}. V is the relative value."
        )


def format_error(value: float, error: float) -> str:
    """With its share of V, unless V is too near zero for that to mean anything."""
    return (
        f"{error:.1e} ({percent(error / abs(value))})"
        if 0 < error < 10 * abs(value) < math.inf
        else f"{error:.1e}"
    )


def _describe_failure(solution: GridSolution, stored: Path) -> str:
    kept = "" if stored.name == names.SOLUTION else f" The earlier {names.SOLUTION} is left as it was."
    what = "best result" if solution.is_iterated else "last iterate"
    return " ".join([*solution.notes, f"The {what} is in {stored}, marked as not converged.{kept}"])

"""`hjbpi sweep`."""

from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

from hjbpi.cli.arguments import parse_variations
from hjbpi.cli.running import FAILED, INTERRUPTED, NOT_CONVERGED, CommandError
from hjbpi.cli.terminal import Terminal, table
from hjbpi.config import load_config
from hjbpi.errors import InputError
from hjbpi.storage import names
from hjbpi.storage.atomic import InUseError
from hjbpi.storage.folder import claim
from hjbpi.sweep import summary
from hjbpi.sweep.dispatch import Dispatcher
from hjbpi.sweep.earlier_rows import earlier_rows
from hjbpi.sweep.later_values import at_time, check_time
from hjbpi.sweep.local import local_pool
from hjbpi.sweep.points import Point, plan
from hjbpi.sweep.pool import Pool
from hjbpi.sweep.records import Delivery, Outcome, failure
from hjbpi.sweep.store import earlier_outcome, store


def run(
    terminal: Terminal,
    path: Path,
    overrides: list[str],
    variations: list[str],
    out: Path | None,
    scheduler: str | None,
    *,
    threads: int | None,
    plots: bool,
    time: float | None,
) -> None:
    if scheduler is not None and find_spec("distributed") is None:
        raise InputError(
            "--scheduler needs Dask, which comes with hjbpi's extra `cluster`. "
            "In the folder of hjbpi's source, run: pip install '.[cluster]'"
        )
    with terminal.activity("Validating"):
        points = list(plan(path, overrides, parse_variations(variations), remote=scheduler is not None))
    if time is not None:
        check_time(points, time)
    with claim(out or names.default_folder(f"{points[0].config.name}-sweep")) as folder:
        present = {point.name for point in points}
        earlier = list(earlier_rows(folder.path, present, lambda more: load_config(path, overrides + more)))
        outcomes = {point: earlier_outcome(point.config, folder.path / point.name) for point in points}
        pending = [point for point in points if not outcomes[point].converged]
        terminal.record(skipped=len(points) - len(pending))
        if len(pending) < len(points):
            terminal.notice(f"Skipping {len(points) - len(pending)} finished of {len(points)} points.")
        if earlier:
            terminal.notice(f"The summary keeps the rows of {len(earlier)} other points from earlier sweeps.")
        files = {point: folder.path / point.name / names.SOLUTION for point in points}
        solved = {point.problem: files[point] for point in points if outcomes[point].converged}
        try:
            if pending:
                with _deliveries(
                    terminal, pending, scheduler, solved, threads=threads, plots=plots
                ) as deliveries:
                    for point, delivery in deliveries:
                        outcomes[point] = _keep(point, delivery, folder.path / point.name)
                        if outcomes[point].converged:
                            solved.setdefault(point.problem, files[point])
                        _warn(terminal, {point: outcomes[point]})
                        with suppress(InUseError):  # the next one catches up
                            summary.write_summary(earlier + _rows(outcomes), folder, interim=True)
        except KeyboardInterrupt:
            _report(terminal, outcomes)
            raise CommandError("Interrupted. Run the sweep again to finish it.", INTERRUPTED) from None
        if time is not None:
            outcomes = {point: at_time(point, outcomes[point], folder.path, time) for point in points}
        with _warning_if_in_use(terminal):
            terminal.wrote(summary.write_summary(earlier + _rows(outcomes), folder))
        if plots:
            with _warning_if_in_use(terminal):
                terminal.wrote(*summary.plot_comparison(earlier + _rows(outcomes), folder.path))
    _report(terminal, outcomes)
    counts = Counter(outcome.status for outcome in outcomes.values())
    if counts["converged"] < len(points):
        raise CommandError(
            f"Of {len(points)} points, {counts['failed']} failed and {counts['not converged']} did not "
            f"converge. {names.SWEEP_SUMMARY} says why. Running the sweep again retries only these.",
            FAILED if counts["failed"] else NOT_CONVERGED,
        )


def _rows(outcomes: dict[Point, Outcome]) -> list[summary.Row]:
    return [
        summary.Row(
            point.settings,
            point.name,
            outcome,
            len(point.config.simulation.initial_states),
            point.config.is_average,
        )
        for point, outcome in outcomes.items()
    ]


@contextmanager
def _deliveries(
    terminal: Terminal,
    points: list[Point],
    scheduler: str | None,
    solved: dict[str, Path],
    *,
    threads: int | None,
    plots: bool,
) -> Iterator[Iterator[tuple[Point, Delivery]]]:
    with terminal.activity("Sweeping") as show, _pool(points, scheduler) as pool:
        yield Dispatcher(pool, points, threads=threads, plots=plots, solved=solved).deliveries(show)


def _pool(points: list[Point], scheduler: str | None) -> AbstractContextManager[Pool]:
    if scheduler is None:
        return local_pool([point.bytes_needed for point in points])
    from hjbpi.sweep.cluster import cluster_pool  # Dask is optional

    return cluster_pool(scheduler)


@contextmanager
def _warning_if_in_use(terminal: Terminal) -> Iterator[None]:
    try:
        yield
    except InUseError as error:
        terminal.warn(str(error))


def _keep(point: Point, delivery: Delivery, folder: Path) -> Outcome:
    try:
        store(point, delivery, folder)
    except (InputError, OSError) as error:
        delivery = failure(f"Its files could not be stored: {error}")
    return delivery.outcome


def _warn(terminal: Terminal, outcomes: dict[Point, Outcome]) -> None:
    terminal.warn(*(f"{point.name}: {each.message}" for point, each in outcomes.items() if each.message))


def _report(terminal: Terminal, outcomes: dict[Point, Outcome]) -> None:
    _warn(terminal, outcomes)
    rows = summary.tabulate(_rows(outcomes))
    terminal.record(converged=all(outcome.converged for outcome in outcomes.values()), points=rows)
    wanted = [
        *next(iter(outcomes)).settings,
        "status",
        "iterations",
        "seconds",
        "value_1",
        "error_1",
        "cost_1",
        "failed_1",
        "value_at_time_1",
    ]
    columns = [name for name in wanted if name in rows[0]]
    terminal.summarise(table(columns, [[_shown(row[name]) for name in columns] for row in rows]))


def _shown(entry: object) -> str:
    if entry is None:
        return "-"
    return f"{entry:.5g}" if isinstance(entry, float) else str(entry)

"""`hjbpi sweep`."""

from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from hjbpi.cli.arguments import parse_variations
from hjbpi.cli.running import FAILED, NOT_CONVERGED, CommandError
from hjbpi.cli.terminal import Terminal, table
from hjbpi.errors import InputError
from hjbpi.storage import names
from hjbpi.storage.atomic import InUseError
from hjbpi.storage.folder import claim
from hjbpi.sweep import summary
from hjbpi.sweep.dispatch import Dispatcher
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
    with terminal.activity("Validating"):
        points = list(plan(path, overrides, parse_variations(variations), remote=scheduler is not None))
    if time is not None:
        check_time(points, time)
    with claim(out or names.default_folder(f"{points[0].config.name}-sweep")) as folder:
        outcomes = {point: earlier_outcome(point, folder.path / point.name) for point in points}
        pending = [point for point in points if not outcomes[point].converged]
        terminal.record(skipped=len(points) - len(pending))
        if len(pending) < len(points):
            terminal.notice(f"Skipping {len(points) - len(pending)} finished of {len(points)} points.")
        if pending:
            with _deliveries(terminal, pending, scheduler, threads=threads, plots=plots) as deliveries:
                for point, delivery in deliveries:
                    outcomes[point] = _keep(terminal, point, delivery, folder.path / point.name)
                    with suppress(InUseError):  # the next one catches up
                        summary.write_summary(outcomes, folder, interim=True)
        if time is not None:
            outcomes = {point: at_time(point, outcomes[point], folder.path, time) for point in points}
        with _warning_if_in_use(terminal):
            terminal.wrote(summary.write_summary(outcomes, folder))
        if plots:
            with _warning_if_in_use(terminal):
                terminal.wrote(*summary.plot_comparison(outcomes, folder.path))
    _report(terminal, outcomes)


@contextmanager
def _deliveries(
    terminal: Terminal, points: list[Point], scheduler: str | None, *, threads: int | None, plots: bool
) -> Iterator[Iterator[tuple[Point, Delivery]]]:
    with terminal.activity("Sweeping") as show, _pool(points, scheduler) as pool:
        yield Dispatcher(pool, points, threads=threads, plots=plots).deliveries(show)


def _pool(points: list[Point], scheduler: str | None) -> AbstractContextManager[Pool]:
    if scheduler is None:
        return local_pool([point.bytes_needed for point in points])
    from hjbpi.sweep.cluster import cluster_pool  # Dask is slow to import

    return cluster_pool(scheduler)


@contextmanager
def _warning_if_in_use(terminal: Terminal) -> Iterator[None]:
    try:
        yield
    except InUseError as error:
        terminal.warn(str(error))


def _keep(terminal: Terminal, point: Point, delivery: Delivery, folder: Path) -> Outcome:
    try:
        store(point, delivery, folder)
    except (InputError, OSError) as error:
        delivery = failure(f"Its files could not be stored: {error}")
    if delivery.outcome.message:
        terminal.warn(f"{point.name}: {delivery.outcome.message}")
    return delivery.outcome


def _report(terminal: Terminal, outcomes: dict[Point, Outcome]) -> None:
    counts = Counter(outcome.status for outcome in outcomes.values())
    rows = summary.rows(outcomes)
    terminal.record(converged=counts["converged"] == len(rows), points=rows)
    wanted = [
        *next(iter(outcomes)).settings,
        "status",
        "iterations",
        "seconds",
        "value_1",
        "error_1",
        "cost_1",
        "value_at_time_1",
    ]
    columns = [name for name in wanted if name in rows[0]]
    terminal.summarise(table(columns, [[_shown(row[name]) for name in columns] for row in rows]))
    if counts["converged"] < len(rows):
        raise CommandError(
            f"Of {len(rows)} points, {counts['failed']} failed and {counts['not converged']} did not "
            f"converge. {names.SWEEP_SUMMARY} says why. Running the sweep again retries only these.",
            FAILED if counts["failed"] else NOT_CONVERGED,
        )


def _shown(entry: object) -> str:
    if entry is None:
        return "-"
    return f"{entry:.5g}" if isinstance(entry, float) else str(entry)

"""`hjbpi sweep`."""

import logging
from collections import Counter
from pathlib import Path

from hjbpi.cli.arguments import parse_variations
from hjbpi.cli.running import FAILED, NOT_CONVERGED, CommandError
from hjbpi.cli.terminal import Terminal, table
from hjbpi.errors import InputError
from hjbpi.plots.names import SWEEP_PLOTS
from hjbpi.storage import names
from hjbpi.storage.folder import claim
from hjbpi.sweep import summary
from hjbpi.sweep.cluster import local_client, remote_client
from hjbpi.sweep.dispatch import Dispatcher
from hjbpi.sweep.points import Point, plan
from hjbpi.sweep.records import Delivery, Outcome, failure
from hjbpi.sweep.store import finished_outcome, store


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
) -> None:
    with terminal.activity("Validating"):
        points = list(plan(path, overrides, parse_variations(variations), remote=scheduler is not None))
    with claim(out or names.RESULTS / f"{points[0].config.name}-sweep") as folder:
        known = {
            point: done for point in points if (done := finished_outcome(point, folder.path / point.name))
        }
        terminal.record(skipped=len(known))
        if known:
            terminal.notice(f"Skipping {len(known)} of {len(points)} points, which are finished.")
        if pending := [point for point in points if point not in known]:
            known |= _run_points(terminal, pending, folder.path, scheduler, threads=threads, plots=plots)
        outcomes = {point: known[point] for point in points}
        summary_path = folder.path / names.SWEEP_SUMMARY
        summary.write_summary(outcomes, summary_path, obsolete=folder.images(SWEEP_PLOTS))
        terminal.wrote(summary_path)
        if plots:
            terminal.wrote(*summary.plot_comparison(outcomes, folder.path))
    _report(terminal, outcomes)


def _run_points(
    terminal: Terminal,
    points: list[Point],
    folder: Path,
    scheduler: str | None,
    *,
    threads: int | None,
    plots: bool,
) -> dict[Point, Outcome]:
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # what matters is reported with its point
    outcomes: dict[Point, Outcome] = {}
    with (
        terminal.activity("Sweeping") as show,
        remote_client(scheduler) if scheduler is not None else local_client(points) as client,
    ):
        dispatcher = Dispatcher(client, points, threads=threads, plots=plots)
        deliveries = dispatcher.deliveries(
            lambda state: show(f"{len(outcomes)} of {len(points)} done, {state}")
        )
        for point, delivery in deliveries:
            outcomes[point] = _keep(point, delivery, folder / point.name)
            if outcomes[point].message:
                terminal.warn(f"{point.name}: {outcomes[point].message}")
    return outcomes


def _keep(point: Point, delivery: Delivery, folder: Path) -> Outcome:
    try:
        store(point, delivery, folder)
    except (InputError, OSError) as error:
        return failure(f"Its files could not be stored: {error}").outcome
    return delivery.outcome


def _report(terminal: Terminal, outcomes: dict[Point, Outcome]) -> None:
    counts = Counter(outcome.status for outcome in outcomes.values())
    rows = summary.rows(outcomes)
    terminal.record(converged=counts["converged"] == len(rows), points=rows)
    wanted = [*next(iter(outcomes)).settings, "status", "iterations", "seconds", "value_1", "cost_1"]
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

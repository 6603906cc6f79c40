"""Hands each point to an idle worker that is large enough, and to another one if it is lost."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from hjbpi.runtime.memory import format_bytes
from hjbpi.sweep.points import WORKER_BYTES, Point
from hjbpi.sweep.pool import Loss, Pool, Worker
from hjbpi.sweep.records import Delivery, Job, failure

_ATTEMPTS = 3
_SECONDS_TO_RESUME = 30  # an idle worker that stays paused for longer has nothing left to free
_SECONDS_BETWEEN_LOOKS = 0.1
_PAUSED = (
    "Each worker that could take it is paused for want of memory, or does not answer. "
    "Restart them, or start larger ones."
)


class Dispatcher:
    def __init__(
        self,
        pool: Pool,
        points: Sequence[Point],
        *,
        threads: int | None,
        plots: bool,
        solved: Mapping[str, Path] = {},
    ) -> None:
        """`solved` has the solution's file for each `Point.problem`, and may grow between deliveries."""
        self.pool, self.threads, self.plots, self.solved = pool, threads, plots, solved
        self.waiting = list(points)
        self.running: dict[str, Point] = {}
        self.deaths: Counter[Point] = Counter()
        self.stalled_since: dict[str, float] = {}

    def deliveries(self, show: Callable[[str], None]) -> Iterator[tuple[Point, Delivery]]:
        """Each point once, as it ends. Workers may come and go meanwhile."""
        while self.waiting or self.running:
            workers = self.pool.workers()
            yield from self._collect()
            yield from self._reject_hopeless(workers)
            self._start(workers)
            show(
                f"{len(self.running)} running, {len(self.waiting)} to come"
                if self.running or not self.waiting
                else "waiting for a worker"
            )
            time.sleep(_SECONDS_BETWEEN_LOOKS)

    def _collect(self) -> Iterator[tuple[Point, Delivery]]:
        for name in list(self.running):
            if (ending := self.pool.collect(name)) is None:
                continue
            point = self.running.pop(name)
            self.deaths[point] += ending is Loss.DIED
            if isinstance(ending, Delivery):
                yield point, ending
            elif self.deaths[point] < _ATTEMPTS:
                self.waiting.append(point)
            else:
                yield point, failure(f"Its worker died {_ATTEMPTS} times, perhaps for want of memory.")

    def _reject_hopeless(self, workers: dict[str, Worker]) -> Iterator[tuple[Point, Delivery]]:
        """Not while there is no worker at all: a cluster's jobs may wait in a queue for hours."""
        now = time.monotonic()
        self.stalled_since = {
            name: self.stalled_since.get(name, now)
            for name, worker in workers.items()
            if worker.is_paused and name not in self.running
        }
        stuck = {name for name, since in self.stalled_since.items() if now - since > _SECONDS_TO_RESUME}
        for point in list(self.waiting) if workers else ():
            large_enough = {name for name, worker in workers.items() if _fits(point, worker)}
            if large_enough <= stuck:
                self.waiting.remove(point)
                yield point, failure(_PAUSED if large_enough else _too_large(point, workers))

    def _start(self, workers: dict[str, Worker]) -> None:
        for name, worker in workers.items():
            if name in self.running or worker.is_paused:
                continue
            underway = {point.problem for point in self.running.values()} - self.solved.keys()
            ready = (point for point in self.waiting if point.problem not in underway)
            if point := next((point for point in ready if _fits(point, worker)), None):
                self.waiting.remove(point)
                self.running[name] = point
                threads = min(self.threads or worker.threads, worker.threads)
                memory = None if worker.usable_bytes is None else worker.usable_bytes - WORKER_BYTES
                config, path = point.config, self.solved.get(point.problem)
                solution = path.read_bytes() if path and path.is_file() else None
                self.pool.start(
                    name, Job(config.to_yaml(), threads, memory, self.plots, config.data, solution)
                )


def _fits(point: Point, worker: Worker) -> bool:
    return worker.usable_bytes is None or point.bytes_needed <= worker.usable_bytes


def _too_large(point: Point, workers: dict[str, Worker]) -> str:
    most = max(worker.usable_bytes or 0 for worker in workers.values())
    return (
        f"It needs {format_bytes(point.bytes_needed)} of memory, more than any worker has: Dask lets the "
        f"largest use {format_bytes(most)} of its limit. Start larger workers."
    )

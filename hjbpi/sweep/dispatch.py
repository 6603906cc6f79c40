"""Hands points to workers, one at a time each.

Dask would put as many tasks on a worker as it has threads, whatever their memory, and would blame all of
them when it dies. So each point is pinned to an idle worker that is large enough, and is retried from here.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from distributed import Client, KilledWorker

from hjbpi.runtime.memory import format_bytes
from hjbpi.sweep.points import Point
from hjbpi.sweep.records import Delivery, failure
from hjbpi.sweep.worker import run_point

Workers = dict[str, dict[str, Any]]  # the scheduler's description of each worker, by address

_ATTEMPTS = 3
_SECONDS_TO_RESTART = 120
_SECONDS_BETWEEN_LOOKS = 0.1


class Dispatcher:
    def __init__(self, client: Client, points: Sequence[Point], *, threads: int | None, plots: bool) -> None:
        self.client, self.threads, self.plots = client, threads, plots
        self.waiting = list(points)
        self.running: dict[str, tuple[Point, Future[Delivery]]] = {}
        self.deaths: Counter[Point] = Counter()

    def deliveries(self, show: Callable[[str], None]) -> Iterator[tuple[Point, Delivery]]:
        """Each point once, as it ends. Workers may come and go meanwhile."""
        staffed = time.monotonic()
        while self.waiting or self.running:
            if workers := self._workers():
                staffed = time.monotonic()
            elif self.client.cluster is not None and time.monotonic() - staffed > _SECONDS_TO_RESTART:
                # Only on our own cluster: elsewhere, jobs may wait in a queue for hours.
                raise ConnectionError("The workers have stopped. Run the sweep again to finish it.")
            yield from self._collect(workers)
            yield from self._reject_oversized(workers)
            self._start(workers)
            show(
                f"{len(self.running)} running, {len(self.waiting)} to come"
                if workers
                else "waiting for a worker"
            )
            time.sleep(_SECONDS_BETWEEN_LOOKS)

    def _workers(self) -> Workers:
        # Not `scheduler_info`, whose cache may be stale or lack the workers.
        if (scheduler := self.client.scheduler) is not None:
            with suppress(OSError, RuntimeError):
                return self.client.sync(scheduler.identity, n_workers=-1)["workers"]
        raise ConnectionError("The Dask scheduler has gone. Run the sweep again to finish it.")

    def _collect(self, workers: Workers) -> Iterator[tuple[Point, Delivery]]:
        for address, (point, future) in list(self.running.items()):
            if address in workers and not future.done():
                continue
            del self.running[address]
            if not future.cancel() and not isinstance(future.exception(), KilledWorker):
                yield point, _delivery(future)
                continue
            self.deaths[point] += 1
            if self.deaths[point] < _ATTEMPTS:
                self.waiting.append(point)
            else:
                yield point, failure(f"Its worker died {_ATTEMPTS} times, perhaps for want of memory.")

    def _reject_oversized(self, workers: Workers) -> Iterator[tuple[Point, Delivery]]:
        if not workers:
            return
        for point in [point for point in self.waiting if not any(_fits(point, w) for w in workers.values())]:
            self.waiting.remove(point)
            size = format_bytes(point.bytes_needed)
            yield (
                point,
                failure(f"It needs {size} of memory, more than any worker has. Start larger workers."),
            )

    def _start(self, workers: Workers) -> None:
        for address in workers.keys() - self.running.keys():
            worker = workers[address]
            point = next((point for point in self.waiting if _fits(point, worker)), None)
            if point is None:
                continue
            self.waiting.remove(point)
            threads = min(self.threads or worker["nthreads"], worker["nthreads"])
            executor = self.client.get_executor(workers=[address], pure=False)
            self.running[address] = (
                point,
                executor.submit(run_point, point.config.to_yaml(), threads, self.plots),
            )


def _fits(point: Point, worker: dict[str, Any]) -> bool:
    return not worker["memory_limit"] or point.bytes_needed <= worker["memory_limit"]


def _delivery(future: Future[Delivery]) -> Delivery:
    error = future.exception()
    return future.result() if error is None else failure(error)

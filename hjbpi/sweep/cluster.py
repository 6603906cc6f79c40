"""The workers of a Dask cluster.

Dask would put as many tasks on a worker as it has threads, whatever their memory, and would blame all of
them when it dies. So each job is pinned to the worker that the dispatcher chose.
"""

import logging
import secrets
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from distributed import Client, KilledWorker
from distributed.comm import get_address_host_port

from hjbpi._version import __version__
from hjbpi.errors import InputError
from hjbpi.sweep import entry
from hjbpi.sweep.pool import Loss, Pool, Worker
from hjbpi.sweep.records import Delivery, Job, failure

_SECONDS_TO_ANSWER = 10


@contextmanager
def cluster_pool(address: str) -> Iterator[Pool]:
    for logger in ("distributed", "distributed.client"):  # what matters is reported in our own words
        logging.getLogger(logger).setLevel(logging.CRITICAL)
    try:
        get_address_host_port(address)  # a Client that fails on a malformed address hangs on closing
        client = Client(address, timeout=_SECONDS_TO_ANSWER, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at '{address}' ({error}). Check that it runs and that the "
            "address has the form tcp://HOST:PORT, or leave out --scheduler to use this machine."
        ) from error
    with client:
        yield _ClusterPool(client)


@dataclass
class _Task:
    ticket: str
    future: Future[Any]
    has_begun: bool = False  # as far as is known


class _ClusterPool:
    def __init__(self, client: Client) -> None:
        self.client = client
        self.usable_bytes: dict[str, int | None] = {}  # of the workers that have introduced themselves
        self.present: dict[str, Worker] = {}
        self.tasks: dict[str, _Task] = {}

    def workers(self) -> dict[str, Worker]:
        listed = self._listed()
        self.usable_bytes = {name: size for name, size in self.usable_bytes.items() if name in listed}
        for name in listed.keys() - self.usable_bytes.keys():
            self._admit(name)
        self.present = {
            name: Worker(
                worker["nthreads"],
                self.usable_bytes.get(name),
                is_paused=worker["status"] != "running" or name not in self.usable_bytes,
            )
            for name, worker in listed.items()
        }
        return self.present

    def start(self, name: str, job: Job) -> None:
        ticket, executor = secrets.token_hex(8), self.client.get_executor(workers=[name], pure=False)
        self.tasks[name] = _Task(ticket, executor.submit(entry.run_unless_withdrawn, ticket, job))

    def collect(self, name: str) -> Delivery | Loss | None:
        task = self.tasks[name]
        ending = _ending(task.future) if task.future.done() else self._loss(name, task)
        if ending is not None:
            self.tasks.pop(name).future.cancel()
        return ending

    def _loss(self, name: str, task: _Task) -> Loss | None:
        if name not in self.present:
            return Loss.DIED
        if self.present[name].is_paused and not task.has_begun:  # a job that has begun runs on
            with suppress(OSError):
                if self._ask(name, entry.withdraw, task.ticket):
                    return Loss.WITHDRAWN
                task.has_begun = True
        return None

    def _listed(self) -> dict[str, dict[str, Any]]:
        # Not `scheduler_info`, whose cache may be stale or lack the workers.
        if (scheduler := self.client.scheduler) is not None:
            with suppress(OSError, RuntimeError):
                return self.client.sync(scheduler.identity, n_workers=-1)["workers"]
        raise ConnectionError("The Dask scheduler has gone. Run the sweep again to finish it.")

    def _admit(self, name: str) -> None:
        remedy = f"Install hjbpi {__version__} for the scheduler and all workers, and restart them."
        try:
            release, self.usable_bytes[name] = self._ask(name, entry.introduce)
        except OSError:
            return  # it is busy or leaving, and is asked again if it stays
        except Exception as error:
            raise InputError(f"The worker {name} lacks this release of hjbpi ({error}). {remedy}") from error
        if release != __version__:
            raise InputError(f"The worker {name} has hjbpi {release}, whose results may differ. {remedy}")

    def _ask(self, name: str, question: Callable[..., Any], *arguments: object) -> Any:
        """Outside the worker's queue of tasks, so a paused one answers too. OSError if it does not."""

        async def ask() -> Any:
            return await self.client.run(question, *arguments, workers=[name])

        return self.client.sync(ask, callback_timeout=_SECONDS_TO_ANSWER)[name]


def _ending(future: Future[Any]) -> Delivery | Loss:
    if future.cancelled() or isinstance(error := future.exception(), KilledWorker):
        return Loss.DIED
    return failure(error) if error is not None else future.result() or Loss.WITHDRAWN

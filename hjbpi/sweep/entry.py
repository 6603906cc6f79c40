"""Where a worker process enters hjbpi. It imports the solver only for a job, so that it answers at once."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from hjbpi._version import __version__

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

    from hjbpi.sweep.records import Delivery, Job

# By ticket, whether a job began or was withdrawn. `setdefault` is atomic, so whichever comes first holds.
_has_begun: dict[str, bool] = {}


def serve(pipe: Connection, scratch: str) -> None:
    """The life of a worker on this machine."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal sends it here too. The parent stops us.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    from hjbpi.sweep.worker import run_job

    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(run_job(pipe.recv(), scratch))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def introduce(dask_worker: Any) -> tuple[str, int | None]:
    """The release of hjbpi, and the memory at which Dask pauses this worker or kills it."""
    import dask

    memory = dask_worker.memory_manager
    shares = [1, memory.memory_pause_fraction, dask.config.get("distributed.worker.memory.terminate")]
    return __version__, int(memory.memory_limit * min(filter(None, shares))) if memory.memory_limit else None


def run_unless_withdrawn(ticket: str, job: Job) -> Delivery | None:
    if not _has_begun.setdefault(ticket, True):
        return None
    from distributed import get_worker

    from hjbpi.sweep.worker import run_job

    return run_job(job, get_worker().local_directory)  # which Dask clears even after a worker is killed


def withdraw(ticket: str) -> bool:
    """Whether that came in time."""
    return not _has_begun.setdefault(ticket, False)

"""Connects to a Dask cluster, or starts one on this machine."""

import logging
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from distributed import Client, LocalCluster
from distributed.comm import get_address_host_port

from hjbpi.errors import InputError
from hjbpi.runtime.memory import available_bytes
from hjbpi.runtime.threads import thread_count
from hjbpi.sweep.points import Point

_BYTES_OF_IDLE_WORKER = 500 * 2**20  # the interpreter, the libraries and the compiler
_SECONDS_TO_CONNECT = 10
# A terminal sends it to the workers too, and each would print a traceback. The client stops them.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"


def local_shape(needs: Sequence[int], memory: int, threads: int) -> tuple[int, int]:
    """How many workers fit, even if the largest points run together, and the threads of each."""
    workers = max(1, min(len(needs), threads, memory // (max(needs) + _BYTES_OF_IDLE_WORKER)))
    return workers, threads // workers


@contextmanager
def local_client(points: Sequence[Point]) -> Iterator[Client]:
    workers, threads = local_shape(
        [point.bytes_needed for point in points], available_bytes(), thread_count()
    )
    with (
        tempfile.TemporaryDirectory(prefix="hjbpi-sweep-", ignore_cleanup_errors=True) as scratch,
        LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            memory_limit=None,  # already shared out; Dask would pause a worker at 80 % of its part
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # else its status page takes port 8787
            local_directory=scratch,
            preload=[_IGNORE_CTRL_C],
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def remote_client(address: str) -> Client:
    try:
        get_address_host_port(address)  # a Client that fails on a malformed address hangs on closing
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at '{address}' ({error}). Check that it runs and that the "
            "address has the form tcp://HOST:PORT, or leave out --scheduler to use this machine."
        ) from error

"""Worker processes on this machine. Each has a pipe to its parent and no port, so no one else reaches it."""

import multiprocessing
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from hjbpi.runtime.interrupts import uninterrupted
from hjbpi.runtime.memory import available_bytes
from hjbpi.runtime.threads import thread_count
from hjbpi.sweep.entry import serve
from hjbpi.sweep.pool import Loss, Pool, Worker
from hjbpi.sweep.records import Delivery, Job


def local_shape(needs: Sequence[int], memory: int, threads: int) -> tuple[int, int]:
    """How many workers fit, even if the largest points run together, and the threads of each."""
    workers = max(1, min(len(needs), threads, memory // max(needs)))
    return workers, threads // workers


@contextmanager
def local_pool(needs: Sequence[int]) -> Iterator[Pool]:
    memory = available_bytes()
    count, threads = local_shape(needs, memory, thread_count())
    worker = Worker(threads, memory // count if count > 1 else None)
    scratch = tempfile.TemporaryDirectory(prefix="hjbpi-sweep-", ignore_cleanup_errors=True)
    pool = _LocalPool(count, worker, scratch.name)
    try:
        yield pool
    finally:
        with uninterrupted(), scratch:
            for child in pool.children.values():
                child.stop()


class _Child:
    def __init__(self, scratch: str) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would copy locks that other threads hold
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=serve, args=(far_end, scratch), daemon=True)
        with far_end:  # closed here, so that the child's death ends the pipe
            self.process.start()

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


class _LocalPool:
    def __init__(self, count: int, worker: Worker, scratch: str) -> None:
        self.count, self.worker, self.scratch = count, worker, scratch
        self.children: dict[str, _Child] = {}

    def workers(self) -> dict[str, Worker]:
        return {str(number): self.worker for number in range(self.count)}

    def start(self, name: str, job: Job) -> None:
        if name not in self.children:
            self.children[name] = _Child(self.scratch)
        with suppress(OSError):  # `collect` finds that it has died
            self.children[name].pipe.send(job)

    def collect(self, name: str) -> Delivery | Loss | None:
        pipe = self.children[name].pipe
        try:
            return pipe.recv() if pipe.poll() else None
        except (EOFError, OSError):
            self.children.pop(name).stop()
            return Loss.DIED

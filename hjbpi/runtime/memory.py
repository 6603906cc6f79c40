"""How much memory this process may still take, so that a job too large is refused before it allocates."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import psutil

from hjbpi.runtime.cgroups import memory_rooms

BASELINE_BYTES = 300_000_000  # Python, the libraries and the compiler, whatever the grid


_budget: ContextVar[int | None] = ContextVar("memory_budget", default=None)


def available_bytes() -> int:
    """The least of the machine's free memory, what a container's or a `ulimit` limit leaves, and a budget."""
    rooms = [psutil.virtual_memory().available, *memory_rooms(), *_rlimit_room(), _budget.get()]
    return max(0, min(room for room in rooms if room is not None))


@contextmanager
def memory_budget(count: int | None) -> Iterator[None]:
    """For a process that shares the machine: no more than this counts as available inside the block."""
    token = _budget.set(count)
    try:
        yield
    finally:
        _budget.reset(token)


def format_bytes(count: float) -> str:
    """Such as '1.5 GB', in powers of 1000."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


def _rlimit_room() -> Iterator[int]:
    process = psutil.Process()
    if hasattr(process, "rlimit"):
        usage = process.memory_info()
        for kind, used in ((psutil.RLIMIT_AS, usage.vms), (psutil.RLIMIT_DATA, usage.data)):
            limit, _ = process.rlimit(kind)
            if limit != psutil.RLIM_INFINITY:
                yield limit - used

"""How much memory this process may still take, so that a job too large is refused before it allocates."""

from collections.abc import Iterator
from pathlib import Path

import psutil

BASELINE_BYTES = 300_000_000  # Python, the libraries and the compiler, whatever the grid
_ROOT = Path("/")


def available_bytes() -> int:
    """The least of the machine's free memory, and of what a container's or a `ulimit` limit leaves."""
    return max(0, min([psutil.virtual_memory().available, *_cgroup_room(), *_rlimit_room()]))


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


def _cgroup_room() -> Iterator[int]:
    """What each control group of this process leaves, up to the top: batch systems limit an ancestor."""
    memberships = [line.split(":", 2) for line in _read(_ROOT / "proc/self/cgroup").splitlines()]
    for mount, controller, limit_file, usage_file, cache_prefix in (
        ("sys/fs/cgroup", "", "memory.max", "memory.current", ""),
        ("sys/fs/cgroup/memory", "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    ):
        own = next((path for _, names, path in memberships if controller in names.split(",")), "")
        group = Path(own.lstrip("/"))
        for folder in (_ROOT / mount / level for level in (group, *group.parents)):
            if (limit := _read(folder / limit_file)).isdigit():
                statistics = dict(line.split() for line in _read(folder / "memory.stat").splitlines())
                # Cached files count as used, but the kernel drops them on demand.
                cache = sum(
                    int(statistics.get(f"{cache_prefix}{age}_file", 0)) for age in ("active", "inactive")
                )
                yield int(limit) - max(0, int(_read(folder / usage_file) or 0) - cache)


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""

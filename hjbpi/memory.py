"""How much memory this process may still take, so that a job too large is refused before it allocates."""

import math
from collections.abc import Iterator
from pathlib import Path

import psutil

from hjbpi.config.limits import FEWEST_POINTS
from hjbpi.errors import InputError
from hjbpi.problem.grid import Grid

MOST_NODES = 2**31 - 1  # nodes are numbered with 32-bit integers
BASELINE_BYTES = 300_000_000  # Python, the libraries and the compiler, whatever the grid
_ROOT = Path("/")
_HEADROOM = 0.8  # of the available memory, for a suggested grid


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


def check_grid_fits(grid: Grid, bytes_needed: int) -> None:
    """`bytes_needed` is taken to be the baseline plus a part in proportion to the nodes."""
    available = available_bytes()
    if bytes_needed <= available and grid.size <= MOST_NODES:
        return
    obstacle = (
        f"only {format_bytes(available)} is available"
        if bytes_needed > available
        else f"the limit is {MOST_NODES:,} nodes"
    )
    bytes_per_node = max(bytes_needed - BASELINE_BYTES, 1) / grid.size
    nodes = min(MOST_NODES, _HEADROOM * max(available - BASELINE_BYTES, 0) / bytes_per_node)
    shape = _shape_within(grid.shape, nodes)
    settings = " ".join(
        f"--set grid.{axis.name}.points={n}" for axis, n in zip(grid.axes, shape, strict=True)
    )
    remedy = (
        f"A grid of {_spell(shape)} fits: {settings}" if math.prod(shape) <= nodes else "Free some memory."
    )
    raise InputError(
        f"The grid of {_spell(grid.shape)} ({grid.size:,} nodes) needs about {format_bytes(bytes_needed)} of "
        f"memory, and {obstacle}. {remedy}",
        key="grid",
    )


def _spell(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))


def _shape_within(shape: tuple[int, ...], nodes: float) -> tuple[int, ...]:
    """Shrinks all axes alike, shortest first, since those may not be able to shrink by their share."""
    smaller = list(shape)
    order = sorted(range(len(shape)), key=shape.__getitem__)
    for done, axis in enumerate(order):
        factor = (nodes / math.prod(smaller)) ** (1 / (len(shape) - done))
        alike = [k for k in order[:done] if shape[k] == shape[axis]]
        points = smaller[alike[0]] if alike else int(shape[axis] * factor)
        smaller[axis] = max(FEWEST_POINTS, min(points, shape[axis]))
    return tuple(smaller)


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

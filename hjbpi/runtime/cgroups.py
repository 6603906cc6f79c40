"""The limits that a container or a batch system sets through Linux control groups, of version 1 or 2."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

_ROOT = Path("/")
_UNLIMITED = 2**62  # version 1 says so by a huge number


def memory_rooms() -> Iterator[int]:
    """The bytes that each limit leaves."""
    for controller, limit_file, usage_file, cache_prefix in (
        ("", "memory.max", "memory.current", ""),
        ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    ):
        for group in _groups(controller):
            if (limit := _read(group / limit_file)).isdigit() and int(limit) < _UNLIMITED:
                statistics = dict(line.split() for line in _read(group / "memory.stat").splitlines())
                # Cached files count as used, but the kernel drops them on demand.
                cache = sum(
                    int(statistics.get(f"{cache_prefix}{age}_file", 0)) for age in ("active", "inactive")
                )
                yield int(limit) - max(0, int(_read(group / usage_file) or 0) - cache)


def core_quotas() -> Iterator[int]:
    """The cores that each quota of processor time can keep busy."""
    for controller, files in (("", ["cpu.max"]), ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"])):
        for group in _groups(controller):
            quota, _, period = " ".join(_read(group / file) for file in files).partition(" ")
            if quota.isdigit() and period.isdigit():
                yield math.ceil(int(quota) / int(period))


def _groups(controller: str) -> list[Path]:
    """The group of this process and all above it: batch systems limit an ancestor. Version 2's name is ''."""
    memberships = [line.split(":", 2) for line in _read(_ROOT / "proc/self/cgroup").splitlines()]
    own = next((path for _, names, path in memberships if controller in names.split(",")), "")
    group = Path(own.lstrip("/"))
    return [_ROOT / "sys/fs/cgroup" / controller / level for level in (group, *group.parents)]


def _read(path: Path) -> str:
    try:
        with open(path, "rb", buffering=0) as file:
            return os.fsdecode(file.read()).strip()
    except OSError:
        return ""

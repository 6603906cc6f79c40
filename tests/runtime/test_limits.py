import math
import re
import subprocess
import sys

import pytest

from hjbpi.errors import InputError
from hjbpi.grid import size as grid_size
from hjbpi.grid.grid import Axis, Grid
from hjbpi.runtime import cgroups, memory, threads


@pytest.fixture
def container(tmp_path, monkeypatch):
    def set_up(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(content + "\n")
        monkeypatch.setattr(cgroups, "_ROOT", tmp_path)

    return set_up


def grid_of(*shape):
    return Grid(tuple(Axis(f"x{k}", 0, 1, points) for k, points in enumerate(shape)))


@pytest.mark.parametrize(
    "shape", [(10**9,), (5000, 5000, 5000), (3, 10**6, 2000), (10**15,) * 6, (10**15, 3), (101,) * 6]
)
def test_the_suggested_grid_fits_and_is_not_needlessly_small(monkeypatch, shape):
    monkeypatch.setattr(grid_size, "available_bytes", lambda: 10**9)
    with pytest.raises(InputError, match="only 1 GB is available") as caught:
        grid_size.check_grid_fits(grid_of(*shape), memory.BASELINE_BYTES + 200 * math.prod(shape))
    suggested = [int(points) for points in re.findall(r"points=(\d+)", str(caught.value))]
    assert len(suggested) == len(shape)
    assert 0.3e9 < 200 * math.prod(suggested) <= 1e9 - memory.BASELINE_BYTES
    assert len(set(suggested)) == len(set(shape))


@pytest.mark.parametrize(
    ("shape", "suggested"),
    [
        ((61, 61, 6_100_000), "61 × 61 × 752"),
        ((10**12, 101), "27722 × 101"),
        ((31, 90_000, 180_000), "31 × 213 × 424"),
    ],
)
def test_huge_axes_give_way_before_modest_ones(monkeypatch, shape, suggested):
    monkeypatch.setattr(grid_size, "available_bytes", lambda: memory.BASELINE_BYTES + 700_000_000)
    with pytest.raises(InputError, match=f"A grid of {suggested} fits"):  # 2.8 million nodes do
        grid_size.check_grid_fits(grid_of(*shape), memory.BASELINE_BYTES + 200 * math.prod(shape))


def test_too_many_nodes_for_any_machine(monkeypatch):
    monkeypatch.setattr(grid_size, "available_bytes", lambda: 10**15)
    grid_size.check_grid_fits(grid_of(1290, 1290, 1290), 10**12)
    with pytest.raises(InputError, match=r"needs about 1 TB .* 2,147,483,647 nodes"):
        grid_size.check_grid_fits(grid_of(1291, 1291, 1291), 10**12)


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/job/step",
            "sys/fs/cgroup/job/step/memory.max": "max",
            "sys/fs/cgroup/job/memory.max": "1000",
            "sys/fs/cgroup/job/memory.current": "700",
            "sys/fs/cgroup/job/memory.stat": "anon 400\nactive_file 100\ninactive_file 200",
        },
        {
            "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/docker/not-mounted",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "1000",
            "sys/fs/cgroup/memory/memory.usage_in_bytes": "700",
            "sys/fs/cgroup/memory/memory.stat": "total_inactive_file 300",
        },
    ],
    ids=["version 2", "version 1"],
)
def test_container_limits(container, files):
    container(files)
    assert memory.available_bytes() == 600


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "150000 100000"}, 2),
        ({"job/cpu.max": "300000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu.max": "9900000 100000"}, 64),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_the_default_thread_count_keeps_to_a_quota(container, monkeypatch, files, cores):
    memberships = {"proc/self/cgroup": "5:cpu,cpuacct:/docker/not-mounted\n0::/job/step"}
    container(memberships | {f"sys/fs/cgroup/{name}": content for name, content in files.items()})
    monkeypatch.setattr(threads, "_quotas", threads._quotas.__wrapped__)
    monkeypatch.setattr(threads.os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert threads.available_cores() == cores


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_address_space_limit():
    script = (
        "import psutil, resource; from hjbpi.runtime.memory import available_bytes;"
        "resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8,) * 2);"
        "print(available_bytes())"
    )
    assert int(subprocess.check_output([sys.executable, "-c", script])) == pytest.approx(1e8, rel=0.1)


def test_format_bytes():
    counts = (12, 999_700, 1_500_000_000, 2.5e18)
    assert list(map(memory.format_bytes, counts)) == ["12 bytes", "1 MB", "1.5 GB", "2.5e+03 PB"]

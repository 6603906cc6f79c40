"""Sweeps, on real schedulers and worker processes at 127.0.0.1."""

import csv
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from distributed import Client, LocalCluster, Status

from hjbpi import __version__, load_solution
from hjbpi.cli.arguments import parse_variations
from hjbpi.config import parse_config
from hjbpi.sweep import dispatch, entry
from hjbpi.sweep.cluster import _ClusterPool
from hjbpi.sweep.local import _LocalPool, local_shape
from hjbpi.sweep.points import plan
from hjbpi.sweep.records import Job
from hjbpi.sweep.summary import cell
from hjbpi.sweep.worker import run_job
from tests.support.commands import (
    PLANAR,
    SCALAR,
    contents,
    hjbpi,
    hjbpi_json,
    rewrite_text,
    spawn,
    write_config,
)
from tests.support.windows import hold_open

pytestmark = pytest.mark.usefixtures("workspace")

# V′ = 2x√(1 + x²), so V = 2((1 + x²)^1.5 - 1)/3.
QUARTIC = """
controls: [u]
dynamics: {x: u}
cost: x^2 + x^4 + u^2
grid:
  x: {range: [-2, 2]}
discount: 0
solver: {accuracy: 1e-2}
simulation: {initial_states: [[1]], horizon: 1}
"""
QUARTIC_VALUE = 2 * (2**1.5 - 1) / 3

# Run in each worker. A config's name picks a mishap, since no valid config reliably causes one.
MISHAPS = """
import os, pathlib, time
from hjbpi.solving import solve_config as solve
from hjbpi.sweep import worker
def solve_with_mishaps(config):
    if config.name == "raises":
        raise RuntimeError("a fault")
    marker = pathlib.Path({folder!r}, "worker")
    if config.name == "hangs" and not marker.exists():
        marker.write_text(str(os.getpid()))
        time.sleep(600)
    if config.name == "waits":
        (waiting := marker.with_name("waiting")).touch()
        while waiting.exists():
            time.sleep(0.05)
    return solve(config)
worker.solve_config = solve_with_mishaps
os.chdir({folder!r})
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two workers whose working directory is not the client's."""
    folder = tmp_path_factory.mktemp("cluster")
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="2GB",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=str(folder),
        preload=[MISHAPS.format(folder=str(folder))],
    ) as started:
        yield started.scheduler_address, folder


@pytest.fixture
def client(cluster):
    with Client(cluster[0], set_as_default=False) as connected:
        connected.wait_for_workers(2)
        yield connected


@pytest.fixture
def pause(client):
    """Makes Dask's own monitor pause these workers, by a threshold that any process exceeds."""

    def set_threshold(share, status, workers):
        client.run(
            lambda dask_worker: setattr(dask_worker.memory_manager, "memory_pause_fraction", share),
            workers=workers,
        )
        wait_until(lambda: all(statuses()[worker] == status for worker in workers))

    def statuses():
        return client.run_on_scheduler(
            lambda dask_scheduler: {name: worker.status for name, worker in dask_scheduler.workers.items()}
        )

    yield lambda workers: set_threshold(0.001, Status.paused, workers)
    set_threshold(0.8, Status.running, list(statuses()))


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def sweep_on(cluster, *arguments):
    return "sweep", "scalar.yaml", "--out", "study", "--no-plots", "--scheduler", cluster[0], *arguments


def summary(folder="study", name="summary.csv"):
    with Path(folder, name).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_sweep_on_one_machine_needs_no_set_up_opens_no_port_and_outlives_a_worker(monkeypatch):
    collect, processes, ports = _LocalPool.collect, [], set()
    own_ports = set(psutil.Process().net_connections())

    def watch(pool, name):
        process = psutil.Process(pool.children[name].process.pid)
        if not processes:
            process.kill()
        processes.append(process)
        with suppress(psutil.Error):
            ports.update(process.net_connections(), set(psutil.Process().net_connections()) - own_ports)
        return collect(pool, name)

    monkeypatch.setattr(_LocalPool, "collect", watch)
    hjbpi("sweep", write_config(), "--vary", "parameters.weight=1,4", "--threads", 1)
    assert not ports
    assert len(set(processes)) == 2 and not any(process.is_running() for process in processes)
    rows = summary("results/scalar-sweep")
    assert [float(row["value_1"]) for row in rows] == pytest.approx([1, 2], rel=1e-4)
    assert "comparison.png" in os.listdir("results/scalar-sweep")
    files = contents(Path("results/scalar-sweep", rows[1]["folder"]))
    assert {"solution.h5", "trajectories.h5", "value.png", "states.png"} <= set(files)


@pytest.mark.parametrize(("sent", "status"), [("SIGINT", 130), ("SIGTERM", 130), ("SIGKILL", -9)])
def test_the_workers_end_with_the_sweep(tmp_path, sent, status):
    options = {"env": os.environ | {"TMPDIR": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path)}}
    sweep = spawn("sweep", write_config(), "--vary", "discount=1", "--json", **options)
    # Until a point has begun, with all to compile.
    wait_until(lambda: any(tmp_path.glob("hjbpi-sweep-*/*")) or sweep.poll() is not None)
    sweep.send_signal(getattr(signal, sent))
    output, errors = sweep.communicate(timeout=20)  # the workers too hold these pipes
    assert "Traceback" not in errors and sweep.returncode == status
    if status == 130:
        assert json.loads(output)["points"][0]["status"] == "pending"
        assert not any(tmp_path.glob("hjbpi-sweep-*"))


@pytest.mark.skipif(not shutil.which("openssl"), reason="it makes the certificate")
def test_the_secure_cluster_of_the_slurm_example_serves_a_sweep(monkeypatch):
    """With local workers in place of SLURM's."""
    example = (Path(__file__).parents[2] / "docs/sweeps.md").read_text(encoding="utf-8")
    example = example.partition("```py\n")[2].partition("```")[0]
    subprocess.run(re.search(r"# (openssl .*)", example)[1].split(), check=True, capture_output=True)

    class SLURMCluster(LocalCluster):
        def __init__(self, protocol, security, scheduler_options, **_):
            options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": scheduler_options}
            super().__init__(n_workers=1, protocol=protocol, security=security, **options)

        def scale(self, n=1, jobs=None):
            super().scale(n)

    monkeypatch.setitem(sys.modules, "dask_jobqueue", SimpleNamespace(SLURMCluster=SLURMCluster))
    sweep = f"{sys.executable} -m hjbpi sweep {write_config()} --vary discount=0 --no-plots --out study"
    names = {}
    exec(re.sub(r"(?<=sweep = ).*", lambda _: repr(sweep), example), names)
    assert names["command"][-1].startswith("tls://") and summary()[0]["status"] == "converged"


def test_only_a_cluster_needs_dask():
    def sweep(*options):
        prelude = "import sys; sys.modules['distributed'] = sys.modules['dask'] = None"
        process = spawn(
            "sweep", write_config(), "--vary", "discount=1", "--no-plots", *options, prelude=prelude
        )
        return process.communicate()[1], process.returncode

    message, status = sweep("--scheduler", "")
    assert "pip install '.[cluster]'" in message and status == 2
    assert sweep()[1] == 0


def test_the_summary_keeps_earlier_rows_and_marks_those_of_another_problem(cluster):
    write_config()
    hjbpi(*sweep_on(cluster, "--vary", "parameters.weight=1,4"))
    first = summary()
    assert len(hjbpi_json(*sweep_on(cluster, "--vary", "parameters.weight=9"))["points"]) == 1
    assert summary()[:2] == first and float(summary()[2]["value_1"]) == pytest.approx(3, rel=1e-4)

    hjbpi(*sweep_on(cluster, "--vary", "parameters.weight=9", "--set", "discount=1"))
    assert [row["status"] for row in summary()] == ["outdated", "outdated", "converged"]
    assert summary()[1]["value_1"] == first[1]["value_1"]

    shutil.rmtree(Path("study", first[0]["folder"]))
    hjbpi(*sweep_on(cluster, "--vary", "discount=2"))
    assert [(row["parameters.weight"], row["discount"], row["status"]) for row in summary()] == [
        ("4", "", "converged"),
        ("9", "", "outdated"),
        ("", "2", "converged"),
    ]
    assert "2 of 3 points converged; 1 outdated" in hjbpi("report", "study").stdout


def test_a_sweep_leaves_the_users_files_and_finds_its_own_again(cluster):
    write_config()
    mine = [Path("study/summary.csv"), Path("study/discount=1/point.json")]
    mine[1].parent.mkdir(parents=True)
    for path in mine:
        path.write_text("mine")
    hjbpi(*sweep_on(cluster, "--vary", "discount=1,2"))
    assert hjbpi_json(*sweep_on(cluster, "--vary", "discount=1"))["skipped"] == 1
    assert len(summary(name="summary.hjbpi.csv")) == 2
    assert "2 of 2 points" in hjbpi("report", "study").stdout
    assert [path.read_text() for path in mine] == ["mine", "mine"]


def test_a_point_of_another_release_is_solved_again(cluster):
    write_config()
    hjbpi(*sweep_on(cluster, "--vary", "discount=1,2"))
    rewrite_text("study/discount=1/solution.h5", hjbpi_version="0.1.0")
    assert hjbpi_json(*sweep_on(cluster, "--vary", "discount=1,2"))["skipped"] == 1


def test_the_warnings_of_a_point_are_repeated_when_it_is_skipped(cluster):
    write_config(PLANAR)
    for _ in range(2):
        assert "too coarse" in hjbpi_json(*sweep_on(cluster, "--vary", "discount=0.1"))["warnings"][0]
    assert "too coarse" in summary()[0]["message"]


def test_every_combination_gets_its_riccati_value_and_is_not_run_twice(cluster):
    write_config()
    hjbpi(*sweep_on(cluster, "--vary", "parameters.weight=1,4", "--vary", "discount=0,1"))
    rows = summary()
    assert [(row["parameters.weight"], row["discount"]) for row in rows] == [
        (weight, discount) for weight in "14" for discount in "01"
    ]
    for row in rows:
        weight, discount = float(row["parameters.weight"]), float(row["discount"])
        riccati = (discount**2 / 4 + weight) ** 0.5 - discount / 2
        figures = [float(row[column]) for column in ("value_1", "cost_1", "value_2", "cost_2")]
        assert figures == pytest.approx([riccati, riccati, riccati / 4, riccati / 4], rel=1e-4)
        assert row["converged"] == "true"
        assert load_solution(Path("study", row["folder"])).config.discount == discount

    wider = sweep_on(cluster, "--vary", "parameters.weight=9,1,4", "--vary", "discount=0,1")
    Path("study", rows[3]["folder"], "trajectories.h5").unlink()
    assert hjbpi_json(*wider)["skipped"] == 3
    assert summary()[2:5] == rows[:3]
    assert hjbpi_json(*wider, "--set", "simulation.horizon=5")["skipped"] == 0


def test_points_with_an_accuracy_report_their_errors_and_are_not_run_twice(cluster):
    write_config(QUARTIC)
    sweep = sweep_on(cluster, "--vary", "solver.accuracy=1e-2,1e-7")
    hjbpi(*sweep)
    coarse, fine = summary()
    assert int(coarse["nodes"]) < int(fine["nodes"])
    for row in (coarse, fine):
        assert abs(float(row["value_1"]) - QUARTIC_VALUE) <= 2 * float(row["error_1"]) < 0.1
    assert hjbpi_json(*sweep)["skipped"] == 2


def test_a_job_keeps_to_its_share_of_the_memory(tmp_path):
    job = Job(parse_config(SCALAR).to_yaml(), threads=1, memory=10**8, plots=False)
    assert "only 100 MB is available" in run_job(job, str(tmp_path)).outcome.message


def test_a_failed_point_is_recorded_and_does_not_stop_the_others(cluster):
    write_config()
    hjbpi(*sweep_on(cluster, "--vary", "name=raises,works"), status=1)
    failed, done = summary()
    assert (failed["converged"], failed["status"], failed["value_1"]) == ("false", "failed", "")
    assert "a fault" in failed["message"]
    assert done["converged"] == "true"


def test_an_unconverged_point_shows_in_the_exit_status(cluster):
    write_config(PLANAR)
    hjbpi(*sweep_on(cluster, "--vary", "solver.max_iterations=1,500"), status=3)
    assert [row["status"] for row in summary()] == ["not converged", "converged"]


def test_a_point_too_large_for_every_worker_fails_without_running(cluster):
    write_config()
    hjbpi(*sweep_on(cluster, "--vary", "grid.x.points=1e11"), status=1)
    assert "more than any worker has" in summary()[0]["message"]


def test_a_point_must_fit_below_the_share_at_which_dask_pauses(cluster):
    trials = plan(Path(write_config()), [], {"grid.x.points": ["6000000", "7000000"]}, remote=True)
    small, large = (point.bytes_needed for point in trials)
    points = round(6e6 + 1e6 * (1.7e9 - small) / (large - small))  # for 85 % of the limit
    hjbpi(*sweep_on(cluster, "--vary", f"grid.x.points={points}"), status=1)
    assert "use 1.6 GB of its limit" in summary()[0]["message"]


@pytest.mark.parametrize(("paused", "status"), [(1, "converged"), (2, "failed")])
def test_a_point_is_taken_back_from_a_paused_worker(cluster, client, pause, monkeypatch, paused, status):
    start, sent_to = _ClusterPool.start, []

    def pause_and_start(pool, name, job):
        sent_to.append(name)
        if len(sent_to) <= paused:
            pause([name])
        start(pool, name, job)

    monkeypatch.setattr(_ClusterPool, "start", pause_and_start)
    monkeypatch.setattr(dispatch, "_SECONDS_TO_RESUME", 0.3)
    write_config()
    hjbpi(*sweep_on(cluster, "--vary", "discount=0"), status=paused - 1)
    (row,) = summary()
    assert row["status"] == status and ("paused for want of memory" in row["message"]) == (status == "failed")
    assert len(sent_to) == len(set(sent_to)) == 2


def test_a_point_that_has_begun_ends_on_its_paused_worker(cluster, pause, monkeypatch):
    start, ask, sent_to = _ClusterPool.start, _ClusterPool._ask, []

    def start_and_pause(pool, name, job):
        sent_to.append(name)
        start(pool, name, job)
        wait_until((cluster[1] / "waiting").exists)
        pause([name])

    def ask_and_release(pool, name, question, *arguments):
        answer = ask(pool, name, question, *arguments)
        if question is entry.withdraw:
            (cluster[1] / "waiting").unlink()
        return answer

    monkeypatch.setattr(_ClusterPool, "start", start_and_pause)
    monkeypatch.setattr(_ClusterPool, "_ask", ask_and_release)
    write_config()
    hjbpi(*sweep_on(cluster, "--vary", "name=waits"))
    assert len(sent_to) == 1


@pytest.mark.parametrize(
    ("name", "stand_in", "cause"),
    [("__version__", "0.1.0", "has hjbpi 0.1.0"), ("introduce", None, "lacks this release")],
)
def test_a_worker_with_another_release_is_refused(cluster, client, name, stand_in, cause):
    def swap(replacement):
        original = vars(entry).pop(name, None)
        vars(entry).update({name: replacement} if replacement else {})
        vars(entry).setdefault("_original", original)

    write_config()
    client.run(swap, stand_in)
    try:
        message = hjbpi(*sweep_on(cluster, "--vary", "discount=0"), status=2).stderr
    finally:
        client.run(lambda: setattr(entry, name, vars(entry).pop("_original")))
    assert cause in message and f"Install hjbpi {__version__}" in message


def test_a_summary_that_is_open_does_not_end_the_sweep(cluster, monkeypatch):
    write_config()
    hjbpi(*sweep_on(cluster, "--vary", "parameters.weight=1"))
    earlier = summary()
    hold_open(monkeypatch, "summary.csv")
    assert "summary-2.csv" in hjbpi(*sweep_on(cluster, "--vary", "parameters.weight=1,4")).stderr
    assert sorted(path.name for path in Path("study").glob("*.csv")) == ["summary-2.csv", "summary.csv"]
    assert summary() == earlier
    assert [float(row["value_1"]) for row in summary(name="summary-2.csv")] == pytest.approx([1, 2], rel=1e-4)


def test_the_point_of_a_killed_worker_runs_again(cluster):
    write_config()
    address, folder = cluster
    marker = folder / "worker"

    def kill_the_busy_worker():
        wait_until(lambda: marker.exists() and marker.read_text())
        psutil.Process(int(marker.read_text())).kill()

    with ThreadPoolExecutor() as pool:
        killing = pool.submit(kill_the_busy_worker)
        hjbpi(*sweep_on(cluster, "--vary", "name=hangs,b,c"))
        killing.result()
    assert [float(row["value_1"]) for row in summary()] == pytest.approx([1, 1, 1], rel=1e-4)
    with Client(address, set_as_default=False) as client:
        assert not any(client.processing().values())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["solver.tolerance=0.1,-1"], "solver.tolerance=-1"),
        (["parameters.wieght=1,2"], "weight"),
        (["cost=x^2+u^2,x^2-u^2"], "no lower bound"),
        (["discount"], "KEY=V1,V2"),
        (["discount=1,,2"], "empty"),
        (["discount=1", "--vary", "discount=2"], "twice"),
    ],
)
def test_every_combination_is_validated_first(options, cause):
    assert cause in hjbpi("sweep", write_config(SCALAR), "--vary", *options, status=2).stderr
    assert os.listdir() == ["scalar.yaml"]


@pytest.mark.parametrize("address", ["", "nonsense://127.0.0.1:1", "tcp://127.0.0.1"])
def test_a_malformed_scheduler_address_is_refused(address):
    result = hjbpi("sweep", write_config(), "--vary", "discount=1", "--scheduler", address, status=2)
    assert "tcp://HOST:PORT" in result.stderr


def test_values_split_only_at_outer_commas():
    variations = parse_variations(["box.u=[-1, 1],[0,2]", "a= max(1,2), 'b,c' ,{d: 1, e: 2}"])
    assert variations == {"box.u": ["[-1, 1]", "[0,2]"], "a": ["max(1,2)", "'b,c'", "{d: 1, e: 2}"]}


def test_folder_names_are_safe_and_distinct():
    values = ["8/3", "8*3", "1e1", "1E1", "+".join("1" * 200), "+".join("1" * 201)]
    names = [
        point.name for point in plan(Path(write_config()), [], {"parameters.weight": values}, remote=False)
    ]
    assert len({name.lower() for name in names}) == len(values)
    assert all(len(name) < 100 and not set(name) & set("/\\*") for name in names)


@pytest.mark.parametrize("text", ["=1+1", "-x + u", "+x", "@a", "8/3", "\t=1", "-1+2"])
def test_text_stays_text_in_a_spreadsheet(text):
    assert cell(text) == f"'{text}"


@pytest.mark.parametrize("text", ["-1.5", "1e-3", "+2", "upwind", "[-1, 1]"])
def test_numbers_and_harmless_text_stay_as_they_are(text):
    assert cell(text) == text


def test_as_many_points_run_as_memory_allows():
    gigabyte = 2**30
    assert local_shape([gigabyte] * 20, memory=64 * gigabyte, threads=8) == (8, 1)
    assert local_shape([gigabyte, 3 * gigabyte] * 10, memory=8 * gigabyte, threads=8) == (2, 4)
    assert local_shape([gigabyte], memory=gigabyte, threads=8) == (1, 8)

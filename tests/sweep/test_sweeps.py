"""Sweeps, on real schedulers and worker processes at 127.0.0.1."""

import csv
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster

from hjbpi import load_solution
from hjbpi.cli.arguments import parse_variations
from hjbpi.sweep.cluster import local_shape
from hjbpi.sweep.points import plan
from hjbpi.sweep.summary import cell
from tests.support.commands import PLANAR, SCALAR, contents, hjbpi, hjbpi_json, write_config

pytestmark = pytest.mark.usefixtures("workspace")

# Run in each worker. A config's name picks a mishap, since no valid config reliably causes one.
MISHAPS = """
import os, pathlib, time
from hjbpi.solution.solving import solve_config as solve
from hjbpi.sweep import worker
def solve_with_mishaps(config):
    if config.name == "raises":
        raise RuntimeError("a fault")
    marker = pathlib.Path({folder!r}, "worker")
    if config.name == "hangs" and not marker.exists():
        marker.write_text(str(os.getpid()))
        time.sleep(600)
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


def sweep_on(cluster, *arguments):
    return "sweep", "scalar.yaml", "--out", "study", "--no-plots", "--scheduler", cluster[0], *arguments


def summary(folder="study"):
    with Path(folder, "summary.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_sweep_on_one_machine_needs_no_set_up():
    hjbpi("sweep", write_config(), "--vary", "parameters.weight=1,4", "--threads", 1)
    rows = summary("results/scalar-sweep")
    assert [float(row["value_1"]) for row in rows] == pytest.approx([1, 2], rel=1e-4)
    assert "comparison.png" in os.listdir("results/scalar-sweep")
    files = contents(Path("results/scalar-sweep", rows[1]["folder"]))
    assert {"solution.h5", "trajectories.h5", "value.png", "states.png"} <= set(files)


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


def test_the_point_of_a_killed_worker_runs_again(cluster):
    write_config()
    address, folder = cluster
    marker = folder / "worker"

    def kill_the_busy_worker():
        deadline = time.monotonic() + 120
        while not (marker.exists() and marker.read_text()) and time.monotonic() < deadline:
            time.sleep(0.05)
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
        (["discount=0.1,-1"], "discount=-1"),
        (["parameters.wieght=1,2"], "weight"),
        (["cost=x^2+u^2,x^2-u^2"], "not convex"),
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

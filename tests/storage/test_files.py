"""What the result files hold, and how bad ones are refused."""

import dataclasses
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import hjbpi
from hjbpi.config import parse_config
from hjbpi.errors import InputError
from hjbpi.storage.folder import claim
from hjbpi.storage.trajectory_file import read_runs
from hjbpi.storage.verification_file import read_verification
from hjbpi.verification import verify
from tests.support.commands import PLANAR, SCALAR, rewrite_text


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    solution = hjbpi.solve(parse_config(PLANAR))
    runs = hjbpi.simulate(solution)
    with claim(tmp_path_factory.mktemp("planar")) as folder:
        folder.save_solution(solution)
        folder.save_runs(solution, runs)
    return folder.path, solution, runs


@pytest.fixture
def copy(stored, tmp_path):
    return Path(shutil.copy(stored[0] / "solution.h5", tmp_path))


def test_xarray_selects_the_solution_by_state_name(stored):
    folder, solution, _ = stored
    with xarray.open_dataset(folder / "solution.h5", engine="h5netcdf") as data:
        assert set(data.data_vars) == {
            "value",
            "residual",
            "error-estimate",
            "error-from-grid",
            "error-from-outside",
            "state",
        }
        assert all(data[name].dims == ("θ", "iteration") for name in data.data_vars)
        assert data["value"].shape == (13, 17)
        node = data.sel({"θ": 1.25, "iteration": -0.75}, method="nearest")
        assert float(node["value"]) == pytest.approx(solution.value([1.25, -0.75]))
        assert float(node["state"]) == pytest.approx(solution.control([1.25, -0.75])[0])
        assert (data.attrs["converged"], data.attrs["format_version"]) == (1, 3)
        assert data.attrs["hjbpi_version"] == hjbpi.__version__
        assert parse_config(data.attrs["config"]) == solution.config
    with xarray.open_dataset(folder / "solution.h5", engine="h5netcdf", group="history") as history:
        assert history["residual"].sel(iteration=solution.iterations) == solution.history[-1].residual


def test_xarray_selects_trajectories_by_state_name(stored):
    folder, _, runs = stored
    for controller in ("hjb", "uncontrolled"):
        with xarray.open_dataset(folder / "trajectories.h5", engine="h5netcdf", group=controller) as data:
            assert data["θ"].dims == data["state"].dims == ("start", "path", "time")
            assert data["cost"].dims == ("start", "path")
            assert data["iteration"].sel(time=0, path=0).values.tolist() == [-0.5, 0, 1]
            np.testing.assert_array_equal(data["cost"], runs[controller].cost)


def test_every_cost_is_stored_when_only_some_paths_are(tmp_path):
    changes = ["noise.x=0.1", "discount=1", "simulation.paths=1100", "simulation.horizon=0.1"]
    solution = hjbpi.solve(parse_config(SCALAR, [*changes, "simulation.initial_states=[[1]]"]))
    with claim(tmp_path) as folder:
        path = folder.save_runs(solution, hjbpi.simulate(solution))
    with xarray.open_dataset(path, engine="h5netcdf", group="hjb") as data:
        assert data["cost"].sizes == {"start": 1, "path": 1100}
        assert data["x"].dims == ("start", "kept_path", "time")


def test_loading_gives_back_what_was_stored(stored):
    folder, solution, runs = stored
    loaded = hjbpi.load_solution(folder)
    np.testing.assert_equal(dataclasses.asdict(loaded.result), dataclasses.asdict(solution.result))
    points = np.random.default_rng(0).uniform(-3, 3, (100, 2))
    np.testing.assert_array_equal(loaded.control(points), solution.control(points))
    np.testing.assert_equal(
        dataclasses.asdict(read_runs(loaded, folder / "trajectories.h5")), dataclasses.asdict(runs)
    )


def test_a_verification_is_read_back_whole(stored, tmp_path):
    solution = stored[1]
    verification = verify(solution, samples=4)
    with claim(tmp_path) as folder:
        folder.save_verification(solution, verification)
    loaded = read_verification(solution, tmp_path / "verification.h5")
    np.testing.assert_equal(dataclasses.asdict(loaded), dataclasses.asdict(verification))


def test_a_problem_without_controls_is_stored(tmp_path):
    solution = hjbpi.solve(parse_config(SCALAR, ["controls=[]", "dynamics.x=-x", "cost=x^2"]))
    with claim(tmp_path) as folder:
        folder.save_solution(solution)
    assert hjbpi.load_solution(tmp_path).value([1.0]) == pytest.approx(0.5, rel=1e-4)


def test_trajectories_of_another_problem_are_refused(stored):
    with pytest.raises(InputError, match="another problem"):
        read_runs(hjbpi.solve(parse_config(SCALAR)), stored[0] / "trajectories.h5")


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_truncated_file_is_refused(copy, share):
    content = copy.read_bytes()
    copy.write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match="truncated"):
        hjbpi.load_solution(copy)


def test_a_changed_bit_in_the_values_is_noticed(stored, copy):
    content = bytearray(copy.read_bytes())
    content[content.index(stored[1].node_values.tobytes()) + 100] ^= 1
    copy.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        hjbpi.load_solution(copy)


@pytest.mark.parametrize(
    ("name", "replacement", "message"),
    [
        ("format_version", 99, "newer"),
        ("format_version", "1.0", "did not write"),
        ("converged", "yes", "converged"),
    ],
)
def test_wrong_attributes_are_refused(copy, name, replacement, message):
    with h5py.File(copy, "r+") as file:
        file.attrs[name] = replacement
    with pytest.raises(InputError, match=message):
        hjbpi.load_solution(copy)


def test_a_stored_config_is_checked_like_any_other(copy):
    rewrite_text(copy, config="dynamics: !!python/name:os.getcwd")
    with pytest.raises(InputError, match="config is not valid"):
        hjbpi.load_solution(copy)


@pytest.mark.parametrize(
    ("replace", "message"),
    [
        (lambda file, _: None, "missing"),
        (lambda file, _: file.create_dataset("value", (17, 13), float), "shape"),
        (lambda file, _: file.create_dataset("value", (13, 17), "S8"), "numbers"),
        (lambda file, other: file.update(value=h5py.ExternalLink(other, "value")), "link"),
        (lambda file, other: file.create_dataset("value", (13, 17), float, external=other), "another file"),
    ],
)
def test_wrong_datasets_are_refused(stored, copy, replace, message):
    with h5py.File(copy, "r+") as file:
        del file["value"]
        replace(file, str(stored[0] / "solution.h5"))
    with pytest.raises(InputError, match=message):
        hjbpi.load_solution(copy)

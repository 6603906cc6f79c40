"""The VTK files, read back with the vtk package."""

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOLegacy import vtkDataSetReader
from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLRectilinearGridReader

from hjbpi import InputError, NotConvergedWarning
from hjbpi.export import export_vtk
from hjbpi.solution.on_grid import Estimate
from hjbpi.storage.ownership import is_ours
from tests.support.given_solutions import axis, given_solution

AXES = {
    "a": axis(-1, 2, 4),
    "b": axis(0, 1, 5, "periodic"),
    "c": axis(-3, 3, 7),
    "d": axis(0, 1, 3),
    "e": axis(-2, 2, 5),
}
each_format = pytest.mark.parametrize("suffix", [".vti", ".vtk"])


def solution_with(states, **options):
    settings = {"controls": ["u", "τ"], "cost": "u^2 + τ^2", "grid": {name: AXES[name] for name in states}}
    dynamics = dict.fromkeys(states, "u + a*τ")
    return given_solution(settings | {"dynamics": dynamics, "equilibrium": [0.9] * len(states)}, **options)


def load(path):
    reader = {".vti": vtkXMLImageDataReader, ".vtr": vtkXMLRectilinearGridReader, ".vtk": vtkDataSetReader}[
        path.suffix
    ]()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def read(path):
    """The coordinates of the points, and the arrays by name."""
    image = load(path)
    data = image.GetPointData()
    assert data.GetScalars().GetName() == "value"
    arrays = {data.GetArrayName(i): vtk_to_numpy(data.GetArray(i)) for i in range(data.GetNumberOfArrays())}
    return np.array([image.GetPoint(i) for i in range(image.GetNumberOfPoints())]), arrays


@each_format
@pytest.mark.parametrize("states", ["a", "ab", "abc"])
def test_each_point_carries_its_own_numbers(tmp_path, suffix, states):
    solution = solution_with(states)
    solution.result.value.flat[1] = np.inf
    written = export_vtk(solution, tmp_path / f"image{suffix}")
    points, arrays = read(written.files[0])
    assert written.table_bytes == 5 * 8 * len(points) == 5 * solution.node_values.nbytes
    assert arrays["value"] == pytest.approx(solution.value(points[:, : len(states)]))
    assert np.stack([arrays["u"], arrays["τ"]], -1) == pytest.approx(
        solution.control(points[:, : len(states)])
    )
    assert np.array_equal(arrays["residual"], solution.node_residuals.T.ravel())


@each_format
def test_further_states_are_held_at_the_nearest_node(tmp_path, suffix):
    solution = solution_with("abcde")
    written = export_vtk(solution, tmp_path / f"image{suffix}", slice_at={"b": -0.23})
    arrays = read(written.files[0])[1]
    assert np.array_equal(arrays["value"], solution.node_values[:, 4, :, :, 3].T.ravel())
    assert np.array_equal(arrays["τ"], solution.node_controls[:, 4, :, :, 3, 1].T.ravel())
    assert written.notes == ("X is a, Y is c, Z is d; sliced at b = 0.8, e = 1.",)


@pytest.mark.parametrize(
    ("name", "slice_at", "message"),
    [
        ("image.png", None, r"\.vti or \.vtr or \.vtk"),
        ("image.vti", {"z": 0}, "no state"),
        ("image.vti", {"a": 5}, "outside"),
        ("image.vti", {"a": 0, "b": 0}, "every state"),
    ],
)
def test_wrong_arguments_write_nothing(tmp_path, name, slice_at, message):
    with pytest.raises(InputError, match=message):
        export_vtk(solution_with("ab"), tmp_path / name, slice_at=slice_at)
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("suffix", [".vti", ".vtr", ".vtk"])
def test_the_error_and_the_warnings_are_in_the_file(tmp_path, suffix):
    estimate = Estimate(np.arange(20.0).reshape(4, 5), ("V may be 5 % off at <θ>.", "A long one. " * 40))
    (path,) = export_vtk(solution_with("ab").changed(estimate=estimate), tmp_path / f"image{suffix}").files
    assert np.array_equal(read(path)[1]["error-estimate"], estimate.errors.T.ravel())
    image = load(path)
    texts = image.GetFieldData().GetAbstractArray("warnings")
    assert tuple(map(texts.GetValue, range(texts.GetNumberOfValues()))) == estimate.warnings
    assert is_ours(path)


def test_unconverged_solution_warns(tmp_path):
    with pytest.warns(NotConvergedWarning):
        export_vtk(solution_with("a", converged=False), tmp_path / "image.vti")


@pytest.mark.parametrize("suffix", [".vtr", ".vtk"])
def test_graded_axis_keeps_the_users_coordinate_and_sign(tmp_path, suffix):
    grid = {"a": {"range": [1, 1000], "points": 4, "uniform_in": "log(a)"}, "b": axis(0, 1, 3)}
    settings = {"dynamics": {"a": 1, "b": 1}, "reward": 1, "grid": grid}
    solution = given_solution(settings, value=lambda a, b: a + b)
    points, arrays = read(export_vtk(solution, tmp_path / f"graded{suffix}").files[0])
    np.testing.assert_allclose(points[:4, 0], [1, 10, 100, 1000])
    np.testing.assert_allclose(arrays["value"], -points[:, 0] - points[:, 1])
    with pytest.raises(InputError, match=r"\.vtr"):
        export_vtk(solution, tmp_path / "graded.vti")

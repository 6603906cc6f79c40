"""Results as tables and as labelled data."""

import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray

import hjbpi
from hjbpi.solution.display import give_or_take
from hjbpi.storage.trajectory_file import write_runs
from tests.support.given_solutions import axis

# V = (1 + √2) x², and u = -(1 + √2) x.
UNSTABLE = {
    "controls": ["u"],
    "dynamics": {"x": "x + u"},
    "cost": "x^2 + u^2",
    "grid": {"x": axis(-1, 1, 41)},
    "discount": 0,
    "simulation": {"initial_states": [[0.5]], "compare": ["lqr"]},
}
NOISY = UNSTABLE | {"dynamics": {"x": "-x + u"}, "noise": {"x": 0.2}, "discount": 0.5}
CLASSES = {
    "plain": UNSTABLE,
    "reward": NOISY | {"cost": None, "reward": "-x^2 - u^2"},
    "average": NOISY | {"discount": "average"},
    "no control": NOISY | {"controls": [], "dynamics": {"x": "-x"}, "cost": "x^2"},
    "switching": NOISY
    | {
        "switching": {"z": {"values": [1, 3], "rates": [[0, 1], [2, 0]]}},
        "cost": "z*x^2 + u^2",
        "simulation": {"initial_states": [[0.5, 3]]},
    },
    "game with a horizon": UNSTABLE
    | {
        "dynamics": {"x": "x + u + d"},
        "adversary": {"controls": ["d"], "constraints": {"box": {"d": [-0.1, 0.1]}}},
        "stopping": {"cost": 0.3},
        "final": {"time": 1, "cost": "x^2"},
    },
}


@pytest.fixture(scope="module")
def unstable():
    return hjbpi.solve(UNSTABLE | {"name": "<img src=x> & co"})


def page(result):
    return ElementTree.fromstring(result._repr_html_())


def table(result):
    return [[cell.text for cell in row] for row in page(result).iter("tr")]


def text(result):
    return "".join(page(result).itertext())


def number(cell):
    return float(cell.partition(" ± ")[0])


def test_a_solution_shows_v_and_the_law_at_its_starts_and_its_name_as_text(unstable):
    header, (start, value, control) = table(unstable)
    assert (header, start) == (["(x)", "V", "u"], "(0.5)") and "±" in value
    assert (number(value), number(control)) == pytest.approx((1 + 2**0.5) * np.array([0.25, -0.5]), rel=1e-4)
    assert "<img src=x> & co" in text(unstable) and not list(page(unstable).iter("img"))


def test_an_unconverged_solution_says_so_and_shows_its_warnings():
    with pytest.raises(hjbpi.NotConvergedError) as caught:
        hjbpi.solve(NOISY | {"cost": "x^4 + u^2", "solver": {"max_iterations": 1}, "simulation": None})
    solution = caught.value.solution
    assert "did not converge" in page(solution)[0][0].text
    assert solution.warnings and all(warning in text(solution) for warning in solution.warnings)


def test_runs_show_each_controllers_cost_for_the_first_starts(unstable):
    runs = hjbpi.simulate(unstable, initial_states=np.linspace(0.5, 0.9, 30)[:, None])
    header, first, *rest = table(runs)
    assert header == ["(x)", "hjb", "lqr"] and len(rest) == 9 and "10 of 30" in text(runs)
    assert list(map(number, first[1:])) == pytest.approx([(1 + 2**0.5) / 4] * 2, rel=1e-4)
    assert repr(runs) == "<Runs of hjb, lqr: 1 path from each of 30 starts, up to t = 10>"
    assert len(repr(runs["lqr"])) < 80


def test_a_verification_shows_each_verdict_with_its_remedy(unstable):
    report = hjbpi.verify(unstable, initial_states=[[0.5], [3]], samples=2)
    assert [row[1] for row in table(report)] == ["verdict", "trusted", "NOT trusted"]
    assert report.starts[1].failures[0].remedy in text(report)
    assert repr(report) == "<Verification: 1 of 2 starts trusted to 2 %>"
    assert table(replace(report, starts=())) == []


def test_rounding_errors_are_shown_as_zero_only_beside_a_known_error():
    shown = [give_or_take(2e-17, error) for error in (1e-5, 1e-18, float("inf"))]
    assert shown == ["0 ± 1e-05", "2e-17 ± 1e-18", "2e-17 ± inf"]


def test_a_density_shows_its_moments():
    law = hjbpi.density(hjbpi.solve(CLASSES["no control"]))
    _, (name, _, deviation) = table(law)
    assert name == "x" and number(deviation) == pytest.approx(0.2 / 2**0.5, rel=0.01)
    assert len(repr(law)) < 80


@pytest.mark.parametrize("name", CLASSES)
def test_labelled_data_are_what_the_files_hold(name, tmp_path):
    solution = hjbpi.solve(CLASSES[name])
    data = solution.to_xarray()
    with xarray.open_dataset(hjbpi.save_solution(solution, tmp_path), engine="h5netcdf") as stored:
        xarray.testing.assert_equal(data, stored)
        assert all(str(stored.attrs[key]) == str(item) for key, item in data.attrs.items() if item != "")
    start = dict(zip(solution.states, solution.starts[0], strict=True))
    assert data["value"].sel(start, method="nearest").values.flat[0] == pytest.approx(
        number(table(solution)[1][1]), rel=1e-5
    )

    runs = hjbpi.simulate(solution, paths=4, compare=[])
    write_runs(solution, runs, tmp_path / "paths.h5")
    with xarray.open_dataset(tmp_path / "paths.h5", engine="h5netcdf", group="hjb") as stored:
        xarray.testing.assert_equal(runs.to_xarray(), stored)


def test_changing_labelled_data_leaves_the_solution_alone(unstable):
    data = unstable.to_xarray()
    data["error-estimate"] += 1
    assert unstable.error([0.5]) < 1e-3


def test_a_missing_library_or_controller_is_named(unstable, monkeypatch):
    with pytest.raises(hjbpi.InputError, match="hjb, lqr"):
        hjbpi.simulate(unstable).to_xarray("uncontrolled")
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        unstable.to_xarray()

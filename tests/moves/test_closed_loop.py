"""The law of a problem with moves: simulated, stored, exported and drawn."""

import base64
import ctypes
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest

import hjbpi
from hjbpi.export import export_c
from hjbpi.plots import plot_solution
from hjbpi.report.results import gather
from hjbpi.report.slices import slices
from hjbpi.storage.solution_file import write_solution
from tests.moves.test_values import CONFIGS, solved

# A tree that grows at the rate 1 and is cut for x - 1. Faustmann's rotation T has T - 1 = 2 (1 - exp(-T/2)).
FOREST = """
dynamics: {x: 1}
reward: 0
impulses: [{to: {x: 0}, reward: x - 1}]
discount: 0.5
grid: {x: {range: [0, 4], points: 201}}
"""
ROTATION = 2.39658


@cache
def example(name, *overrides):
    return hjbpi.solve(hjbpi.load_config(CONFIGS / f"{name}.yaml", overrides))


@pytest.mark.parametrize("name", ["cash_band", "saving", "jump_put", "market_maker"])
def test_the_closed_loop_delivers_v(name):
    solution = example(name)
    run = hjbpi.simulate(solution, initial_states=solution.starts[:1], paths=100)["hjb"]
    assert abs(run.mean_cost - solution.value(solution.starts[:1])) < 3 * run.standard_error


def test_an_impulse_falls_at_its_time():
    forest = solved(FOREST, estimate=False)
    run = hjbpi.simulate(forest, initial_states=[[0]], horizon=25)["hjb"]
    assert run.cost[0, 0] == pytest.approx((ROTATION - 1) / np.expm1(ROTATION / 2), rel=1e-3)
    assert run.states.max() == pytest.approx(ROTATION, abs=0.03)


def test_a_very_large_bound_is_as_none():
    free, bounded = example("dividends"), example("dividends", "constraints.box.d=[0, 1e6]")
    assert free.value([[0.5], [2]]) == pytest.approx(
        [1.665673, 4.102753], rel=2e-4
    )  # De Finetti's closed form
    assert bounded.value([[0.5], [5]]) == pytest.approx(free.value([[0.5], [5]]), rel=1e-6)
    assert (free.control([5]), bounded.control([5]), free.control([1])) == (np.inf, 1e6, 0)
    assert free.action([5]).to == pytest.approx(2.8694, abs=0.025)
    first, second = (
        hjbpi.simulate(each, horizon=1, paths=20, initial_states=[[5]])["hjb"].cost
        for each in (free, bounded)
    )
    assert first == pytest.approx(second, abs=1e-3)
    assert first.min() > 5 - 2.9


def test_the_law_of_a_reset_brownian_motion_is_a_trapezium():
    band = example("cash_band")
    x = np.linspace(0, 4, 801)
    action = band.action(x[:, None])
    edge, target = x[action.number == 0][0], action.to[-1, 0]
    deviation = hjbpi.density(band).standard_deviations["x"]
    assert deviation == pytest.approx(np.sqrt((edge**2 + target**2) / 6), rel=0.02)


def test_a_law_in_discrete_time_moves_by_steps():
    law = hjbpi.density(example("saving"), initial=[0, 0.5], times=2)
    assert law.marginals["y"] == pytest.approx([0.7**2 + 0.3 * 0.1, 0.7 * 0.3 + 0.3 * 0.9])


def test_a_stored_solution_keeps_its_laws(tmp_path):
    for name, point in (("cash_band", [3.3]), ("market_maker", [2])):
        write_solution(solution := example(name), path := tmp_path / f"{name}.h5")
        stored = hjbpi.load_solution(path)
        assert np.array_equal(stored.control(point, 0.3), solution.control(point, 0.3))
        assert np.array_equal(stored.action(point).to, solution.action(point).to)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize(("name", "function"), [("cash_band", "impulse0_control"), ("saving", "control")])
def test_c_gives_the_same_law(tmp_path, name, function):
    solution = example(name)
    export_c(solution, tmp_path / "law.c")
    command = [
        "cc",
        "-std=c99",
        "-Wall",
        "-Werror",
        "-shared",
        "-fPIC",
        *tmp_path.glob("*.c"),
        "-o",
        "law.so",
        "-lm",
    ]
    subprocess.run(command, cwd=tmp_path, check=True)
    law, found = getattr(ctypes.CDLL(tmp_path / "law.so"), f"hjbpi_{function}"), np.zeros(2)
    for start in solution.starts + [0.013, 0][: len(solution.states)]:
        law(start.ctypes, found.ctypes)
        if solution.actions:
            action = solution.action(start)
            assert (found[0] * found[1], found[1]) == pytest.approx((action.sizes["q"], action.number + 1))
        else:
            assert found[:1] == pytest.approx(solution.control(start))


def test_the_plots_show_where_the_controller_acts():
    figure = plot_solution(example("cash_band"))["actions"]
    after = figure.axes[0].lines[1].get_ydata()
    assert np.isnan(after[len(after) // 2]) and after[0] == pytest.approx(-after[-1]) and abs(after[0]) < 0.2


def test_a_sample_time_is_refused():
    with pytest.raises(hjbpi.InputError, match="`sample_time` does not work with `impulses`"):
        hjbpi.simulate(example("cash_band"), sample_time=0.1)


def test_the_report_marks_where_the_controller_acts(tmp_path):
    write_solution(example("cash_band"), tmp_path / "solution.h5")
    data = slices(gather(tmp_path / "solution.h5"), 100_000).data
    (field,) = (each for each in data["fields"] if each["kind"] == "region")
    regions = np.frombuffer(base64.b64decode(field["values"]["bdata"]), "<f4")
    assert regions[len(regions) // 2] == 0 and "acts (impulses." in data["regions"][regions[0]]

"""The safety filter, V and its gradient, in Python and in C; and the size of the tables."""

import ctypes
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

import hjbpi
from hjbpi.export import export_c
from tests.export.test_c import GCC, assert_compiles
from tests.support.given_solutions import axis, given_solution, random_states

pytestmark = pytest.mark.filterwarnings("ignore::hjbpi.SolutionWarning")

# With time enough to brake, V = x - 1 + max(v, 0)²/1.4.
WALL = {
    "controls": ["u"],
    "constraints": {"box": {"u": [-1, 1]}},
    "adversary": {
        "controls": ["d"],
        "constraints": {"box": {"d": [-0.3, 0.3]}},
        "stopping": {"cost": "x - 1"},
    },
    "dynamics": {"x": "v", "v": "u + d"},
    "final": {"time": 3, "cost": "x - 1"},
    "grid": {"x": axis(-2, 2, 61), "v": axis(-2, 2, 51)},
}
# V = |x + 2y|/√5 - 1 everywhere: the controller can always hold that distance against the wind.
STRIP = {
    "controls": ["a", "b"],
    "adversary": {
        "controls": ["c", "d"],
        "constraints": {"ball": {"radius": 0.2}},
        "stopping": {"cost": "gap"},
    },
    "definitions": {"gap": "(x + 2*y)/sqrt(5) - 1"},
    "dynamics": {"x": "a + c", "y": "b + d"},
    "final": {"time": 0.2, "cost": "gap"},
    "grid": {"x": axis(-2, 2, 21), "y": axis(-2, 2, 17)},
}


@pytest.fixture(scope="module")
def wall():
    return hjbpi.solve(WALL)


def in_c(solution, folder, **options):
    written = export_c(solution, folder / "law.c", **options)
    assert_compiles(written.files[0])
    subprocess.run(
        [*GCC, "-O1", "-shared", "-fPIC", written.files[0], "-lm", "-o", folder / "law.so"], check=True
    )
    library = ctypes.CDLL(str(folder / "law.so"))
    library.hjbpi_value.restype = ctypes.c_double

    def call(name, size, *arguments):
        out = np.empty(size)
        given = [
            np.array(each, float).ctypes if np.ndim(each) else ctypes.c_double(each) for each in arguments
        ]
        result = getattr(library, f"hjbpi_{name}")(*given, *[out.ctypes][:size])
        return out if size else result

    return SimpleNamespace(call=call, table_bytes=written.table_bytes)


@pytest.mark.parametrize("sample_time", [0.02, 0.1])
def test_full_thrust_comes_close_to_the_wall_and_never_crosses_it(wall, tmp_path, sample_time):
    c, random = in_c(wall, tmp_path), np.random.default_rng(0)

    def compiled(states):
        return np.array([c.call("safe_control", 1, 0, each, [1], sample_time) for each in states])

    for safe in (compiled, lambda states: wall.safe_control(states, [1], sample_time)):
        x, v = np.full(4, -1.0), np.zeros(4)
        furthest, times = x, np.linspace(0, sample_time, 9)[:, None]
        for step in range(round(5 / sample_time)):
            u = safe(np.column_stack([x, v]))[:, 0]
            assert step > 0 or (u == 1).all()
            push = u + 0.3 * np.array([1, -1, 0, random.choice([-1, 1])])
            path = x + v * times + push * times**2 / 2
            x, v, furthest = path[-1], v + push * sample_time, np.maximum(furthest, path.max(axis=0))
        assert (furthest > 0.85).all() and (furthest < 1).all()


@pytest.mark.parametrize(
    "constraints", [{"ball": {"radius": 3}}, {"polytope": ["a + b <= 5", "a >= -3", "b >= -3"]}]
)
def test_only_the_unsafe_part_of_a_control_is_changed(tmp_path, constraints):
    solution, normal = hjbpi.solve(STRIP | {"constraints": constraints}), np.array([1, 2]) / np.sqrt(5)
    x, nominal = 0.9 * normal, np.array([2.0, 1.0])
    safe = solution.safe_control(x, nominal, 0.1)
    assert np.cross([*normal, 0], [*(safe - nominal), 0]) == pytest.approx(0, abs=1e-6)
    assert 0.9 + 0.1 * (safe @ normal + 0.2) == pytest.approx(0.98, abs=0.01)  # a tenth of a cell
    assert in_c(solution, tmp_path).call("safe_control", 2, 0, x, nominal, 0.1) == pytest.approx(
        safe, abs=1e-4
    )


def test_the_tables_are_small_and_as_good_as_v(wall, tmp_path):
    c = in_c(wall, tmp_path)
    assert c.table_bytes < export_c(wall, tmp_path / "exact.c", exact=True).table_bytes / 5
    states = 0.7 * random_states(wall, 200)
    for time in (0, 2.5):
        values = [c.call("value", 0, time, x) for x in states]
        assert values == pytest.approx(wall.value(states, time), abs=0.02)
    forward = states[states[:, 1] > 0.3]
    slopes = np.array([c.call("gradient", 2, 0, x) for x in forward])
    assert slopes == pytest.approx(np.column_stack([0 * forward[:, 0] + 1, forward[:, 1] / 0.7]), abs=0.03)
    assert all(c.call("control", 1, 0, x) == -1 for x in forward)
    assert np.isnan(c.call("value", 0, 0, [2.1, 0]))


def test_one_time_alone_needs_no_clock(wall, tmp_path):
    c, x = in_c(wall, tmp_path, time=2.5), [0.2, 1.1]
    assert c.table_bytes <= 5 * 8 * 61 * 51
    assert c.call("value", 0, x) == pytest.approx(wall.value(x, 2.5), abs=1e-4)


def test_the_value_is_cubic_on_graded_and_periodic_axes(tmp_path):
    grid = {"a": axis("-pi", "pi", 40, "periodic"), "x": axis(0.5, 2, 9) | {"uniform_in": "log(x)"}}
    settings = {"dynamics": {"a": 1, "x": 0}, "reward": 1, "grid": grid}
    solution = given_solution(settings, value=lambda a, x: -np.cos(a) * x**3)
    c = in_c(solution, tmp_path)
    for a, x in [(3.1, 0.51), (-9, 1.3), (0.4, 2)]:
        assert c.call("value", 0, [a, x]) == pytest.approx(np.cos(a) * x**3, rel=1e-4)
        assert c.call("gradient", 2, [a, x]) == pytest.approx(
            [-np.sin(a) * x**3, 3 * np.cos(a) * x**2], abs=3e-3
        )


def test_a_horizon_too_short_to_brake_in_is_named():
    solution = hjbpi.solve(WALL | {"final": {"time": 1, "cost": "x - 1"}})
    with pytest.warns(hjbpi.SolutionWarning, match="still shrinks"):
        solution.safe_control([0, 0], [1])


def test_a_problem_without_a_safe_set_is_refused():
    solution = hjbpi.solve("configs/linear1d.yaml")
    with pytest.raises(hjbpi.InputError, match="no safe set"):
        solution.safe_control([0.5], [1])

"""The exported C, compiled and compared with the Python law."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest

import hjbpi
from hjbpi import InputError, NotConvergedWarning
from hjbpi.export import export_c
from hjbpi.solution.on_grid import Estimate
from tests.support import given_solutions
from tests.support.given_solutions import all_nodes, axis, random_states

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror"]
GCC = ["gcc", "-std=c99", *STRICT]
CPP = [[name, "-x", "c++", "-std=c++11", *STRICT] for name in ("g++", "clang++") if shutil.which(name)]
COMPILERS = [GCC, *[["clang", "-std=c99", *STRICT]] * bool(shutil.which("clang")), *CPP]
PLANT = {
    "controls": ["u", "v", "w"],
    "dynamics": {"angle": "x + u + v", "x": "y", "y": "x - 1 + cos(angle)*w + u*x"},
    "cost": "u^2 + u*v + v^2 + 0.3*w^2 + 0.2*u*w + x*w",
    "grid": {"angle": axis("-pi", "pi", 6, "periodic"), "x": axis(-1, 2, 5), "y": axis(0.1, 0.7, 4)},
}
WALLS = {"grid": {"angle": axis(0, 3, 4, "constrain"), "x": axis(-1, 2, 5), "y": axis(-1, 1, 3, "constrain")}}
BOX = {"box": {"u": [-1, 0.5], "v": [0.2, 0.2], "w": [-2, 2]}}
BALL = {"ball": {"radius": 1.3, "center": [0.1, 0, -0.2]}}
POLYTOPE = {"polytope": ["u + v + w <= 1", "u >= -1", "v >= -1", "w >= -1", "u + v <= 2", "u - w <= 1.5"]}
SMALL = {"controls": ["u"], "dynamics": {"x": "u"}, "cost": "u^2", "grid": {"x": axis(-1, 1, 5)}}


def given_solution(settings, warnings=(), **options):
    solution = given_solutions.given_solution(settings, **options)
    return solution.changed(estimate=Estimate(np.full(solution.problem.grid.shape, 0.25), warnings))


def assert_compiles(*files):
    for compiler in COMPILERS:
        subprocess.run([*compiler, "-fsyntax-only", *files], check=True)


def compiled_law(solution, folder, optimisation="-O0", prefix="hjbpi"):
    source = export_c(solution, folder / "law.c", prefix=prefix).files[0]
    assert_compiles(source)
    subprocess.run(
        [*GCC, optimisation, "-shared", "-fPIC", source, "-lm", "-o", folder / "law.so"], check=True
    )
    function = ctypes.CDLL(str(folder / "law.so"))[f"{prefix}_control"]
    function.argtypes = [np.ctypeslib.ndpointer(float, flags="C")] * 2

    def law(states):
        controls = np.empty((len(states), len(solution.controls)))
        for state, control in zip(states, controls, strict=True):
            function(state, control)
        return controls

    return law


def assert_matches_python(solution, law):
    dimension = len(solution.states)
    extremes = [np.diag([extreme] * dimension) for extreme in (np.nan, np.inf, -np.inf, 1e308, -1e17)]
    nodes = all_nodes(solution).reshape(-1, dimension)
    states = np.vstack([random_states(solution, 500, overhang=0.4), nodes, *extremes])
    controls = law(states)
    np.testing.assert_allclose(controls, solution.control(states), rtol=0, atol=1e-9)
    assert not (solution.problem.control_set.slack(controls) < 0).any()


@pytest.mark.parametrize("edges", [{}, WALLS], ids=["periodic", "walls"])
@pytest.mark.parametrize("constraints", [BOX, BALL, POLYTOPE], ids=["box", "ball", "polytope"])
@pytest.mark.parametrize("cost", [PLANT["cost"], "(u - w)^2", "1"], ids=["definite", "singular", "zero"])
def test_matches_python_for_every_control_set(tmp_path, edges, constraints, cost):
    solution = given_solution(PLANT | edges | {"constraints": constraints, "cost": cost})
    assert_matches_python(solution, compiled_law(solution, tmp_path))


@pytest.mark.parametrize(
    "settings",
    [
        PLANT,
        PLANT | WALLS | {"constraints": POLYTOPE},
        SMALL | {"constraints": {"box": {"u": [None, 0.3]}}},
        SMALL | {"constraints": {"ball": {"radius": 0.3}}, "grid": {"x": axis(-1, 1, 5, "constrain")}},
        SMALL | {"dynamics": {"x": "u - 2"}, "grid": {"x": axis(-1, 1, 5, "constrain")}},
        SMALL | {"dynamics": {"x": "-x"}, "cost": "(u - x)^2"},
        SMALL | {"dynamics": dict.fromkeys("abcdef", "u"), "grid": dict.fromkeys("abcdef", axis(0, 1, 3))},
    ],
    ids=["free", "polytope", "half-line", "ball", "wall", "undriven", "six-states"],
)
def test_matches_python_when_optimised(tmp_path, settings):
    solution = given_solution(settings)
    assert_matches_python(solution, compiled_law(solution, tmp_path, "-O2"))


def test_every_function_of_the_expression_language(tmp_path):
    gains = [
        "sin(x) + cos(pi*x) + tan(x/3) + asin(x/2) + acos(x/2) + atan(x) + atan2(x, y) + tan(y + pi/2)",
        "sinh(x) + cosh(x) + tanh(x) + asinh(x) + exp(x) + log(y) + sqrt(y) + y^x + x^3/3 + 2^0.5/y",
        "abs(x) + sign(x) + min(x, y, 0.3) + max(x, -y) + erf(x) + floor(3*x) + mod(x, y) + mod(x, -y)",
        "log10(y) + hypot(x, y)",
        "(1 if x < 0.3 and not y >= 0.5 else 2 if x > 0.6 or y <= 0.3 else x) + (3 if x == 0.3 else 0)",
        "(x if x != 0.6 else 7) + (1 if (x if y > 0.4 else -x) > 0.2 else 0)",
        "max(sqrt(x), 0.5) + 1/x",  # undefined on part of the box
    ]
    controls = [f"u{j}" for j in range(len(gains))]
    settings = {
        "controls": controls,
        "dynamics": {"x": " + ".join(f"({gain})*u{j}" for j, gain in enumerate(gains)), "y": "0"},
        "cost": " + ".join(f"{control}^2" for control in controls),
        "grid": {"x": axis(-1, 1, 21), "y": axis(0.1, 0.9, 9)},
    }
    solution = given_solution(settings)
    assert_matches_python(solution, compiled_law(solution, tmp_path))


GRADED = {"x": {"range": [0.01, 3], "points": 7, "uniform_in": "log(x)", "edge": ["constrain", "open"]}}
TWO = {"controls": ["u", "v"], "dynamics": {"x": "v*cos(u) - x/9"}, "cost": "abs(v) + (u^2 - x)^2"}


@pytest.mark.parametrize(
    "changes",
    [
        {"grid": GRADED},
        {
            "cost": "1/u + u^2",
            "constraints": {"box": {"u": [0, None]}},
            "dynamics": {"x": "1 - u"},
            "grid": GRADED,
        },
        {"cost": "u^4 + sin(5*u)", "noise": {"x": "u"}, "constraints": {"box": {"u": ["-2 - x", 2]}}},
        TWO | {"constraints": {"ball": {"radius": 2}}},
        TWO | {"constraints": {"choices": {"v": [-1, 0, 2]}}, "grid": GRADED},
        TWO | {"dynamics": {"x": "v"}, "constraints": {"box": {"v": [-1, 1]}}},
    ],
    ids=["graded", "utility", "noise", "ball", "choices", "apart"],
)
def test_search_and_graded_axes_match_python(tmp_path, changes):
    solution = given_solution(SMALL | changes)
    assert_matches_python(solution, compiled_law(solution, tmp_path, "-O2"))


def test_two_controllers_link_into_one_program(tmp_path):
    for prefix, slope in (("left", 2), ("assemble", -6)):
        solution = given_solution(
            SMALL | {"constraints": {"ball": {"radius": 9}}}, gradient=lambda x, p=slope: [p]
        )
        written = export_c(solution, tmp_path / "new folder" / f"{prefix} é.c", prefix=prefix)
        assert written.table_bytes == 3 * 5 * 8  # the slope, V, and the margin for safety
    folder = written.files[1].parent
    (folder / "main.c").write_text(
        '#include "left é.h"\n#include "assemble é.h"\n'
        "int main(void) { double x[LEFT_STATES] = {0.1}, a[LEFT_CONTROLS], b[ASSEMBLE_CONTROLS];\n"
        "left_control(x, a); assemble_control(x, b); return (int)(10 * b[0] + a[0] + 0.5); }\n"
    )
    subprocess.run([*GCC, *folder.glob("*.c"), "-lm", "-o", folder / "main"], check=True)
    assert subprocess.run([folder / "main"]).returncode == 29


GAME = {"dynamics": {"x": "u + d"}, "cost": "u^2 - 4*d^2", "adversary": {"controls": ["d"]}}
BOUNDED = {"controls": ["d"], "constraints": {"box": {"d": [-1, 1]}}, "stopping": {"cost": "x - 1"}}


@pytest.mark.parametrize(
    "changes",
    [
        {"final": {"time": 0.1, "cost": "x^2"}, "dynamics": {"x": "(1 + t)*u"}},
        {"stopping": {"cost": "abs(x)"}, "cost": "1 + u^2"},
        {"stopping": {"cost": "-x"}, "controls": [], "dynamics": {"x": "-x"}, "cost": 0},
        GAME,
        GAME | {"dynamics": {"x": "u + d*u/9"}, "adversary": BOUNDED, "constraints": {"box": {"u": [-1, 1]}}},
        {"switching": {"m": {"values": [1, 2], "rates": [[0, 1], [1, 0]]}}, "dynamics": {"x": "m*u"}},
        {"discount": "average", "noise": {"x": 0.3}, "cost": "x^2 + u^2"},
    ],
    ids=["horizon", "stopping", "option", "game", "shared-term", "switching", "average"],
)
def test_every_kind_of_problem_compiles_as_c_and_cpp(tmp_path, changes):
    solution = hjbpi.solve({"discount": 1} | SMALL | {"grid": {"x": axis(-1, 1, 11)}} | changes)
    assert_compiles(*export_c(solution, tmp_path / "law.c").files)


@pytest.mark.parametrize("compiler", COMPILERS, ids=lambda compiler: compiler[0])
@pytest.mark.skipif(not CPP, reason="needs a C++ compiler")
def test_cpp_links_with_the_object_of_any_compiler(tmp_path, compiler):
    export_c(given_solution(SMALL, gradient=lambda x: [-14]), tmp_path / "law.c")
    main = '#include "law.h"\nint main() { double x = 0, u; hjbpi_control(&x, &u); return int(u + 0.5); }\n'
    (tmp_path / "main.cpp").write_text(main)
    subprocess.run([*compiler, "-O2", "-fPIC", "-c", "law.c"], cwd=tmp_path, check=True)
    subprocess.run([CPP[0][0], "main.cpp", "law.o", "-o", "main"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "main"]).returncode == 7


def test_warnings_and_errors_go_along_as_text(tmp_path):
    warnings = ("V may be 5 % off: widen `grid`.", "*/ #error /*/ ???/\n#error \u202e *\\\n/ #error")
    settings = SMALL | {"simulation": {"initial_states": [[0.5]]}}
    files = export_c(given_solution(settings, warnings, value=lambda x: 3), tmp_path / "law.c").files
    assert_compiles(*files)
    for file in files:
        comment = file.read_text(encoding="utf-8").partition("*/")[0]
        assert f"WARNING: {warnings[0]}" in comment
        assert "V(0.5) = 3, with an estimated error of 0.25." in comment


def test_names_never_become_code(tmp_path):
    settings = {"controls": ["double"], "dynamics": {"θ": "double*θ"}, "cost": "double^2"}
    solution = given_solution(settings | {"grid": {"θ": axis(-1, 1, 5)}})
    solution.config = solution.config.model_copy(update={"name": "*/ $prefix ??/\n#error /* \\"})
    assert_matches_python(solution, compiled_law(solution, tmp_path))
    subprocess.run([*GCC, "-fsyntax-only", tmp_path / "law.h"], check=True)


@pytest.mark.parametrize(
    ("name", "prefix", "message"),
    [
        ("law.c", "a;b", "prefix"),
        ("law.c", "9a", "prefix"),
        ("law.c", "a\n", "prefix"),
        ("law.h", "a", r"\.c"),
    ],
)
def test_wrong_arguments_write_nothing(tmp_path, name, prefix, message):
    with pytest.raises(InputError, match=message):
        export_c(given_solution(SMALL), tmp_path / name, prefix=prefix)
    assert not list(tmp_path.iterdir())


def test_a_problem_without_controls_exports_its_value(tmp_path):
    solution = given_solution(SMALL | {"controls": [], "dynamics": {"x": 1}, "cost": 1})
    source, header = export_c(solution, tmp_path / "law.c").files
    assert_compiles(source)
    assert "hjbpi_value" in header.read_text() and "hjbpi_control" not in header.read_text()


def test_unconverged_solution_warns_and_is_marked(tmp_path):
    with pytest.warns(NotConvergedWarning):
        written = export_c(given_solution(SMALL, converged=False), tmp_path / "law.c")
    assert all("NOT converge" in file.read_text() for file in written.files)

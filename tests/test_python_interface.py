"""The names in `hjbpi`, used as a script would use them."""

import pickle
import subprocess
import sys
from importlib import resources

import control
import numpy as np
import pytest
import yaml

import hjbpi
from tests.support.given_solutions import axis, given_solution

# V = (1 + √2) x², and u = -(1 + √2) x.
UNSTABLE = {
    "controls": ["u"],
    "dynamics": {"x": "x + u"},
    "cost": "x^2 + u^2",
    "grid": {"x": axis(-1, 1, 41)},
    "discount": 0,
}
OSCILLATOR = {
    "controls": ["push"],
    "dynamics": {"θ": "ω", "ω": "-sin(θ) + push"},
    "cost": "θ^2 + ω^2 + 0.1*push^2",
    "constraints": {"box": {"push": [-0.5, 0.5]}},
    "grid": {"θ": axis(-2, 2, 31), "ω": axis(-2, 2, 35)},
    "discount": 0.1,
}


def test_import_loads_no_heavy_library():
    script = "import sys, hjbpi; sys.exit(any(name in sys.modules for name in ('numpy', 'pydantic')))"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_every_public_name_exists_and_is_typed():
    assert all(getattr(hjbpi, name) for name in dir(hjbpi))
    assert not hasattr(hjbpi, "solv")
    assert resources.files("hjbpi").joinpath("py.typed").is_file()


def test_solve_takes_a_dict_a_path_or_a_config(tmp_path):
    path = tmp_path / "unstable.yaml"
    path.write_text(yaml.safe_dump(UNSTABLE))
    for config in (UNSTABLE, path, str(path), hjbpi.load_config(path)):
        solution = hjbpi.solve(config, threads=1)
        assert solution.value([0.33]) == pytest.approx((1 + np.sqrt(2)) * 0.33**2, rel=1e-4)
        assert solution.control([0.33]) == pytest.approx([-(1 + np.sqrt(2)) * 0.33], rel=1e-4)
    assert repr(solution).startswith("<Solution 'unstable': 41 nodes, converged")


def test_progress_sees_the_last_iteration():
    seen = []
    solution = hjbpi.solve(OSCILLATOR, progress=lambda progress: seen.append(progress.iteration))
    assert seen[-1] == solution.history[-1]
    assert solution.residual <= solution.config.solver.tolerance


def test_unconverged_solve_raises_with_its_last_iterate():
    with pytest.raises(hjbpi.NotConvergedError, match="residual") as caught:
        hjbpi.solve(OSCILLATOR | {"solver": {"max_iterations": 1}})
    solution = pickle.loads(pickle.dumps(caught.value)).solution
    assert not solution.converged
    assert solution.residual > solution.config.solver.tolerance


def test_grid_too_large_is_refused_before_it_is_touched():
    with pytest.raises(hjbpi.InputError, match="available"):
        hjbpi.solve(OSCILLATOR | {"grid": {"θ": axis(-2, 2, 10**6), "ω": axis(-2, 2, 10**6)}})


def test_python_control_loop_matches_simulate():
    solution = hjbpi.solve(OSCILLATOR)
    plant = control.nlsys(
        lambda time, x, u, parameters: [x[1], u[0] - np.sin(x[0])],
        inputs=["push"],
        states=2,
        outputs=["θ", "ω"],
    )
    loop = control.interconnect([plant, solution.as_io_system()], inputs=[], outputs=["θ", "ω", "push"])
    paths = hjbpi.simulate(solution, initial_states=[[1, -0.5]], horizon=4)["hjb"]
    response = control.input_output_response(
        loop, paths.time, initial_state=[1, -0.5], solve_ivp_kwargs={"rtol": 1e-8, "atol": 1e-9}
    )
    assert abs(paths.controls).max() == 0.5
    assert abs(response.outputs[:2].T - paths.states[0, 0]).max() < 1e-4
    assert response.outputs[2] == pytest.approx(paths.controls[0, 0, :, 0], abs=1e-3)


def test_python_control_system_is_static_and_warns_if_unconverged():
    solution = given_solution(OSCILLATOR, converged=False)
    with pytest.warns(hjbpi.NotConvergedWarning):
        system = solution.as_io_system(name="law")
    assert (system.name, system.input_labels, system.output_labels) == ("law", ["θ", "ω"], ["push"])
    assert system.dt is None
    assert system([0.1, 0.2]) == solution.control([0.1, 0.2])

"""The feedback law, against SciPy's interpolation and closed forms."""

import pickle

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import linprog

from hjbpi import InputError
from hjbpi.problem.projection import minimise_over_controls
from tests.support.given_solutions import all_nodes, axis, given_solution, random_states

COUPLED = {
    "controls": ["u", "w"],
    "dynamics": {"x": "y + u + x*w", "y": "z", "z": "cos(y)*w"},
    "cost": "u^2 + u*w + w^2 + z*u",
    "grid": {"x": axis(-1, 2, 7), "y": axis(0, 1, 4), "z": axis(-0.3, 0.7, 9)},
}
CONSTRAINTS = [
    None,
    {"box": {"u": [-1, 0.5], "w": [0, None]}},
    {"ball": {"radius": 0.7}},
    {"polytope": ["u + w <= 1", "u >= 0", "w >= -0.3"]},
]
PENDULUM = {
    "controls": ["u"],
    "dynamics": {"angle": "speed", "speed": "sin(angle) + u"},
    "cost": "u^2",
    "grid": {"angle": axis("-pi", "pi", 12, "periodic"), "speed": axis(-2, 2, 9)},
}
WALLED = {
    "controls": ["u", "w"],
    "dynamics": {"x": "u + 0.5*w + y", "y": "w - 0.3*u"},
    "cost": "u^2 + w^2",
    "grid": {"x": axis(-1, 1, 5, "constrain"), "y": axis(-1, 1, 6, "constrain")},
}


@pytest.mark.parametrize("constraints", CONSTRAINTS)
def test_law_minimises_the_hamiltonian_of_the_interpolated_gradient(constraints):
    # With noise V has no ridges, which a random gradient would otherwise be full of.
    solution = given_solution(COUPLED | {"constraints": constraints, "noise": {"y": 1}})
    states = random_states(solution, 700, overhang=0.3)
    nearest = states.clip([-1, 0, -0.3], [2, 1, 0.7])
    p_x, p_z = RegularGridInterpolator(solution.axes, solution.result.gradient)(nearest).T
    x, y, z = nearest.T
    linear = np.stack([p_x + z, x * p_x + np.cos(y) * p_z], axis=-1)
    expected = minimise_over_controls([[1, 0.5], [0.5, 1]], solution.problem.control_set, linear)
    controls = solution.control(states)
    assert controls == pytest.approx(expected, abs=1e-12)
    assert (solution.problem.control_set.slack(controls) >= 0).all()


def test_linear_gradient_gives_the_clipped_linear_law():
    box = {"constraints": {"box": {"u": [-0.5, 0.7]}}}
    solution = given_solution(PENDULUM | box, gradient=lambda angle, speed: [3 * speed])
    states = random_states(solution, 40000)  # several chunks
    assert abs(solution.control(states)[:, 0] - (-1.5 * states[:, 1]).clip(-0.5, 0.7)).max() < 1e-14


@pytest.mark.parametrize("settings", [COUPLED | {"constraints": CONSTRAINTS[2]}, PENDULUM, WALLED])
def test_node_controls_are_the_law_at_the_nodes(settings):
    solution = given_solution(settings)
    nodes = all_nodes(solution).reshape(-1, len(solution.states))
    among_others = solution.control(np.hstack([nodes, nodes + 0.01]).reshape(-1, nodes.shape[1]))[::2]
    assert np.array_equal(among_others.reshape(solution.node_controls.shape), solution.node_controls)


def test_periodic_axis_wraps():
    solution = given_solution(PENDULUM)
    states = random_states(solution, 300)
    assert solution.control(states + np.array([-6 * np.pi, 0])) == pytest.approx(solution.control(states))
    seam = (solution.node_controls[-1, 4] + solution.node_controls[0, 4]) / 2
    assert solution.control([np.pi - np.pi / 12, 0]) == pytest.approx(seam)
    assert solution.control([np.pi, 2]) == solution.node_controls[0, -1]


@pytest.mark.parametrize("constraints", CONSTRAINTS)
def test_nan_spoils_only_its_own_point_and_infinity_is_clamped(constraints):
    solution = given_solution(COUPLED | {"constraints": constraints})
    controls = solution.control([[0, np.nan, 0], [np.inf, -1e308, -np.inf]])
    assert np.isnan(controls[0]).all()
    assert np.array_equal(controls[1], solution.node_controls[-1, 0, 0])


def test_control_is_finite_where_g_is_undefined():
    sinc = {"dynamics": {"angle": "speed", "speed": "u*sin(speed - 0.1)/(speed - 0.1)"}}
    assert given_solution(PENDULUM | sinc).control([0, 0.1]) == 0


def test_wall_stops_the_outward_drift_and_no_more():
    firm = {"controls": ["u"], "dynamics": {"k": "u - 1 - k/10"}, "cost": "u^2/2"}
    grid = {"grid": {"k": axis(0, 5, 11, "constrain")}}
    states = [[-1], [0], [0.01], [4.99], [5], [7]]
    idle = given_solution(firm | grid, gradient=lambda k: [-0.2])
    assert idle.control(states)[:, 0] == pytest.approx([1, 1, 0.2, 0.2, 0.2, 0.2])
    eager = given_solution(firm | grid, gradient=lambda k: [-3])
    assert eager.control(states)[:, 0] == pytest.approx([3, 3, 3, 3, 1.5, 1.5])


def test_walls_and_corners_give_the_best_admissible_control():
    solution = given_solution(WALLED | {"cost": "1", "constraints": {"box": {"u": [-2, 2], "w": [-1, 1]}}})
    gain = np.array([[1, 0.5], [-0.3, 1]])
    for index in np.ndindex(solution.node_values.shape):
        state = all_nodes(solution)[index]
        outward = np.trunc(state)
        linear = solution.result.gradient[index] @ gain
        best = linprog(linear, outward[:, None] * gain, -outward * [state[1], 0], bounds=[(-2, 2), (-1, 1)])
        assert solution.node_controls[index] == pytest.approx(best.x, abs=1e-9)


def test_wall_that_cannot_be_held_does_not_hide_one_that_can():
    settings = WALLED | {"dynamics": {"x": "5 + u", "y": "w"}, "constraints": {"ball": {"radius": 1}}}
    solution = given_solution(settings, gradient=lambda x, y: [1, -1])
    assert solution.control([1, 1]) == pytest.approx([-0.5, 0])


def test_no_controls():
    solution = given_solution(PENDULUM | {"controls": [], "dynamics": {"angle": 1, "speed": 0}, "cost": 1})
    assert solution.control(np.zeros((5, 2))).shape == (5, 0)
    assert solution.node_controls.shape == (12, 9, 0)


@pytest.mark.parametrize("shape", [(), (0,), (4,), (2, 3)])
def test_leading_axes_are_kept(shape):
    solution = given_solution(COUPLED)
    assert np.shape(solution.value(np.zeros((*shape, 3), dtype=int))) == shape
    assert solution.control(np.zeros((*shape, 3), dtype=np.float32)).shape == (*shape, 2)


@pytest.mark.parametrize("x", [1.0, [1, 2], np.zeros((3, 5)), "abc", [[1, 2, 3], [1]], [1j, 0, 0], None])
def test_wrong_states_are_refused_with_the_right_shape(x):
    solution = given_solution(COUPLED)
    for function in (solution.value, solution.control):
        with pytest.raises(InputError, match=r"\(\.\.\., 3\), ordered as x, y, z"):
            function(x)


def test_pickles_after_use():
    solution = given_solution(COUPLED | {"constraints": CONSTRAINTS[3]})
    states = random_states(solution, 20)
    controls = solution.control(states)
    assert np.array_equal(pickle.loads(pickle.dumps(solution)).control(states), controls)

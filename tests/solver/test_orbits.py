"""Smooth problems on which the first-order operator is a poor guide: closed orbits and stiff dynamics."""

import numpy as np
import pytest
import scipy.linalg

import hjbpi
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.start.levels import first_guess
from hjbpi.solver.steps.newton import NewtonSteps
from soak.families import generate
from tests.support.problems import discretise, problem

POINTS = np.array([[1, 0], [-0.5, 0.8], [0.2, 0.2]])


def riccati_value(jacobian, gain, state_weight, control_weight, discount):
    damped = np.array(jacobian) - discount / 2 * np.eye(2)
    weight = scipy.linalg.solve_continuous_are(
        damped, np.array([gain]).T, np.diag(state_weight), control_weight
    )
    return np.einsum("ni,ij,nj->n", POINTS, weight, POINTS)


@pytest.mark.parametrize("start", [{}, {"initial_control": {"u": "-y/10"}}], ids=["own start", "poor start"])
def test_lightly_damped_oscillator(start):
    grid = dict.fromkeys("xy", (-2, 2, 61))
    config = problem({"x": "y", "y": "-x + u"}, "x^2 + y^2 + 1000*u^2", grid, 0.01, bound=1, solver=start)
    solution = hjbpi.solve(config)
    want = riccati_value([[0, 1], [-1, 0]], [0, 1], [1, 1], 1000, 0.01)
    np.testing.assert_allclose(solution.value(POINTS), want, rtol=1e-4)
    assert solution.result.first_order_share == 0


def test_duffing_oscillator_whose_value_is_its_energy():
    cost = "0.6*(x^2/2 + x^4/8 + y^2/2) + 0.9*y^2 + 1000*u^2"
    grid = dict.fromkeys("xy", (-2, 2, 61))
    solution = hjbpi.solve(problem({"x": "y", "y": "-x - x^3/2 + u"}, cost, grid, 0.01, bound=1))
    x, y = POINTS.T
    np.testing.assert_allclose(solution.value(POINTS), 60 * (x**2 / 2 + x**4 / 8 + y**2 / 2), rtol=1e-3)
    assert solution.result.first_order_share == 0


def test_coarse_grids_are_solved_until_an_undiscounted_orbit_has_settled():
    """Left at a residual of 0.3, they lead to a false solution that is 5 % off."""
    orbit = generate("orbits", 132).refined(1.5)
    np.testing.assert_allclose(
        hjbpi.solve(orbit.config).value(orbit.starts), orbit.value(orbit.starts), rtol=1e-3
    )


def test_actuator_a_thousand_times_faster_than_the_plant():
    grid = dict.fromkeys("xy", (-2, 2, 41))
    solution = hjbpi.solve(problem({"x": "y", "y": "1000*(u - y)"}, "x^2 + u^2", grid, 0, bound=10))
    want = riccati_value([[0, 1], [0, -1000]], [0, 1000], [1, 0], 1, 0)
    np.testing.assert_allclose(solution.value(POINTS), want, rtol=1e-5)


def test_a_step_that_makes_things_worse_is_taken_back_and_shortened():
    equation = discretise(
        problem({"x": "v", "v": "u"}, "x^2 + u^2", dict.fromkeys("xv", (-2, 2, 21)), 1, bound=1)
    )
    iterate = Iterate(equation, first_guess(equation))
    steps, before = NewtonSteps(iterate, None), iterate.value.copy()
    iterate.improve()
    residual, shift = iterate.residual, steps.control.shift
    steps.advance()
    iterate.value[::2] += 1
    iterate.improve()
    steps.review()
    np.testing.assert_array_equal(iterate.value, before)
    assert iterate.residual == pytest.approx(residual) and steps.control.shift >= 4 * shift

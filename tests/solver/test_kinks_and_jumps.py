"""The high-order scheme where V or the control is not smooth."""

import numpy as np
import pytest
import scipy.integrate

import hjbpi
from tests.support.problems import error, problem


@pytest.mark.parametrize("points", [31, 41, 61, 81])
def test_circling_in_a_kinked_valley_gains_nothing(points):
    """Primbs (1999). The open edge kinks V along x2 = 0, where the running cost vanishes."""
    drift = "-x1*(pi/2 + atan(5*x1)) - 5*x1^2/(2*(1 + 25*x1^2)) + 4*x2 + 3*u"
    grid = dict.fromkeys(["x1", "x2"], (-2, 2, points))
    config = problem({"x1": "x2", "x2": drift}, "x2^2 + u^2", grid, 0)

    def exact(x1, x2):
        return x1**2 * (np.pi / 2 + np.arctan(5 * x1)) + x2**2

    assert error(config, exact, lambda x1, x2: np.maximum(abs(x1), abs(x2)) <= 1) < 0.01


def fishery_cost(stock, growth=0.7, cost=0.2, effort=0.5, discount=0.15):
    """Clark (1976): go to the golden-rule stock as fast as possible, and stay."""
    shift = cost + 1 - discount / growth
    golden = (shift + np.sqrt(shift**2 + 8 * cost * discount / growth)) / 4
    rate = effort if stock > golden else 0

    def motion(time, state):
        x = state[0]
        return growth * x * (1 - x) - rate * x, np.exp(-discount * time) * (cost - x) * rate

    def arrives(_, state):
        return state[0] - golden

    arrives.terminal = True
    path = scipy.integrate.solve_ivp(motion, (0, 100), [stock, 0], events=arrives, rtol=1e-9, atol=1e-12)
    staying = (cost - golden) * growth * (1 - golden) / discount
    return path.y[1, -1] + np.exp(-discount * path.t[-1]) * staying


@pytest.mark.parametrize("points", [129, 200, 257, 600, 1025, 3000])
def test_a_singular_arc_settles_in_a_few_steps(points):
    limits = {"box": {"u": [0, "0.5*x"]}}
    grid = {"x": (0.02, 1.3, points)}
    solution = hjbpi.solve(
        problem({"x": "0.7*x*(1 - x) - u"}, "(0.2/x - 1)*u", grid, 0.15, constraints=limits),
        estimate=points == 200,  # its closed loops chatter along the arc, which takes long
    )
    stocks = [0.1, 0.3, 0.5, 0.8, 1.1]
    np.testing.assert_allclose(solution.value(np.c_[stocks]), [fishery_cost(x) for x in stocks], rtol=5e-4)
    assert solution.converged and len(solution.history) < 20


@pytest.mark.parametrize("points", [129, 200, 257])
@pytest.mark.parametrize("other", ["-y", "0.3*(x - 0.6) - y"])
def test_so_does_one_in_a_plane(points, other):
    dynamics, limits = {"x": "0.7*x*(1 - x) - u", "y": other}, {"box": {"u": [0, "0.5*x"]}}
    grid = {"x": (0.02, 1.3, points), "y": (-1, 1, points // 2 + 1)}
    solution = hjbpi.solve(problem(dynamics, "(0.2/x - 1)*u", grid, 0.15, constraints=limits), estimate=False)
    stocks = [0.1, 0.3, 0.5, 0.8, 1.1]
    values = solution.value([[x, 0.2] for x in stocks])
    np.testing.assert_allclose(values, [fishery_cost(x) for x in stocks], rtol=5e-4)
    assert solution.converged and len(solution.history) < 40


@pytest.mark.parametrize(("angles", "speeds", "accuracy"), [(448, 281, 0.02), (900, 901, 0.002)])
def test_the_foot_of_a_jump_stays_sharp_and_in_its_place(angles, speeds, accuracy):
    """The best swing of the pendulum grazes a jump of V. Its cost comes from open-loop collocation."""
    grid = {"theta": (-np.pi, np.pi, angles, "periodic"), "omega": (-2.5, 2.5, speeds)}
    dynamics = {"theta": "omega", "omega": "sin(theta) - 0.1*omega + u"}
    cost = "2*(1 - cos(theta)) + 0.1*omega^2 + 0.5*u^2"
    solution = hjbpi.solve(problem(dynamics, cost, grid, 0.05, bound=0.5))
    assert 0 < solution.node_values[0, speeds // 2] / 20.24376311 - 1 < accuracy


@pytest.mark.parametrize(("points", "share"), [(151, 0.3), (201, 0.2)])
def test_a_stall_with_a_tiny_running_cost_leaves_most_nodes_of_high_order(points, share):
    """Dosing a tumour. The costs come from a direct search over the switching times."""
    dynamics = {"q": "q*(1 - q)*(0.4*(1 + p + p^2 + p^3 + p^4) - 1)", "p": "p*(1 - p)*(0.5 - q - u)"}
    exits = [{"where": "p <= 10^(-1.5)", "cost": 0}, {"where": "p >= 1 - 10^(-1.5)", "cost": np.inf}]
    grid, limits = dict.fromkeys("qp", (0, 1, points)), {"box": {"u": [0, 3]}}
    solution = hjbpi.solve(
        problem(dynamics, "u + 0.01", grid, 0, constraints=limits, exits=exits), estimate=False
    )
    assert solution.value([[0.6, 0.9], [0.3, 0.5]]) == pytest.approx([2.249085, 3.301509], rel=0.02)
    assert solution.result.first_order_share < share

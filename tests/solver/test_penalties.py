"""V beside steep penalties, and the bounds that the costs imply."""

import numpy as np
import pytest

import hjbpi
from tests.support.problems import mesh, problem


def stock_to_clear(penalty, income, points, **solver):
    """Buying costs what selling pays, so V = -x - income·(10 - t) wherever the stock can be cleared."""
    return problem(
        {"x": "u", "t": 1},
        f"u - {income}",
        {"x": (-5, 5, points), "t": (0, 10, 21)},
        0,
        constraints={"box": {"u": [-3, 1]}},
        exits=[{"where": "t >= 10", "cost": f"{penalty}*x^2"}],
        solver=solver,
    )


@pytest.mark.parametrize("points", [31, 41, 45, 50])
@pytest.mark.parametrize("income", [0, -3])
@pytest.mark.parametrize("penalty", [100, 1e4])
def test_high_order_is_not_much_worse_than_upwind_before_a_deadline(penalty, income, points):
    starts = np.array([[1, 0], [-2, 0], [3, 2]])
    want = -starts[:, 0] - income * (10 - starts[:, 1]) - 1 / (4 * penalty)
    high, low = (
        hjbpi.solve(stock_to_clear(penalty, income, points, scheme=s), estimate=False)
        for s in ("high_order", "upwind")
    )
    assert abs(high.value(starts) - want).max() < 2 * abs(low.value(starts) - want).max() + 0.02
    between = np.random.default_rng(0).uniform([-2, 8], [2, 10], (500, 2))
    assert np.all(
        high.value(between) >= -between[:, 0] - income * (10 - between[:, 1]) - 2
    )  # the nodes beside the valley are 600 high
    x, t = mesh(high)
    assert np.all(high.node_values >= -x - income * (10 - t) - 0.03)


def test_noisy_store_with_a_steep_penalty_earns_no_more_than_it_could():
    """With the price in [0, 2] and |u| <= 1, no path earns more than 2 a unit of time."""
    config = problem(
        {"x": "u", "p": "2*(1 - p)", "t": 1},
        "p*u",
        {"x": (0, 1, 20, "constrain"), "p": (0, 2, 11, "reflect"), "t": (0, 3, 31)},
        0,
        bound=1,
        noise={"p": 0.4},
        exits=[{"where": "t >= 3", "cost": "1e5*max(0, abs(x - 0.5) - 0.06)^2"}],
    )
    high, low = (hjbpi.solve(config | {"solver": {"scheme": s}}) for s in ("high_order", "upwind"))
    assert np.all(high.node_values >= -2 * (3 - mesh(high)[2]) - 1e-9)
    assert high.value([0.5, 1, 0]) == pytest.approx(low.value([0.5, 1, 0]), abs=0.2)


@pytest.mark.parametrize("bonus", [0, 5])
def test_value_is_no_less_than_the_least_cost_for_ever(bonus):
    cost = f"1e4*max(0, abs(x - 0.03) - 0.1)^2 + 0.1*v^2 - {bonus}"
    solution = hjbpi.solve(
        problem({"x": "v", "v": "u"}, cost, dict.fromkeys("xv", (-1, 1, 31)), 0.1, bound=1)
    )
    assert solution.node_values.min() >= -bonus / 0.1 - 0.01
    assert solution.value([0.0, 0.0]) == pytest.approx(-bonus / 0.1, abs=0.01)


@pytest.mark.parametrize("income", [0, -3])
@pytest.mark.parametrize("penalty", [100, 1e4])
def test_steep_final_cost_does_not_drag_a_march_down(penalty, income):
    box, final = {"box": {"u": [-3, 1]}}, {"time": 10, "cost": f"{penalty}*x^2"}
    config = problem({"x": "u"}, f"u - {income}", {"x": (-5, 5, 41)}, 0, constraints=box, final=final)
    np.testing.assert_allclose(hjbpi.solve(config).value([[1], [-2]]) + 10 * income, [-1, 2], atol=0.03)

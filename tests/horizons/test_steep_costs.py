"""Finite final costs that are far too steep for the grid, against closed forms."""

import numpy as np
import pytest

import hjbpi
from tests.support.problems import problem


def steered(final, points=60, **changes):
    """On an even number of points, no node lies on the target."""
    settings = {"bound": 1, "final": {"time": 2, "cost": final}} | changes
    return hjbpi.solve(problem({"x": "u"}, "u^2", {"x": (-3, 3, points)}, 0, **settings), estimate=False)


@pytest.mark.parametrize(
    ("final", "exact"),
    [
        ("100*x^2", 1 / 2.01),
        ("1e8*x^2", 0.5),
        ("1e4*abs(x)", 0.5),
        ("1e6*max(x, 0)^2 - x/2", 0.5),
        ("1e4*(1 - cos(x))", 0.5),
        ("300 if x > 0 else 0", 0.5),
    ],
)
def test_a_state_that_can_reach_the_foot_pays_for_the_effort_alone(final, exact):
    assert steered(final).value([1]) == pytest.approx(exact, rel=0.004)


def test_one_that_cannot_pays_for_its_miss():
    solution = steered("1e4*x^2", 101)
    assert solution.value([2.8]) == pytest.approx(2 + 1e4 * 0.8**2, rel=0.01)
    assert np.isfinite(solution.node_values).all()


def test_a_miss_that_no_control_can_change_is_paid_however_small():
    grid, final = dict.fromkeys("xy", (-2, 2, 31)), {"time": 2, "cost": "1e4*(x^2 + y^2)"}
    config = problem({"x": "u", "y": "-2*y"}, "u^2", grid, 0, bound=1, final=final)
    assert hjbpi.solve(config, estimate=False).value([1, 1]) == pytest.approx(
        0.5 + 1e4 * np.exp(-8), rel=0.02
    )


@pytest.mark.parametrize("final", ["1e4*(x^2 + v^2)", "1e4*x^2 + 1e4*x*v + 1e4*v^2"])
def test_a_cart_comes_to_rest_as_if_it_had_to(final):
    """From rest at the distance 1, the least effort is 12/T³."""
    grid = dict.fromkeys("xv", (-2, 2, 41))
    config = problem({"x": "v", "v": "u"}, "u^2", grid, 0, bound=1, final={"time": 3, "cost": final})
    assert hjbpi.solve(config, estimate=False).value([1, 0]) == pytest.approx(12 / 27, rel=0.08)

"""Open edges towards which V falls."""

import numpy as np
import pytest

import hjbpi
from tests.support.problems import error, problem


def test_firm_with_an_option_to_close():
    """After Dixit and Pindyck: V is (c - d)/λ plus the power of d that makes it vanish at the exit."""
    closing, power = 0.024384, 0.5 - np.sqrt(0.25 + 2 * 0.02 / 0.01)
    exits = [{"where": f"d <= {closing}", "cost": 0}]
    config = problem({"d": 0}, "0.04 - d", {"d": (0, 0.2, 41)}, 0.02, (), noise={"d": "0.1*d"}, exits=exits)
    assert (
        error(
            config,
            lambda d: (0.04 - d - (0.04 - closing) * (d / closing) ** power) / 0.02,
            lambda d: d > 0.03,
        )
        < 5e-3
    )


@pytest.mark.parametrize(("power", "sign", "level"), [(0.5, -1, 0), (0.5, -1, 10), (1.5, -1, 0), (-1, 1, 0)])
def test_power_of_a_growing_price(power, sign, level):
    rate = 0.1 - 0.02 * power - 0.02 * power * (power - 1)
    cost = f"{level} + {sign}*p^({power})"
    grid = {"p": {"range": [0.2, 5], "points": 121, "uniform_in": "log(p)"}}
    config = problem({"p": "0.02*p"}, cost, {}, 0.1, (), noise={"p": "0.2*p"}) | {"grid": grid}
    assert hjbpi.solve(config).value([4.0]) == pytest.approx(level / 0.1 + sign * 4**power / rate, rel=0.01)


def test_capital_that_grows_out_of_the_box():
    """The best investment is constant, and leads to k = 20."""
    config = problem({"k": "u - k/10"}, "u^2 - 0.6*k", {"k": (0, 5, 51)}, 0.05, bound=3)
    assert error(config, lambda k: -4 * k - 80) < 1e-3


def test_profit_that_falls_outward_in_one_state_of_two():
    config = problem(
        {"x": "u", "y": "0.05*y"}, "x^2 + u^2 - sqrt(y)", {"x": (-1, 1, 21), "y": (0.5, 4, 41)}, 0.1
    )
    assert error(config, lambda x, y: (np.sqrt(4.01) - 0.1) / 2 * x**2 - np.sqrt(y) / 0.075) < 5e-3


@pytest.mark.parametrize("sign", [1, -1])
def test_state_that_outruns_the_discount_is_not_given_a_value_in_silence(sign):
    config = problem(
        {"x": "x/2"},
        f"{sign}*x^2",
        {"x": (-1, 1, 41)},
        0.1,
        (),
        simulation={"initial_states": [[0.5]], "horizon": 1},
    )
    with pytest.raises(hjbpi.NotConvergedError, match="edge"):
        hjbpi.solve(config)

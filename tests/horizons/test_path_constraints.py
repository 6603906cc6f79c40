"""Walls and obstacles where long steps do not apply, against closed forms."""

import numpy as np
import pytest
import scipy

import hjbpi
from hjbpi.config import as_config
from hjbpi.solving import solve_config
from tests.support.given_solutions import axis

CART = {
    "controls": ["u"],
    "dynamics": {"x": "v", "v": "u"},
    "cost": "1 + u^2/2",
    "final": {"time": 3.2},
    "grid": {"x": axis(-1, 1, 41, ["open", "constrain"]), "v": axis(-2, 2, 41)},
}
LINE = {"controls": ["u"], "dynamics": {"x": "u"}, "final": {"time": 2}, "grid": {"x": axis(-1, 1.2, 56)}}


def solved(settings, **changes):
    return solve_config(as_config(settings | changes))


@pytest.mark.parametrize(
    ("changes", "rest"),
    [
        ({"adversary": {"stopping": {"cost": -1e4}}}, []),
        (
            {
                "dynamics": CART["dynamics"] | {"z": "-z"},
                "noise": {"z": 0.3},
                "cost": "1 + u^2/2 + 1e-6*z^2",
                "grid": CART["grid"] | {"z": axis(-1, 1, 3, "reflect")},
            },
            [0],
        ),
    ],
    ids=["a game", "noise that moves no wall"],
)
def test_braking_before_a_wall_has_its_price(changes, rest):
    """Coming to rest from the speed v within the distance d costs 2v³/(9d)."""
    assert solved(CART, **changes).value([0, 1, *rest]) - 3.2 == pytest.approx(2 / 9, rel=0.03)


def test_and_is_not_free_where_the_wall_forces_a_dear_stop():
    solution = solved(CART, stopping={"cost": 1e4})
    assert solution.node_values.min() == pytest.approx(3.2)
    assert solution.value([0, 1]) - 3.2 == pytest.approx(2 / 9, rel=0.03)
    weak = solved(CART, stopping={"cost": 1e4}, constraints={"box": {"u": [-1, 1]}})
    assert weak.stops([1, 2]) and weak.value([1, 2]) == 1e4 and not weak.stops([0, 1])


def test_a_moving_wall_pushes_the_state_against_an_adversary():
    """It must reach 0 at the horizon, against the whole of the disturbance."""
    adversary = {"controls": ["d"], "constraints": {"box": {"d": [-0.3, 0.3]}}}
    exits = [{"where": "x > 1 - t/2", "cost": np.inf}]
    solution = solved(LINE, dynamics={"x": "u + d"}, cost="u^2", adversary=adversary, exits=exits)
    assert solution.value([[0.5], [1.1]]) == pytest.approx([1.1**2 / 2, np.inf], rel=0.03)


@pytest.mark.parametrize("wall", [0.41, 0.43])
@pytest.mark.parametrize("thickness", [0.06, 2])
def test_a_path_leans_on_an_obstacle_between_the_nodes_and_keeps_out_of_it(wall, thickness):
    exits = [{"where": f"{wall} < x < {wall + thickness}", "cost": np.inf}]
    solution = solved(LINE, cost="-x", constraints={"box": {"u": [-1, 1]}}, exits=exits)
    exact = wall**2 / 2 - 2 * wall
    assert solution.value([0]) == pytest.approx(exact, abs=0.015)  # a fifth of a cell, for the whole horizon
    run = hjbpi.simulate(solution, initial_states=[[0]])["hjb"]
    assert wall - 0.08 < run.states.max() < wall  # within two cells


def test_a_store_that_drains_is_filled_just_enough():
    """At a steady rate, so that it is empty at the horizon. Below 0.5 even the full rate is too little."""
    changes = {"dynamics": {"x": "u - 1.5"}, "constraints": {"box": {"u": [0, 1]}}, "final": {"time": 1}}
    solution = solved(LINE, **changes, cost="u^2", grid={"x": axis(0, 2, 81, "constrain")})
    assert solution.value([[0.4], [0.7], [1.2]]) == pytest.approx([np.inf, 0.8**2, 0.3**2], rel=0.02)


def test_a_control_outruns_the_noise_before_a_cliff():
    """By the Hopf-Cole transform, V is minus the logarithm of the chance to survive without control."""
    changes = {
        "noise": {"x": 1},
        "cost": "u^2/2",
        "final": {"time": 1},
        "exits": [{"where": "x <= 0", "cost": np.inf}],
    }
    starts = np.array([0.5, 1.5])
    exact = -np.log(scipy.special.erf(starts / 2**0.5))
    crude, fine = (solved(LINE, **changes, grid={"x": axis(0, 4, n)}) for n in (41, 81))
    errors = [abs(each.value(starts[:, None]) / exact - 1).max() for each in (crude, fine)]
    assert errors[1] < min(0.06, errors[0] / 2)
    assert np.isfinite(fine.node_values[1:]).all()


def test_so_it_does_when_it_brakes():
    """That chance is from seeded paths."""
    speeds = 1 + np.random.default_rng(0).normal(0, 0.1, (20_000, 100)).cumsum(axis=1)
    places = scipy.integrate.cumulative_trapezoid(np.insert(speeds, 0, 1, axis=1), dx=0.01)
    exact = -np.log((places.max(axis=1) < 1).mean())
    solution = solved(
        CART, noise={"v": 1}, cost="u^2/2", final={"time": 1}, grid=CART["grid"] | {"v": axis(-3, 3, 41)}
    )
    assert solution.value([0, 1]) == pytest.approx(exact, rel=0.06)


def test_a_path_that_ends_on_the_brink_of_an_obstacle_stays_outside():
    changes = {
        "dynamics": {"x": "u - 1"},
        "final": {"time": 1},
        "exits": [{"where": "x < 0", "cost": np.inf}],
    }
    solution = solved(LINE, **changes, cost="u^2", grid={"x": axis(-0.3, 2, 81)})
    run = hjbpi.simulate(solution, initial_states=[[0.5], [0.2]])["hjb"]
    assert run.cost.ravel() == pytest.approx([0.5**2, 0.8**2], rel=0.1)

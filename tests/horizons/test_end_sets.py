"""A final cost that is infinite outside a set, against closed forms."""

import numpy as np
import pytest

import hjbpi
from hjbpi import InputError
from hjbpi.solving import solve_config
from tests.support.timed_problems import CAKE, REGULATOR, config, solved

BOUNDED = {"box": {"u": [-1, 1]}}
NEAR_ZERO, LEFT = "0 if abs(x) <= 0.2 else .inf", "0 if x <= 0 else .inf"
PUSHED = {"controls": ["d"], "constraints": {"box": {"d": [-0.3, 0.3]}}}


def steered(final, **changes):
    return solved(REGULATOR, **{"cost": "u^2", "final.cost": final, "grid.x.points": 101} | changes)


@pytest.mark.parametrize(
    ("final", "changes", "exact"),
    [
        (NEAR_ZERO, {}, [0.09, 0.64]),
        (NEAR_ZERO, {"constraints": BOUNDED}, [0.09, 0.64]),
        (NEAR_ZERO, {"constraints": BOUNDED, "cost": "abs(u)", "grid.x.points": 201}, [0.3, 0.8]),
        ("0 if x == 0 else .inf", {"cost": "x^2 + u^2"}, np.array([0.25, 1]) / np.tanh(1)),
        ("1 + 0.3*x if abs(x) >= 1.5 else .inf", {}, [2.45, 1.7]),
        (LEFT, {"discount": 1}, np.array([0.25, 1]) / (np.e - 1)),
        (LEFT, {"dynamics.x": "u + d", "adversary": PUSHED}, [0.64, 1.69]),
        ("5e6 if x <= 0 else .inf", {"cost": "1e9*u^2", "final.time": 100}, [7.5e6, 15e6]),
    ],
    ids=["interval", "bounded", "fuel", "point", "two parts", "discount", "game", "large units"],
)
def test_value_and_arrival(final, changes, exact):
    solution = steered(final, **changes)
    assert solution.value([[0.5], [1]]) == pytest.approx(exact, rel=0.012)
    assert np.isfinite(hjbpi.simulate(solution, initial_states=[[0.5], [1]])["hjb"].cost).all()


@pytest.mark.parametrize("points", [100, 101])
def test_a_point_is_reached_at_nearly_full_speed_whether_or_not_it_is_a_node(points):
    changes = {"constraints": BOUNDED, "final.time": 2, "grid.x.range": [-3, 3], "grid.x.points": points}
    starts = np.array([1, 1.5, 1.7])
    solution = steered("0 if x == 0 else .inf", **changes)
    assert solution.value(starts[:, None]) == pytest.approx(starts**2 / 2, rel=0.01)


def test_states_out_of_reach_have_an_infinite_value():
    solution = steered(NEAR_ZERO, constraints=BOUNDED)
    assert solution.value([[1.1], [1.3]]) == pytest.approx([0.81, np.inf], rel=0.01)
    assert solution.value([[0.5], [0.8]], time=0.5) == pytest.approx([0.18, np.inf], rel=0.02)
    assert solution.value([[0.1], [0.4]], time=1) == pytest.approx([0, np.inf], abs=1e-9)


def test_a_state_that_the_control_reaches_through_another():
    grid = {"x": {"range": [-2, 2], "points": 41}, "v": {"range": [-3, 3], "points": 41}}
    solution = steered(NEAR_ZERO, dynamics={"x": "v", "v": "u"}, grid=grid, simulation=None)
    assert solution.value([[1, 0], [0.2, -1]]) == pytest.approx([1.92, 1.08], rel=2e-3)  # 3 (|x + v| - 0.2)²


def test_a_bequest_must_be_left():
    solution = solved(CAKE, final__reward="0 if x >= 0.2 else -.inf")
    assert solution.value([[1.2], [2.2], [0.05]]) == pytest.approx([2, 8**0.5, -np.inf], rel=5e-3)


def test_noise_that_no_control_can_undo_is_refused():
    with pytest.raises(InputError, match="chance moves x"):
        steered(NEAR_ZERO, constraints=BOUNDED, noise={"x": 0.1})


@pytest.mark.parametrize("final", [NEAR_ZERO, "1e4*abs(x)"])
def test_a_solve_resumes_in_a_later_march(final):
    given, checkpoints = config(REGULATOR, final__cost=final), []
    whole = solve_config(given, progress=lambda progress: checkpoints.append(progress.checkpoint()))
    resumed = solve_config(given, resume=checkpoints[len(checkpoints) // 2])
    np.testing.assert_allclose(resumed.node_values, whole.node_values, rtol=1e-9, atol=1e-12)


def test_verify_counts_a_miss_as_no_arrival():
    solution = steered(NEAR_ZERO, constraints=BOUNDED, grid__x__points=41)
    starts = hjbpi.verify(solution, initial_states=[[0.5], [1.7]], samples=1, threads=1).starts
    assert [start.reached for start in starts] == [True, False]

"""Where paths leave the box though a controller tries to hold them, V is solved for beyond it."""

import pickle

import numpy as np
import pytest

import hjbpi
from tests.support.given_solutions import axis

WEAK = {"controls": ["u"], "constraints": {"box": {"u": [-1, 1]}}, "grid": {"x": axis(-2, 2, 81)}}
GAME = WEAK | {
    "adversary": {"controls": ["d"], "constraints": {"box": {"d": [-2, 2]}}},
    "dynamics": {"x": "u + d"},
}
OVERSHOOT = WEAK | {
    "parameters": {"pace": 1},
    "dynamics": {"x": "v", "v": "u"},
    "cost": "pace",
    "discount": 0,
    "exits": [{"where": "x <= -1", "cost": 0}],
    "grid": {"x": axis(-1.2, 1, 45), "v": axis(-2, 2, 41)},
}
TIME = 1.5 + np.sqrt(1.5**2 + 3)


def from_start(settings, *start):
    return hjbpi.solve(settings | {"simulation": {"initial_states": [start]}})


@pytest.mark.parametrize(
    ("settings", "start", "exact"),
    [
        (WEAK | {"dynamics": {"x": "x + u"}, "cost": "x^2", "discount": 3}, [1.9], 1 / 3 + 0.9 + 0.9**2),
        (GAME | {"cost": "x^2", "discount": 1}, [1.5], 1.5**2 + 5),
        (GAME | {"final": {"time": 1, "cost": "min(x^4, 50)"}}, [1.9], 50),
        (
            WEAK | {"dynamics": {"x": "3 + u"}, "cost": "x^4", "final": {"time": 1}},
            [1.5],
            (3.5**5 - 1.5**5) / 10,
        ),
        (OVERSHOOT, [0.5, 1.5], TIME),
    ],
    ids=["regulator", "game", "game whose first V breaks its bounds", "horizon", "least time"],
)
def test_v_is_that_of_the_whole_space(settings, start, exact):
    solution = from_start(settings, *start)
    assert solution.value(start) == pytest.approx(exact, rel=2e-3)
    assert abs(solution.value(start) - exact) <= 3 * solution.error(start) and not solution.warnings
    assert solution.node_values.shape == tuple(each["points"] for each in settings["grid"].values())


def test_a_path_that_stays_inside_needs_no_second_solve():
    assert from_start(OVERSHOOT, 0, 0).problem.margin == 0


def test_later_solves_reach_as_far(tmp_path):
    solution = from_start(OVERSHOOT, 0.5, 1.5)
    for each in (
        hjbpi.load_solution(hjbpi.save_solution(solution, tmp_path)),
        pickle.loads(pickle.dumps(solution)),
    ):
        assert each.sensitivities([0.5, 1.5])["pace"] == pytest.approx(TIME, rel=1e-3)
        assert each.problem.margin == solution.problem.margin > 0

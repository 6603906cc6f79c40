import pickle

import numpy as np

from tests.support.given_solutions import axis, given_solution, random_states


def test_a_solution_survives_pickling():
    dynamics = {"x": "abs(exp(x^1.5))*u"}
    settings = {"controls": ["u"], "dynamics": dynamics, "cost": "x^2 + u^2", "grid": {"x": axis(0, 1, 11)}}
    solution = given_solution(settings, value=lambda x: 2 * x, gradient=lambda x: [2 + 0 * x])
    states = random_states(solution, 5)
    copy = pickle.loads(pickle.dumps(solution))
    np.testing.assert_allclose(copy.control(states), -np.exp(states**1.5))  # -g V′ / 2

"""Games whose players share a term, in which the adversary sees the control."""

import numpy as np
import pytest
import scipy.linalg

import hjbpi
from hjbpi import InputError
from hjbpi.problem.build import build_problem
from hjbpi.problem.minimisers.hamiltonian import choose_minimiser
from tests.support import commands
from tests.support.timed_problems import UNCERTAIN_GAIN, config, solved

STATES = np.array([[1.0], [-0.5]])
SQUARES = STATES[:, 0] ** 2
CROSSED = {"dynamics.x": "x/2 + u + d", "adversary": {"controls": ["d"]}}


def riccati(drift, gain):
    return (drift + np.hypot(drift, gain)) / gain**2


GAMES = {
    "undiscounted": ({}, riccati(0.5, 0.5)),
    "from a given control": ({"solver.initial_control": {"u": "-3*x"}}, riccati(0.5, 0.5)),
    "a reward": ({"cost": None, "reward": "-x^2 - u^2", "discount": 0.3}, -riccati(0.35, 0.5)),
    "a horizon": ({"dynamics.x": "(1 + d)*u", "final": {"time": 1}}, 2 * np.tanh(0.5)),
    "a graded axis": ({"grid.x.uniform_in": "asinh(x)", "discount": 0.3}, riccati(0.35, 0.5)),
    "choices": ({"adversary.constraints": {"choices": {"d": [-0.25, 0, 1]}}}, riccati(0.5, 0.75)),
    "a ball": ({"adversary.constraints": {"ball": {"radius": 0.5}}}, riccati(0.5, 0.5)),
    "a worst gain within the bounds": ({"dynamics.x": "x/2 + (1 + (d - 0.2)^2)*u"}, riccati(0.5, 1)),
    "a powerless adversary": ({"adversary.constraints": {"box": {"d": [0, 0]}}}, riccati(0.5, 1)),
    "a parameter, in a term of its own": ({"dynamics.x": "(0.5 + d)*x + u"}, riccati(1, 1)),
    "a penalised adversary": (
        CROSSED | {"cost": "x^2 + u^2 + u*d - 4*d^2"},
        scipy.linalg.solve_continuous_are([[0.5]], [[1, 1]], [[1]], [[1, 0.5], [0.5, -4]]).item(),
    ),
}


@pytest.mark.parametrize(("changes", "weight"), GAMES.values(), ids=GAMES)
def test_v_solves_the_worst_plants_riccati_equation(changes, weight):
    assert solved(UNCERTAIN_GAIN, **changes).value(STATES) == pytest.approx(weight * SQUARES, rel=2e-4)


def test_v_is_the_cost_against_the_worst_gain(tmp_path):
    solution = hjbpi.load_solution(hjbpi.save_solution(solved(UNCERTAIN_GAIN), tmp_path))
    assert solution.control(STATES) == pytest.approx(-riccati(0.5, 0.5) / 2 * STATES, rel=1e-4)
    assert solution.adversary_control(STATES).tolist() == [[-0.5], [-0.5]]
    runs = hjbpi.simulate(solution, compare=["undisturbed"], threads=1)
    assert runs["hjb"].mean_cost == pytest.approx(solution.value(STATES), rel=1e-4)
    assert (runs["undisturbed"].mean_cost < 0.5 * runs["hjb"].mean_cost).all()


def test_the_adversary_moves_second():
    """As in matching pennies, whoever did would win."""
    changes = {"dynamics.x": "u*d", "cost": 0, "constraints": {"choices": {"u": [-1, 1]}}}
    solution = solved(UNCERTAIN_GAIN, **changes, final={"time": 1, "cost": "x"})
    assert solution.value(STATES) == pytest.approx(STATES[:, 0] + 0.5)
    assert (solution.control(STATES) * solution.adversary_control(STATES) == 0.5).all()


def test_the_search_finds_the_least_of_the_largest():
    """Against every pair on a fine grid. No pair is a saddle point, and some u are undefined."""
    changes = {"dynamics.x": "sin(2*u - d) + x*u*d", "cost": "(u - d)^2/4 - sqrt(u + 0.8)/5", "discount": 1}
    problem = build_problem(config(UNCERTAIN_GAIN, **changes, constraints={"box": {"u": [-1, 1]}}))
    inputs = np.random.default_rng(0).normal(size=(40, 2))

    def hamiltonian(x, slope, u, d):
        return slope * (np.sin(2 * u - d) + x * u * d) + (u - d) ** 2 / 4 - np.sqrt(u + 0.8) / 5

    u, d = (choose_minimiser(problem, opposing=side).controls(inputs)[:, 0] for side in (False, True))
    every_u, every_d = np.linspace(-0.8, 1, 1801)[:, None], np.linspace(-0.5, 0.5, 201)
    for point, own, reply in zip(inputs, u, d, strict=True):
        found = hamiltonian(*point, own, reply)
        assert found >= hamiltonian(*point, own, every_d).max() - 1e-9
        assert found <= hamiltonian(*point, every_u, every_d).max(axis=1).min() + 1e-4


def test_check_shows_both_players_terms(workspace):
    shown = commands.hjbpi("check", commands.write_config(UNCERTAIN_GAIN)).output
    assert "b = 0.5*x + (1 + d)*u" in shown and "the adversary has d" in shown


LOSING = CROSSED | {"cost": "x^2 + u^2 - u*d - 1.5*d^2"}
REFUSALS = {
    "must be over 1.333 times": LOSING,
    "the adversary can gain without limit": LOSING | {"discount": 0.3},
    "not strictly concave in the adversary's d": {"adversary": {"controls": ["d"]}},
    "must come to rest": {"dynamics.x": "x/2 + (1 + d)*u + d"},
    "be free to move round 0": LOSING | {"adversary.constraints": {"box": {"d": [0, 1]}}},
}


@pytest.mark.parametrize(("message", "changes"), REFUSALS.items(), ids=range(len(REFUSALS)))
def test_refusals(message, changes):
    with pytest.raises(InputError, match=message):
        solved(UNCERTAIN_GAIN, **changes)

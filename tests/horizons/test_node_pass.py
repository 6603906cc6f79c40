"""The explicit march's use of the pass over the nodes, against policy improvement and brute force."""

import numpy as np
import pytest

from hjbpi.accuracy.preparing import prepare
from hjbpi.solver.march.hamiltonian import TimedHamiltonian
from hjbpi.solver.march.precision import working_precision
from hjbpi.solver.march.stage import Stage, take_stage
from tests.support.timed_problems import REGULATOR, config, solved

PLANE = """
controls: [u, w]
dynamics: {x: sin(y) + u, y: x - t + (2 + x)*w}
cost: x^2 + u^2 + 0.3*w^2 + x*u
constraints:
  box: {u: [-1, 0.5], w: [-0.4, 1]}
discount: 0.3
final: {time: 1}
grid:
  x: {range: [-1, 1], points: 23}
  y: {range: [0, 2*pi], points: 19, edge: periodic}
"""
PENALISED = {"controls": ["d"]}
VARIANTS = {
    "plain": {},
    "bang-bang": {"cost": "x^2 + y*w"},
    "one control on two axes": {"dynamics": {"x": "sin(y) + u", "y": "x - cos(y)*u"}},
    "noise": {"noise": {"x": "0.3*x", "y": 0.2}},
    "exit": {"exits": [{"where": "x^2 + (y - 3)^2 < 0.3", "cost": 2}]},
    "walls": {"grid.x.edge": ["reflect", {"value": 1}]},
    "varying discount": {"discount": "1 + x*t"},
    "penalised adversary": {"adversary": PENALISED, "dynamics.x": "u + d", "cost": "u^2 + w^2 - 3*d^2"},
}


def slopes_in_time(problem, scheme, value, precision, measures=True):
    """-∂V/∂t from a stage of an explicit step, and from a policy improvement."""
    hamiltonian, stepped = TimedHamiltonian(problem, scheme), np.empty(len(value))
    iterate = hamiltonian.iterate
    hamiltonian.move_to(0.4)
    hamiltonian.settle(value)
    hamiltonian.take(value)
    stops, opposing = iterate.stops, iterate.policy.opposing_rates
    euler = Stage(value, stepped, stops, opposing, 1.0, 1.0, 1.0, -np.inf, 1.0, False, False, measures)
    iterate.pass_over_nodes(take_stage, (euler,), iterate.make_pieces(None, precision))
    hamiltonian.improve(value)
    return stepped - value, iterate.policy.residual


@pytest.mark.parametrize("measures", [False, True])
@pytest.mark.parametrize("changes", VARIANTS.values(), ids=VARIANTS)
def test_a_stage_in_single_precision_has_the_residual_of_an_improvement(changes, measures):
    problem, _ = prepare(config(PLANE, **changes))
    assert working_precision(problem) is np.float32
    value = np.random.default_rng(0).normal(size=problem.grid.size)
    np.testing.assert_allclose(*slopes_in_time(problem, "upwind", value, np.float32, measures), 1e-4, 1e-4)


CHASE = """
controls: [u]
constraints: {box: {u: [-1, 2]}}
adversary: {controls: [d], constraints: {box: {d: [-0.2, 0.8]}}}
dynamics: {x: sin(x) + u + d}
final: {time: 1}
grid: {x: {range: [0, 2*pi], points: 40, edge: periodic}}
"""


def test_a_drift_that_both_players_drive_is_upwinded_once():
    """Godunov's flux, for each action of the controller: both bounds, and holding the middle still."""
    problem, _ = prepare(config(CHASE))
    (axis,), value = problem.grid.axes, np.random.default_rng(0).normal(100, size=40)
    forward, backward = (
        (np.roll(value, -1) - value) / axis.spacing,
        (value - np.roll(value, 1)) / axis.spacing,
    )
    own = np.sin(axis.nodes)
    u = np.array([np.full(40, -1), np.full(40, 2), np.clip(-own - 0.3, -1, 2)])
    drifts = own + u + np.linspace(-0.2, 0.8, 20001)[:, None, None]
    want = (drifts * np.where(drifts > 0, forward, backward)).max(axis=0).min(axis=0)
    for got in slopes_in_time(problem, "upwind", value, np.float32):
        np.testing.assert_allclose(got, want, atol=1e-3)


def test_explicit_steps_have_slopes_of_fifth_order():
    errors = []
    for points in (20, 40):
        problem, _ = prepare(config(CHASE, **{"grid.x.points": points, "dynamics.x": "4 + u + d"}))
        x = problem.grid.axes[0].nodes
        got, _ = slopes_in_time(problem, "high_order", 100 + np.sin(x), np.float32)
        want = np.cos(x) * np.where(np.cos(x) > 0, 4 - 1 + 0.8, 4 + 2 - 0.2)
        errors.append(np.median(abs(got - want)))
    assert 4.5 < np.log2(errors[0] / errors[1]) < 5.5


FAR_FROM_ZERO = {
    "a constant": ({"dynamics.x": "u - 1e5", "cost": "x^2 + (u - 1e5)^2"}, np.tanh(1)),
    "a reference": ({"dynamics.x": "u - 1e4*sin(t)", "cost": "x^2 + (u - 1e4*sin(t))^2"}, np.tanh(1)),
    "a narrow box": (
        {"dynamics.x": "u - 1e7", "cost": "x^2", "constraints": {"box": {"u": [1e7 - 0.3, 1e7 + 0.3]}}},
        (1 - 0.7**3) / 0.9,
    ),
}


@pytest.mark.parametrize(("changes", "value"), FAR_FROM_ZERO.values(), ids=FAR_FROM_ZERO)
def test_a_control_that_works_far_from_zero_is_not_lost_to_rounding(changes, value):
    assert solved(REGULATOR, **changes).value([1]) == pytest.approx(value, rel=2e-5)

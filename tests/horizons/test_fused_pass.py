"""The one pass for both players, against the policy improvement that serves any problem."""

import numpy as np
import pytest

from hjbpi.accuracy.preparing import prepare
from hjbpi.solver.march.by_improvement import ImprovingEvaluator
from hjbpi.solver.march.fused.eligibility import can_fuse
from hjbpi.solver.march.fused.evaluator import FusedEvaluator
from hjbpi.solver.march.hamiltonian import TimedHamiltonian
from hjbpi.solver.march.stage import Stage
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


@pytest.mark.parametrize("changes", VARIANTS.values(), ids=VARIANTS)
def test_first_order_residuals_agree_on_a_rough_value(changes):
    problem, _ = prepare(config(PLANE, **changes))
    assert can_fuse(problem)
    hamiltonian, value = (
        TimedHamiltonian(problem, "upwind"),
        np.random.default_rng(0).normal(size=problem.grid.size),
    )
    evaluators = [FusedEvaluator(hamiltonian), ImprovingEvaluator(hamiltonian)]
    fused, improved = np.empty((2, len(value)))
    for evaluator, out in zip(evaluators, (fused, improved), strict=True):
        hamiltonian.move_to(0.4)
        hamiltonian.settle(value)
        euler = Stage(
            value, value, out, hamiltonian.iterate.stops, 1.0, 1.0, -np.inf, 1.0, False, False, True
        )
        evaluator.take(euler, 0.3)
    np.testing.assert_allclose(fused - value, improved - value, rtol=1e-4, atol=1e-4)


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

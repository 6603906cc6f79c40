"""The gridless solver against known answers."""

import sys

import numpy as np
import pytest
import scipy

import hjbpi
from hjbpi.config import as_config
from hjbpi.gridless.costs import white_noise
from hjbpi.gridless.iteration import PolicyIteration
from hjbpi.gridless.paths import Integrator
from hjbpi.gridless.records import Trial
from hjbpi.gridless.task import Task
from hjbpi.solving import solve_config
from tests.gridless.problems import CHAIN, STORED, TWISTED, chain_value

STARTS = np.random.default_rng(1).uniform(-1.5, 1.5, (6, 7))
NOISY = {
    "controls": ["u"],
    "dynamics": {"x": "0.5*x - 0.3*x^3 + 0.2 + u"},
    "noise": {"x": 0.4},
    "cost": "x^2 + 0.3*u^2 + 1",
    "constraints": {"box": {"u": [-0.6, 0.6]}},
    "discount": 0.2,
    "grid": {"x": {"range": [-2, 2]}},
    "solver": {"scheme": "gridless", "max_iterations": 8},
}


def test_a_chain_comes_close_to_its_known_optimum_and_says_how_close():
    checkpoints = []
    solution = hjbpi.solve(CHAIN, progress=lambda progress: checkpoints.append(progress.checkpoint()))
    best, runs = chain_value(STARTS), hjbpi.simulate(solution, initial_states=STARTS, compare=["lqr"])
    gaps, lqr_gaps = (runs[name].mean_cost - best for name in ("hjb", "lqr"))
    assert (gaps > 0).all() and (gaps / best).mean() < 0.01 < 0.03 < (lqr_gaps / best).mean()
    assert solution.value(STARTS) == pytest.approx(runs["hjb"].mean_cost, rel=5e-4)
    assert (gaps < 1.2 * solution.error(STARTS)).all() and solution.error(STARTS).sum() < 2 * gaps.sum()
    assert solution.trial["stabilised"] == 1 and solution.trial["mean_cost"] < solution.trial["lqr_mean_cost"]
    # V = |x|² to second order, so Riccati's law is u = -2x/0.4.
    assert solution.control(1e-6 * STARTS) == pytest.approx(-5e-6 * STARTS, rel=1e-3, abs=1e-9)

    resumed = PolicyIteration(Integrator(solution.task), 0, 5)
    resumed.restore(checkpoints[2])
    assert np.array_equal(resumed.run(None).best.directions, solution.result.ridges.directions)


def test_lasting_noise_and_a_drift_agree_with_the_grid_solver():
    on_grid = hjbpi.solve(
        NOISY | {"solver": {}, "grid": {"x": {"range": [-4, 4], "points": 201}}}, estimate=False
    )
    solution, x = hjbpi.solve(NOISY), np.array([[-1.5], [0], [1.2]])
    misses = abs(solution.value(x) - on_grid.value(x))
    assert (misses < 0.01 * on_grid.value(x)).all() and (misses < 1.5 * solution.error(x)).all()
    assert solution.control([[0], [-0.2]]) == pytest.approx(on_grid.control([[0], [-0.2]]), abs=0.1)


def test_a_stiff_linear_problem_has_the_law_and_the_value_of_riccati():
    size, changes = 10, {"y_0": "0", "y_11": "0"}
    heat = {
        "indices": {"i": [1, size]},
        "controls": ["u"],
        "definitions": changes,
        "dynamics": {"y_i": "100*(y_(i-1) - 2*y_i + y_(i+1)) + 9*y_i + i*u"},
        "cost": "sum(y_i^2) + 0.01*u^2",
        "discount": 0,
        "grid": {"y_i": {"range": [-1, 1]}},
        "solver": {"max_iterations": 2},
    }
    a = 100 * (np.eye(size, k=1) + np.eye(size, k=-1)) - 191 * np.eye(size)
    b = np.arange(1.0, size + 1)[:, None]
    p = scipy.linalg.solve_continuous_are(a, b, np.eye(size), [[0.01]])
    solution, x = hjbpi.solve(heat), np.random.default_rng(0).uniform(-1, 1, (5, size))
    assert solution.control(x) == pytest.approx(-100 * x @ p @ b, rel=1e-9)
    misses = abs(solution.value(x) - (x @ p * x).sum(axis=1))
    assert (misses < solution.error(x)).all() and (solution.error(x) < 0.01 * solution.value(x)).all()


@pytest.mark.parametrize(
    "constraints",
    [TWISTED["constraints"], {"box": {"u": [-0.5, 0.6]}}, {"polytope": ["u + v <= 1.5", "u >= -0.7"]}],
    ids=["ball", "box", "polytope"],
)
def test_the_adjoint_is_the_gradient_of_the_cost(constraints):
    noisy = TWISTED | {"constraints": constraints, "noise": {"w": "0.2*w", "y": {"b": "0.1*sin(a)"}}}
    task, law = Task(as_config(noisy)), hjbpi.load_solution(STORED).result.ridges
    integrator, starts = Integrator(task), task.starts(np.random.default_rng(0), 8)

    def follow(offsets):
        return integrator.follow(law, offsets, white_noise((0,), 2, 8), np.full(10, 0.1), keep=True)

    *_, first = integrator.adjoint(law, follow(starts), law)
    shifts = 1e-6 * np.eye(3)[..., None]
    slopes = [(follow(starts + h).totals(law) - follow(starts - h).totals(law)) / 2e-6 for h in shifts]
    assert first.gradients == pytest.approx(np.array(slopes), abs=1e-4)


def test_starts_beyond_the_controls_are_owned_up_to():
    """x' = x + u with |u| ≤ 1 can be held only within |x| < 1, which is half of the range."""
    hopeless = NOISY | {"dynamics": {"x": "x + u"}, "noise": None, "cost": "x^2 + u^2", "discount": 0}
    changes = {"constraints.box.u": [-1, 1], "solver.max_iterations": 1}
    solution = solve_config(as_config(hopeless).updated(changes))
    low, high = solution.trial["stabilised_interval"]
    assert low < 0.5 < high < low + 0.15 and "stabilises only" in solution.warnings[0]
    assert solution.value([1.5]) == solution.error([1.5]) == np.inf
    assert "does not stabilise (1.5)" in solution.doubt_at([1.5])


def test_the_interval_is_clopper_and_pearsons():
    held = np.arange(40) < 33
    figures = Trial(np.zeros((40, 1)), np.ones(40), np.ones(40), held, held | True, np.zeros(1)).figures()
    assert figures["stabilised_interval"] == pytest.approx(scipy.stats.binomtest(33, 40).proportion_ci())
    assert figures["lqr_stabilised_interval"] == pytest.approx((0.025 ** (1 / 40), 1))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"final": {"time": 1}}, "does not take `final`"),
        ({"exits": [{"where": "x > 1", "cost": 0}]}, "does not take `exits`"),
        ({"jumps": [{"rate": 1, "to": {"x": 0}}]}, "does not take `jumps`"),
        ({"discount": "average"}, "does not take `discount: average`"),
        ({"grid.x.edge": "constrain"}, "neither open nor periodic"),
        ({"cost": "x^2 + u^4"}, "not quadratic in the controls"),
        ({"cost": "x^2"}, "not every control has a square"),
        ({"noise.x": "u"}, "noise depends on the controls"),
        ({"discount": 0}, "the noise does not vanish"),
        ({"discount": 0, "noise": None, "dynamics.x": "1 + u"}, "outside the constraints"),
        ({"discount": 0, "noise": None, "dynamics.x": "u"}, "the cost is not zero"),
        ({"dynamics.x": "x + x*u"}, "no stabilising Riccati solution"),
        ({"solver.accuracy": 0.01}, "reports the gap"),
        ({"solver.sample": {"x": "x"}}, "'x' cannot stand here"),
        ({"solver.scheme": "upwind", "solver.seed": 1}, "Only `solver.scheme: gridless`"),
    ],
)
def test_other_classes_are_refused_by_name(changes, message):
    with pytest.raises(hjbpi.InputError, match=message):
        hjbpi.solve(as_config(NOISY).updated(changes))


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "optax", None)
    with pytest.raises(hjbpi.InputError, match=r"needs optax.*pip install 'hjbpi\[gridless\]'"):
        hjbpi.solve(NOISY)

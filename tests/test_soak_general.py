"""The soak's general families: V solves the HJB equation by a dense search, and hjbpi finds it."""

import numpy as np
import pytest

import hjbpi
from soak import invariances
from soak.families import GENERAL_FAMILIES, generate
from soak.measuring import measure
from tests.support.optimality import Claim

SIZES = np.geomspace(1e-3, 1e2, 1500)


def controls_to_try(claim, x):
    """At one state."""
    constraints, lines = claim.config["constraints"], []
    for name in claim.controls:
        sides = constraints.get("box", {}).get(name, [None, None])
        ends = [
            far if side is None else claim.evaluate(side, x)[0]
            for side, far in zip(sides, (-np.inf, np.inf), strict=True)
        ]
        line = np.concatenate([-SIZES, [0], SIZES])[:: len(claim.controls) ** 2]
        lines.append(constraints.get("choices", {}).get(name) or np.unique(np.clip(line, *ends)))
    return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(lines))


@pytest.mark.parametrize("family", GENERAL_FAMILIES)
@pytest.mark.parametrize("seed", range(6))
def test_designed_value_solves_the_hjb_equation(family, seed):
    problem = generate(family, seed)
    config, claim = problem.config, Claim(problem.config, problem.value)
    for x in problem.probes[:3, None]:
        u = controls_to_try(claim, x)
        states, step = np.repeat(x, len(u), axis=0), claim.steps[0]
        with np.errstate(divide="ignore"):
            running = claim.evaluate(config.get("cost") or config["reward"], states, u)
        total = running + claim.drift(states, u) @ claim.slopes(x)[0]
        if "noise" in config:
            curvature = (claim.slopes(x + step) - claim.slopes(x - step))[0, 0] / (2 * step)
            total += claim.evaluate(config["noise"]["x"], states, u) ** 2 * curvature / 2
        best = total.argmin() if "cost" in config else total.argmax()
        discounted = (claim.evaluate(config["discount"], x) * problem.value(x))[0]
        assert abs(total[best] - discounted) < 2e-3 * (abs(running[best]) + abs(discounted))


@pytest.mark.parametrize(
    ("name", "limit"),
    {
        "growth-1": 1e-4,
        "portfolios-0": 3e-3,
        "headings-2": 5e-3,
        "efforts-0": 1e-3,
        "windows-0": 3e-3,
        "windows-1": 2e-4,
        "windows-2": 1e-6,
        "end_sets-1": 2e-4,
        "brakes-0": 0.1,
        "outflow-1": 1e-4,
        "outflow-3": 2e-4,
        "outflow-4": 1e-4,
    }.items(),
)
def test_sample_is_solved(name, limit):
    family, seed = name.split("-")
    outcome = measure(generate(family, int(seed)))
    assert outcome.converged, outcome.failure
    assert outcome.error < limit


@pytest.mark.parametrize(("seed", "points"), [(3, 65), (5, 77), (15, 129)])
def test_a_share_with_no_lower_bound_does_not_get_stuck_gambling_at_the_edge(seed, points):
    problem = generate("portfolios", seed)
    problem.config["grid"]["x"]["points"] = points
    values = hjbpi.solve(problem.config).value(problem.starts)
    np.testing.assert_allclose(values, problem.value(problem.starts), rtol=1e-3)


@pytest.mark.parametrize("name", ["curved-1", "additive-1", "growth-1", "targets-1"])
def test_v_is_invariant(name):
    family, seed = name.split("-")
    changes = invariances.changes_named((family, int(seed)), scale=1)
    assert changes and all(change.size <= invariances.LIMIT for change in changes), changes

"""`verify` trusts right numbers, and only those."""

from dataclasses import replace

import numpy as np
import pytest

import hjbpi
from hjbpi.accuracy.focus import error_scales
from hjbpi.config import as_config
from hjbpi.verification.findings import investigate
from hjbpi.verification.verdicts import judge_start
from tests.support.doubtful_problems import CRASH, DOOR, MISLEADING, SOUND, walled


@pytest.mark.parametrize("name", MISLEADING)
def test_a_wrong_value_is_not_trusted(name):
    config, exact = MISLEADING[name]
    for start, value in zip(hjbpi.verify(hjbpi.solve(config), samples=2).starts, exact, strict=True):
        assert not start.trusted or start.value == pytest.approx(value, rel=0.02)


@pytest.mark.parametrize("name", SOUND)
def test_a_right_value_is_trusted(name):
    config, exact = SOUND[name]
    report = hjbpi.verify(hjbpi.solve(config), samples=2)
    assert [start.value for start in report.starts] == pytest.approx(exact, rel=0.005, abs=1e-6)
    assert [start.failures for start in report.starts] == [()] * len(exact)


def test_a_far_penalty_does_not_loosen_the_test():
    solution, starts = hjbpi.solve(CRASH), np.array([[0.5], [0.85]])
    assert np.median(solution.node_values) > 1e5
    np.testing.assert_array_equal(error_scales(solution, starts), solution.value(starts))


def test_a_door_between_the_nodes_is_noticed():
    (start,) = hjbpi.verify(hjbpi.solve(walled(DOOR)), samples=2).starts
    assert start.value > 1.2 * 2.1  # the way through the door is straight
    assert any("narrower than a cell" in failure.reason for failure in start.failures)


@pytest.mark.parametrize("rival", ["lqr", "uncontrolled", "wider"])
def test_any_policy_that_beats_the_value_refutes_it(rival):
    config = as_config(MISLEADING["better outside"][0]).updated({"grid.x.range": [-2, 2], "equilibrium": [1]})
    findings = investigate(hjbpi.solve(config), np.array([[-0.5]]), 0.02, 1)
    assert judge_start(findings, 0).trusted
    findings.outcomes[rival] = replace(findings.outcomes[rival], cost=findings.values - 0.5)
    verdict = judge_start(findings, 0)
    assert "does better" in verdict.failures[0].reason and verdict.error_estimate == pytest.approx(0.5)


def test_no_control_is_no_rival_where_it_is_not_allowed():
    config = {
        "controls": ["u"],
        "dynamics": {"x": "-x"},
        "cost": "x^2 + u^2",
        "constraints": {"box": {"u": [1, 2]}},
        "grid": {"x": {"range": [-1, 1], "points": 21}},
        "discount": 1,
    }
    (start,) = hjbpi.verify(hjbpi.solve(config), samples=1, initial_states=[[0.6]]).starts
    assert start.trusted and start.value == pytest.approx(1.12)

"""The reproduction of the paper: its measures, its verdicts and the accuracy that it reports."""

import numpy as np
import pytest

from reproduce.accuracy import SATURATION_TIMES
from reproduce.claims import CLAIMS, about
from reproduce.experiments import SETTINGS, Study
from reproduce.figures import list_figures
from reproduce.measures import pointwise_residual, settling_time
from reproduce.page import Finding


@pytest.fixture(scope="module")
def accurate():
    return Study.of("high_order")


@pytest.fixture(scope="module")
def paper():
    return Study.of("upwind")


@pytest.mark.parametrize("known", SATURATION_TIMES, ids=lambda known: f"{known.test}: {known.quantity}")
def test_high_order_saturation_times_are_within_two_per_cent_of_collocation(accurate, known):
    assert known.measure(accurate) == pytest.approx(known.truth.value, rel=0.02)


@pytest.mark.parametrize("dt", [0.001, np.inf])
def test_the_solution_of_test_2_does_not_depend_on_dt(paper, dt):
    other = paper.cubic.varied({"solver.dt": dt})
    np.testing.assert_allclose(other.solution.node_values, paper.cubic.solution.node_values, rtol=1e-4)


def test_the_pointwise_residual_is_first_order_for_the_papers_scheme():
    def typical(points):
        experiment = SETTINGS["linear"].experiment("upwind").varied({"grid.x.points": points})
        return np.median(np.abs(pointwise_residual(experiment.solution)))

    assert typical(200) / typical(400) == pytest.approx(2, rel=0.1)


def test_the_pointwise_residual_vanishes_for_the_riccati_solution(accurate):
    assert np.abs(pointwise_residual(accurate.linear.unconstrained.solution)).max() < 1e-4


def test_settling_time_is_that_of_an_exponential():
    time = np.linspace(0, 10, 10_001)
    assert settling_time(time, 3 * np.exp(-2 * time)) == pytest.approx(np.log(100) / 2, abs=1e-3)
    assert settling_time(time, np.exp(-0.1 * time)) == np.inf


@pytest.mark.parametrize(
    ("measured", "verdict"), [(3.1, "yes"), (3.3, "roughly"), (2.2, "no"), (np.nan, "no")]
)
def test_a_time_is_judged_by_how_far_off_it_is(measured, verdict):
    assert about(3).verdict(measured) == verdict


@pytest.mark.parametrize(
    "claim", [claim for claim in CLAIMS if claim.test[0] == "1" and claim.reference], ids=lambda c: c.quantity
)
def test_claims_on_test_1_get_the_verdict_of_the_independent_value(paper, accurate, claim):
    finding = Finding(claim, paper, accurate)
    assert finding.by_accurate == pytest.approx(claim.reference.value, rel=0.05)
    assert finding.verdict == claim.rule.verdict(claim.reference.value)
    assert len(finding.row()) == len(Finding.COLUMNS)


def test_the_figures_have_the_papers_panels(paper):
    assert [len(figure.panels) for figure in list_figures(paper)] == [5, 2, 4, 4, 2, 2]

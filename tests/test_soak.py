"""The soak's V is the truth, by checks that use no part of hjbpi, and hjbpi solves a sample."""

import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import yaml

import hjbpi
from hjbpi.solver.steps import retry
from soak.__main__ import main
from soak.families import QUADRATIC_FAMILIES, generate
from soak.measuring import Outcome, measure
from soak.report import report
from tests.support.optimality import Claim, best_on_a_line

# Each with the largest error allowed, as a share of the largest |V|.
SAMPLE = {
    "linear-2": 1e-10,
    "curved-0": 1e-4,
    "damped-2": 1e-3,
    "oscillators-1": 1e-3,
    "orbits-0": 1e-4,
    "orbits-4": 1e-3,
    "stiff-1": 1e-4,
    "bounded-0": 1e-4,
    "saturated-0": 5e-3,
    "switching-0": 2e-2,
    "correlated-0": 1e-3,
    "multiplicative-0": 1e-4,
    "escapes-1": 1e-3,
    "escapes-3": 5e-2,
    "wells-0": 1e-2,
    "rests-3": 1e-2,
    "cycles-0": 2e-2,
    "targets-0": 1e-2,
    "obstacles-1": 3e-2,
    "kinks-0": 5e-3,
    "cliffs-0": 1e-3,
    "deadlines-0": 5e-3,
    "profits-0": 1e-4,
    "bonuses-0": 1e-4,
    "periodic-1": 1e-3,
    "walls-0": 1e-3,
    "units-0": 1e-4,
    "origins-0": 1e-3,
    "origins-4": 1e-2,
}

NEVER_ON_A_LINE = {
    "oscillators",
    "orbits",
    "stiff",
    "switching",
    "correlated",
    "cycles",
    "obstacles",
    "deadlines",
}
CROSS_THE_EDGES = {"periodic", "outflow"}


@cache
def problems(family):
    """Seven seeds meet every variant of a family, and every dimension."""
    return [generate(family, seed) for seed in range(7)]


@pytest.mark.parametrize("name", SAMPLE)
def test_sample_is_solved(name):
    family, seed = name.split("-")
    outcome = measure(generate(family, int(seed)))
    assert outcome.converged, outcome.failure
    assert not (outcome.smooth and outcome.fell_back)
    assert outcome.error < SAMPLE[name]


@pytest.mark.parametrize("family", QUADRATIC_FAMILIES)
def test_designed_value_solves_the_hjb_equation(family):
    for problem in problems(family):
        residuals = Claim(problem.config, problem.value).residual(problem.probes)
        # A probe may lie within a difference step of a kink.
        assert np.quantile(residuals, 0.99) < 1e-5, problem.name


@pytest.mark.parametrize(
    "family", [name for name in QUADRATIC_FAMILIES if name not in {"walls", *CROSS_THE_EDGES}]
)
def test_optimal_paths_stay_in_the_box(family):
    for problem in problems(family)[:2]:
        claim = Claim(problem.config, problem.value)
        points = np.concatenate(claim.paths(problem.probes))
        inside = ((claim.lower <= points) & (points <= claim.upper)).all(axis=1)
        assert (inside | claim.has_exited(points)).all(), problem.name


@pytest.mark.parametrize(
    "family", [name for name in QUADRATIC_FAMILIES if name not in NEVER_ON_A_LINE | CROSS_THE_EDGES]
)
def test_designed_value_is_the_least_cost_on_a_line(family):
    on_a_line = [problem for problem in problems(family) if len(problem.config["grid"]) == 1]
    assert on_a_line
    for problem in on_a_line:
        exact = problem.value(problem.probes)
        best = best_on_a_line(Claim(problem.config, problem.value), problem.probes)
        assert best == pytest.approx(exact, abs=0.03 * np.abs(exact).max()), problem.name


def test_checks_reject_a_wrong_value():
    problem = generate("rests", 11)

    def always_resting(states):
        return (states**2).sum(axis=1)

    # It solves the HJB equation, but misses the exit's reward.
    claim = Claim(problem.config, always_resting)
    assert claim.residual(problem.probes).max() < 1e-5
    assert (always_resting(problem.probes) - best_on_a_line(claim, problem.probes)).max() > 0.5
    assert Claim(problem.config, lambda x: 1.01 * always_resting(x)).residual(problem.probes).max() > 1e-3


def test_report_counts_failures_and_only_smooth_fallbacks():
    outcomes = [
        Outcome("a-0", "a", (9,), smooth=True, first_order_share=0.06, error=0.5),
        Outcome("a-1", "a", (9,), smooth=True, first_order_share=0.04, error=0.1),
        Outcome("b-0", "b", (9,), smooth=False, first_order_share=0.9, error=0.2),
        Outcome("b-1", "b", (9,), smooth=False, failure="refused"),
    ]
    (total,) = [row for row in report(outcomes).splitlines() if row.startswith("| all")]
    cells = total.replace("|", " ").split()
    assert cells[1:4] == ["4", "75.0%", "50.0%"]
    assert cells[-3:] == ["2.0e-01", "5.0e-01", "5.0e-01"]


def test_command_solves_the_chosen_problems(capsys):
    main(["linear", "curved-6", "--count", "2", "--verbose"])
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines[:3]] == ["linear-0", "linear-1", "curved-6"]


def test_command_shows_a_config(capsys):
    main(["--show", "obstacles-0", "--scale", "2"])
    assert yaml.safe_load(capsys.readouterr().out) == generate("obstacles", 0).refined(2).config


@pytest.mark.parametrize("arguments", [["orbit"], ["orbits-x"], ["--count", "0"], ["--scale", "nan"]])
def test_command_refuses_bad_options(arguments, capsys):
    with pytest.raises(SystemExit):
        main(arguments)
    assert "is not" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("trackers-3", 2e-3),
        ("disturbances-0", 2e-4),
        ("gains-1", 2e-4),
        ("options-1", 2e-3),
        ("tubes-3", 4e-2),
    ],
)
def test_sample_of_horizons_and_games_is_solved(name, limit):
    family, seed = name.split("-")
    outcome = measure(generate(family, int(seed)))
    assert outcome.converged and outcome.error < limit, outcome


def test_the_survey_runs_on_several_workers():
    command = [sys.executable, "-m", "soak", "linear", "--count", "2", "--workers", "2"]
    run = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[1])
    assert run.returncode == 0, run.stderr
    assert "100.0%" in run.stdout


@pytest.mark.parametrize("seed", [3, 21, 45, 56])
def test_a_fast_actuator_does_not_stall_the_high_order_scheme(seed):
    problem = generate("stiff", seed)
    solution = hjbpi.solve(problem.config)
    assert solution.result.first_order_share == 0
    np.testing.assert_allclose(solution.value(problem.starts), problem.value(problem.starts), rtol=1e-4)


def test_a_second_try_at_high_order_that_fails_leaves_no_trace(monkeypatch):
    config, activities = generate("stiff", 45).config, []
    monkeypatch.setattr(retry, "MOST_STEPS", 0)
    untried = hjbpi.solve(config)
    monkeypatch.setattr(retry, "MOST_STEPS", 1)
    failed = hjbpi.solve(config, progress=lambda update: activities.append(update.activity))
    assert activities[-1].startswith("second try") and failed.result.first_order_share > 0
    np.testing.assert_array_equal(failed.node_values, untried.node_values)
    assert failed.converged and failed.history == untried.history


def test_a_start_below_the_lower_bound_does_not_block_every_step():
    """V vanishes on a segment, and the coarser grid's V dips below zero between its nodes."""
    solution = hjbpi.solve(generate("rests", 10).config)
    assert solution.iterations < 40 and solution.result.first_order_share == 0

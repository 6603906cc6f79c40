"""A cost stands beside V only if it is the whole cost of an admissible run."""

from pathlib import Path

import numpy as np
import pytest

import hjbpi
from hjbpi.errors import InputError
from hjbpi.report.results import gather
from tests.simulation.test_deterministic import line
from tests.simulation.test_noisy import passive
from tests.support import commands

# Left alone, x drifts through the wall at 1.
WALL = """
controls: [u]
dynamics: {x: 1 + u}
cost: 1 + u^2
grid: {x: {range: [-1, 1], points: 41, edge: constrain}}
discount: 0.5
simulation: {initial_states: [[0]], horizon: 30, compare: [uncontrolled]}
"""


@pytest.mark.parametrize(("horizon", "is_cut_short"), [(0.1, True), (2.9, True), (3.2, False)])
def test_a_tail_of_over_a_twentieth_leaves_no_total(horizon, is_cut_short):
    solution = passive({"x": 0}, {}, cost=1, discount=1)
    runs = hjbpi.simulate(solution, initial_states=[[0]], horizon=horizon)
    assert runs["hjb"].cost_so_far == pytest.approx(1 - np.exp(-horizon))
    assert np.isnan(runs["hjb"].mean_cost) == ("unfinished" in runs._repr_html_()) == is_cut_short


def test_a_cost_that_is_all_paid_at_an_exit_is_cut_short_before_it():
    solution = passive({"x": 1}, {}, cost=0, discount=0.1, exits=[{"where": "x >= 0.9", "cost": -1}])
    run = hjbpi.simulate(solution, initial_states=[[-0.9], [0.4]], horizon=1)["hjb"]
    np.testing.assert_allclose(run.mean_cost, [np.nan, -np.exp(-0.05)], rtol=1e-6)


def test_a_rival_that_idles_where_v_is_small_is_cut_short():
    solution = line("0", discount=0, cost="x^2 + 1e-4*u^2")
    runs = hjbpi.simulate(solution, initial_states=[[0.5], [0]], compare=["uncontrolled"])
    assert runs["uncontrolled"].is_cut_short.tolist() == [True, False]
    assert not runs["hjb"].is_cut_short.any()


@pytest.mark.parametrize("noise", [{}, {"x": "0.01*(1 - x^2)"}])
def test_only_more_than_half_a_cell_past_a_wall_breaks_it(noise):
    for rest, cost in ((1.03, pytest.approx(1, rel=1e-3)), (1.08, np.inf)):
        solution = line(f"{rest} - x", "constrain", cost="1 + u^2", noise=noise)
        runs = hjbpi.simulate(solution, initial_states=[[0]], paths=8, compare=["uncontrolled"])
        assert runs["uncontrolled"].mean_cost[0] == cost


def test_a_switch_at_a_wall_does_not_break_it():
    config = hjbpi.load_config(Path(__file__).parents[2] / "configs/huggett.yaml")
    run = hjbpi.simulate(hjbpi.solve(config), paths=64, horizon=60)["hjb"]
    assert run.states[..., 0].min() == -0.15 and not run.broke_constraint.any()


def test_commands_and_the_report_show_no_false_total(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments = ("simulate", commands.write_config(WALL), "--out", "out", "--no-plots")
    assert "inf (broke a state constraint)" in commands.hjbpi(*arguments).stdout
    printed = commands.hjbpi_json(*arguments)
    assert printed["controllers"]["hjb"]["mean_cost"] == pytest.approx(printed["value"], rel=0.01)
    assert printed["controllers"]["uncontrolled"]["mean_cost"] == [None]
    assert 0 < printed["error_estimate"][0] < 0.1

    doubtful = (*arguments[1:], "--set", "grid.x.points=3", "--set", "cost=exp(5*x) + u^2")
    for command in (["simulate"], ["verify", "--samples", "2"]):
        assert commands.hjbpi_json(*command, *doubtful, "--out", "coarse")["warnings"]

    short = commands.hjbpi_json(*arguments, "--set", "simulation.horizon=0.5")["controllers"]["hjb"]
    assert short["mean_cost"] == [None] and short["cost_so_far"][0] > 0
    assert np.isnan(gather(Path("out/solution.h5")).runs["hjb"].mean_cost).all()


def test_verify_gives_no_total_for_a_rival_that_never_arrives():
    pendulum = hjbpi.load_config(Path(__file__).parents[2] / "configs/pendulum.yaml")
    coarse = {f"grid.{state}.points": 61 for state in pendulum.states} | {"simulation.horizon": 2}
    report = hjbpi.verify(hjbpi.solve(pendulum.updated(coarse)), samples=2)
    assert np.isnan(report.starts[0].lqr_cost) and np.isfinite(report.starts[0].closed_loop_cost)


@pytest.mark.parametrize(("edge", "start"), [("open", 0.5), ("reflect", 0)])
def test_the_noisy_step_does_not_grow_with_the_horizon(edge, start):
    """dx = -x dt + 0.2 dW has the variance 0.02, and the discounted cost (x² + 0.04)/3."""
    solution = passive({"x": "-x"}, {"x": 0.2}, edge, cost="x^2", discount=1)
    run = hjbpi.simulate(solution, initial_states=[[start]], horizon=5000, paths=128)["hjb"]
    assert abs(run.mean_cost - (start**2 + 0.04) / 3) < 4 * run.standard_error
    assert run.states[..., 1:, 0].var() == pytest.approx(0.02, rel=0.03)


@pytest.mark.parametrize(("drift", "noise"), [(0, {"x": 1}), (1, {})])
def test_a_horizon_out_of_reach_is_refused_unless_the_paths_end(drift, noise):
    solution = passive({"x": "0.1 - x"}, noise, cost="x^2", discount=1)
    with pytest.raises(InputError, match=r"too many time steps.*simulation.horizon` of at most"):
        hjbpi.simulate(solution, initial_states=[[0]], horizon=1e20)
    exits = [{"where": "abs(x) >= 1", "cost": 0}]
    solution = passive({"x": drift}, noise, cost=1, discount=0, exits=exits)
    run = hjbpi.simulate(solution, initial_states=[[0]], horizon=1e20)["hjb"]
    assert abs(run.mean_cost - 1) < 4 * run.standard_error + 1e-6

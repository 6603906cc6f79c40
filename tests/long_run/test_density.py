"""The stationary law, against closed forms."""

import numpy as np
import pytest
import scipy.linalg

import hjbpi
from tests.support import commands


def law_of(dynamics, grid, **keys):
    config = {"dynamics": dynamics, "grid": grid, "cost": "x^2", "discount": 1} | keys
    return hjbpi.density(hjbpi.solve(config))


def axis(lower, upper, points, **keys):
    return {"range": [lower, upper], "points": points, **keys}


def test_a_double_well_has_the_gibbs_law_to_second_order():
    errors = []
    for points in (61, 121):
        law = law_of({"x": "x - x^3 + 0.1"}, {"x": axis(-2.5, 2.5, points)}, noise={"x": 0.8})
        x = np.linspace(-2.5, 2.5, points)
        gibbs = np.exp((x**2 / 2 - x**4 / 4 + 0.1 * x) / 0.32)
        errors.append(abs(law.masses - gibbs / gibbs.sum()).sum())
        assert abs(law.means["x"] - x @ gibbs / gibbs.sum()) < law.mean_errors["x"] < 0.01
    assert errors[1] < min(errors[0] / 3.5, 2e-3)
    assert not law.warnings


@pytest.mark.parametrize("noise", [{"v": 0.5}, {"x": {"w": 0.2}, "v": {"w": -0.3, "own": 0.3}}])
def test_an_axis_without_noise_keeps_the_variance_of_the_lyapunov_equation(noise):
    law = law_of(
        {"x": "v", "v": "-x - 0.5*v"}, {"x": axis(-2.5, 2.5, 41), "v": axis(-2.6, 2.6, 45)}, noise=noise
    )
    loads = np.array([[0.2, 0], [-0.3, 0.3]] if "x" in noise else [[0], [0.5]])
    covariance = scipy.linalg.solve_continuous_lyapunov([[0, 1], [-1, -0.5]], -loads @ loads.T)
    assert list(law.standard_deviations.values()) == pytest.approx(np.sqrt(np.diag(covariance)), rel=2e-3)
    assert law.masses.min() >= 0
    assert law.masses.sum() == pytest.approx(1)


def test_three_states_by_multigrid():
    grid = {"x": axis(-2, 2, 25), "y": axis(-2.2, 2.2, 23), "z": axis(-2.5, 2.5, 21)}
    law = law_of({"x": "y - x", "y": "z - y", "z": "-z"}, grid, noise={"x": 0.3, "z": 0.7})
    covariance = scipy.linalg.solve_continuous_lyapunov(np.eye(3, k=1) - np.eye(3), -np.diag([0.09, 0, 0.49]))
    misses = abs(np.array(list(law.standard_deviations.values())) - np.sqrt(np.diag(covariance)))
    assert (misses < np.minimum(list(law.standard_deviation_errors.values()), 0.02) + 1e-4).all()


def test_a_reflecting_wall_and_a_graded_axis_give_the_exponential_law():
    grid = {"x": axis(0, 8, 101, edge=["reflect", "open"], uniform_in="log(x + 1)")}
    law = law_of({"x": "-1"}, grid, noise={"x": 1}, discount="1 + x")
    assert (law.means["x"], law.standard_deviations["x"]) == pytest.approx((0.5, 0.5), rel=2e-3)
    assert law.atoms == {"x": [0, 0]}


def test_a_drift_into_a_wall_leaves_an_atom():
    law = law_of({"x": "1"}, {"x": axis(0, 1, 21, edge="reflect")})
    assert law.atoms == {"x": [0, 1]}


def test_mass_at_an_open_edge_is_reported():
    law = law_of({"x": "-x"}, {"x": axis(-1, 5, 61)}, noise={"x": 1})
    assert "open edge x = -1" in law.warnings[0]


@pytest.mark.parametrize(
    "dynamics",
    [{"x": "x - x^3"}, {"x": "v", "v": "x - x^3 - v"}, {"x": "v", "v": "-x"}],
    ids=["classes", "basins", "orbits"],
)
def test_several_laws_are_refused(dynamics):
    with pytest.raises(hjbpi.InputError, match="no unique stationary law"):
        law_of(dynamics, {name: axis(-2, 2, 60, edge="reflect") for name in dynamics})


def test_wells_that_are_joined_below_rounding_are_refused():
    with pytest.raises(hjbpi.InputError, match="forgets its start too slowly"):
        law_of({"x": "x - x^3 + 0.01"}, {"x": axis(-1.5, 1.5, 600)}, noise={"x": 0.08})


def test_a_limit_cycle_has_its_law_without_noise():
    dynamics = {"x": "x*(1 - x^2 - v^2) - v", "v": "v*(1 - x^2 - v^2) + x"}
    law = law_of(dynamics, {"x": axis(-2, 2, 61), "v": axis(-2, 2, 61)})
    assert law.standard_deviations == pytest.approx({"x": 0.5**0.5, "v": 0.5**0.5}, rel=0.01)


def test_a_law_narrower_than_a_cell_gets_a_box_of_its_own():
    law = law_of({"x": "0.33 - x"}, {"x": axis(-4, 4, 81)}, noise={"x": 0.01})
    assert (law.means["x"], law.standard_deviations["x"]) == pytest.approx((0.33, 0.01 / 2**0.5), rel=1e-3)
    assert np.ptp(law.axes[0]) < 0.2


def test_the_command_writes_a_law_that_can_be_drawn_again(workspace):
    config = commands.write_config(commands.SCALAR.replace("discount: 0", "discount: 1.5\nnoise: {x: 0.1}"))
    report = commands.hjbpi_json("density", config, "--no-plots", "--out", "run")
    assert report["standard_deviations"] == pytest.approx({"x": 0.1, "u": 0.05}, rel=1e-3)  # u = -x/2
    assert "density.png" in commands.hjbpi("plot", "run").stdout
    commands.hjbpi("solve", config, "--no-plots", "--out", "run")
    assert not list((workspace / "run").glob("density*"))


@pytest.mark.parametrize(
    "change", ["final={time: 1}", "stopping={cost: 1}", "exits=[{where: x > 1, cost: 0}]"]
)
def test_a_run_that_ends_is_refused_by_name(workspace, change):
    refusal = commands.hjbpi("density", commands.write_config(), "--set", change, status=2)
    assert f"does not work with `{change.split('=')[0]}`" in refusal.output

"""Indexed names stand for the config that spells them out."""

import pytest

import hjbpi
from hjbpi.config import as_config, parse_config

HEAT = """
parameters: {n: 3, h: 1/n}
indices: {i: [1, n], k: [0, 1]}
controls: [u_k]
definitions: {y_0: y_1, y_(n+1): 0}
dynamics:
  y_1: u_0
  y_i: (y_(i-1) - 2*y_i + y_(i+1))/h^2 + sum(u_k*(i - k)^2)
cost: h*sum(y_i^2) + sum(u_k^2)
discount: 0
grid: {y_i: {range: [-i, i], points: 5}}
equilibrium: {y_2: 1}
simulation: {initial_states: [{y_i: i/2}, [3, 2, 1]]}
"""
SPELT_OUT = """
controls: [u_0, u_1]
dynamics:
  y_1: u_0
  y_2: (y_1 - 2*y_2 + y_3)*9 + (u_0*4 + u_1*1)
  y_3: (y_2 - 2*y_3 + 0)*9 + (u_0*9 + u_1*4)
cost: 1/3*(y_1^2 + y_2^2 + y_3^2) + (u_0^2 + u_1^2)
discount: 0
grid: {y_1: {range: [-1, 1], points: 5}, y_2: {range: [-2, 2], points: 5}, y_3: {range: [-3, 3], points: 5}}
equilibrium: [0, 1, 0]
"""


def test_a_discretised_pde_with_its_boundary_conditions():
    config = parse_config(HEAT)
    assert config.fingerprint() == parse_config(SPELT_OUT).fingerprint()
    assert config.simulation.initial_states == ((0.5, 1, 1.5), (3, 2, 1))
    assert parse_config(config.to_yaml()) == config


def test_a_ring_wraps_and_many_states_need_no_grid():
    config = as_config(
        {
            "indices": {"i": {"range": [0, 6], "periodic": True}},
            "dynamics": {"x_i": "x_(i-1) - x_(i+2)"},
            "cost": "sum(x_i^2)",
            "discount": 1,
            "grid": {"x_i": {"range": [0, 1]}},
        }
    )
    assert (config.dynamics["x_0"], config.dynamics["x_6"]) == ("x_6 - x_2", "x_5 - x_1")
    assert config.solver.scheme == "gridless"


def test_the_size_changes_only_where_the_indices_are_written():
    assert len(parse_config(HEAT, ["parameters.n=5", "simulation=null"]).states) == 5
    with pytest.raises(hjbpi.InputError, match="no parameter 'n'"):
        parse_config(HEAT).updated({"parameters.n": 5})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("cost=y_i^2", "index i has no value"),
        ("cost=sum(y_(i+2)^2)", "'y_5' is not defined"),
        ("cost=sum(y_(i/2)^2)", "needs a whole number"),
        ("cost=sum(y_i^2", "is missing"),
        ("indices.i=[3, 1]", "runs from 3 to 1"),
        ("indices.i=7", r"Write it as i: \[1, 8\]"),
        ("parameters.k=1", "is an index already"),
        ("equilibrium={z: 1}", "'z' is not a state"),
        ("indices={i: [1, 1000], k: [1, 1000]}", "too large"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(hjbpi.InputError, match=message):
        parse_config(HEAT, [change])

"""Grids that agree by chance fool neither an error bar nor a search for an accuracy."""

import pytest

import hjbpi
from soak.automatic import search_named
from soak.families import generate
from soak.trust import claims_of


@pytest.mark.parametrize("name", [("cycles", 1), ("kinks", 0)], ids=lambda name: name[0])
def test_the_accuracy_is_met_where_the_first_grid_and_its_half_are_wrong_alike(name):
    [search] = search_named(name, 0.01)
    assert not search.failure
    assert search.error <= 0.01


@pytest.mark.parametrize(
    ("name", "shape"),
    [(("cycles", 1), (33, 33)), (("cycles", 1), (41, 41)), (("kinks", 4), (22, 23))],
    ids=str,
)
def test_the_error_bar_holds_where_a_grid_and_its_half_are_wrong_alike(name, shape):
    problem = generate(*name)
    for axis, points in zip(problem.config["grid"].values(), shape, strict=True):
        axis["points"] = points
    claims = claims_of(problem, hjbpi.solve(problem.config), "")
    assert max(claim.error for claim in claims) > 0.02
    assert all(claim.is_covered and claim.warnings for claim in claims)
